"""Invertible maps between two sets of units."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, floats, matrix

__all__ = ["DataTransform", "LinearTransform"]


class DataTransform(ABC):
    """An invertible map of rows. Subclasses write `build_forward` and ``__invert__``."""

    @abstractmethod
    def build_forward(self, X: Any) -> Any:
        """Map a tensor."""

    @abstractmethod
    def __invert__(self) -> "DataTransform":
        """The inverse map."""

    def build_backward(self, Y: Any) -> Any:
        """Map a tensor back."""
        return (~self).build_forward(Y)

    def forward(self, X: ArrayLike) -> Array:
        """Map an array."""
        return np.asarray(self.build_forward(np.atleast_2d(floats("X", X))))

    def backward(self, Y: ArrayLike) -> Array:
        """Map an array back."""
        return (~self).forward(Y)


class LinearTransform(DataTransform):
    """The map ``x -> A x + b``, applied to each row.

    Args:
        A: A matrix, or a vector that holds its diagonal.
        b: The offset, one number per row of ``A``.
    """

    _feeds_graphs = True

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        A, b = np.atleast_1d(floats("A", A)), np.atleast_1d(floats("b", b))
        self.A = np.diag(A) if A.ndim == 1 else A
        self.b = b
        if self.A.ndim != 2 or b.shape != self.A.shape[:1]:
            raise ValueError(
                f"A has shape {A.shape} and b has shape {b.shape}; give one offset per row of A."
            )

    @property
    def A(self) -> Array:
        return self._transposed.T

    @A.setter
    def A(self, A: Array) -> None:
        self._transposed = np.transpose(A)  # tensors have no ".T"

    def build_forward(self, X: Any) -> Any:
        return X @ self._transposed + self.b

    def forward(self, X: ArrayLike) -> Array:
        return self.build_forward(matrix("X", X, self.A.shape[1]))

    def __invert__(self) -> "LinearTransform":
        try:
            inverse = np.linalg.inv(self.A)
        except np.linalg.LinAlgError:
            raise ValueError(
                "this transform has no inverse: A is singular or not square."
            ) from None
        return LinearTransform(inverse, -inverse @ self.b)

    def __repr__(self) -> str:
        return f"LinearTransform(A={self.A.tolist()}, b={self.b.tolist()})"
