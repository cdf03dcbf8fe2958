"""Problems with known optima, usable as ``fx``.

Each has a ``domain``, a ``minimum`` and its ``minimizers``, and takes ``noise_std=`` and
``seed=``. Those with several columns also have ``outputs``, ready for ``BayesianOptimizer``.
"""

from ._several import DTLZ2, VLMOP2, ZDT1, BinhKorn, Gardner, PressureVessel, Townsend
from ._single import (
    Ackley,
    Branin,
    DixonPrice,
    GoldsteinPrice,
    Griewank,
    Hartmann3,
    Hartmann6,
    Levy,
    Rastrigin,
    Rosenbrock,
    Schwefel,
    Sphere,
    SumSquares,
)

__all__ = [
    "DTLZ2", "VLMOP2", "ZDT1", "Ackley", "BinhKorn", "Branin", "DixonPrice", "Gardner",
    "GoldsteinPrice", "Griewank", "Hartmann3", "Hartmann6", "Levy", "PressureVessel",
    "Rastrigin", "Rosenbrock", "Schwefel", "Sphere", "SumSquares", "Townsend",
]  # fmt: skip
