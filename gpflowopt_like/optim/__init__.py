"""Optimizers for cheap functions. All minimize, and all respect the domain's constraints."""

from ._base import Optimizer
from ._gradient import AdamOptimizer, SciPyOptimizer
from ._multistart import MultiStartOptimizer
from ._sampling import CandidateOptimizer, MCOptimizer
from ._staged import StagedOptimizer

__all__ = [
    "AdamOptimizer",
    "CandidateOptimizer",
    "MCOptimizer",
    "MultiStartOptimizer",
    "Optimizer",
    "SciPyOptimizer",
    "StagedOptimizer",
]
