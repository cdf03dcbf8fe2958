"""The search space: parameters, added together with ``+``, and constraints on them."""

from ._base import Domain, Parameter
from ._parameters import (
    CategoricalParameter,
    ContinuousParameter,
    DiscreteParameter,
    IntegerParameter,
    UnitCube,
)

__all__ = [
    "CategoricalParameter",
    "ContinuousParameter",
    "DiscreteParameter",
    "Domain",
    "IntegerParameter",
    "Parameter",
    "UnitCube",
]
