"""Increasing maps of an output that can make it easier to model.

Each leaves its pivot in place with slope 1, so values near the pivot keep the user's units.
"""

from dataclasses import dataclass

import numpy as np

from .._checks import Array


@dataclass(frozen=True)
class Warp:
    """The identity."""

    pivot: float = 0.0
    scale: float = 1.0

    def forward(self, y: Array) -> Array:
        return y

    def backward(self, z: Array) -> Array:
        return z

    def slope(self, y: Array) -> Array:
        return np.ones_like(y)


class LogWarp(Warp):
    """With a positive scale it tames large values; with a negative one, deep wells."""

    def forward(self, y: Array) -> Array:
        return self.pivot + self.scale * np.log1p(
            np.maximum((y - self.pivot) / self.scale, 1e-15 - 1)
        )

    def backward(self, z: Array) -> Array:
        return self.pivot + self.scale * np.expm1(np.minimum((z - self.pivot) / self.scale, 300))

    def slope(self, y: Array) -> Array:
        return 1 / (1 + (y - self.pivot) / self.scale)


class AsinhWarp(Warp):
    """Tames values far from the pivot on both sides, as suits a constraint."""

    def forward(self, y: Array) -> Array:
        return self.pivot + self.scale * np.arcsinh((y - self.pivot) / self.scale)

    def backward(self, z: Array) -> Array:
        return self.pivot + self.scale * np.sinh(np.clip((z - self.pivot) / self.scale, -300, 300))

    def slope(self, y: Array) -> Array:
        return 1 / np.hypot(1, (y - self.pivot) / self.scale)


def objective_warps(y: Array) -> list[Warp]:
    """Candidates in a fixed order, from the one that stretches the low values least to most."""
    low, above = y.min(), y[y > y.min()] - y.min()
    if not above.size:
        return [Warp()]
    typical = np.median(above)
    wells = [LogWarp(low, -above.max() * (1 + c)) for c in (0.01, 0.3)]
    return [*wells, Warp(), *(LogWarp(low, c * typical) for c in (1, 0.1, 0.01))]


def constraint_warps(y: Array, threshold: float) -> list[Warp]:
    typical = np.median(np.abs(y - threshold))
    if not typical > 0:
        return [Warp()]
    return [Warp(), *(AsinhWarp(threshold, c * typical) for c in (1, 0.1))]
