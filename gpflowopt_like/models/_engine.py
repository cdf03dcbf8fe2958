"""What fitting and predicting need from a model, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from .._checks import Array
from ._compiled import Compiled, tensors
from ._lifting import Live
from ._parameters import Parameters, same_structure, structure

Loss = Callable[[Array], tuple[float, Array]]
_LOSS = Compiled(lambda engine, theta: engine.build_loss(theta))


@dataclass(frozen=True)
class Data:
    """Observations. A row's noise variance is ``known`` plus ``learned`` times the model's own."""

    X: Array
    Y: Array
    known: Array
    learned: Array

    @classmethod
    def of(cls, X: Array, Y: Array, noise: Array | None = None, learn: bool = False) -> "Data":
        """``noise`` has one variance per row, with NaN where it is unknown."""
        noise = np.full(len(X), np.nan) if noise is None else noise
        return cls(X, Y, np.nan_to_num(noise), 1.0 * (np.isnan(noise) | learn))

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: Any) -> "Data":
        return Data(self.X[rows], self.Y[rows], self.known[rows], self.learned[rows])

    def keeping_noise_of(self, old: "Data") -> "Data":
        """Carry known noise over: to the rows that stay, and to all if it was the same for all."""
        if old.learned.all() and not old.known.any():
            return self
        known, learned = self.known.copy(), self.learned.copy()
        if np.ptp(old.known) == np.ptp(old.learned) == 0:
            known[:], learned[:] = old.known[0], old.learned[0]
        elif np.array_equal(self.X[: len(old)], old.X):
            known[: len(old)], learned[: len(old)] = old.known, old.learned
        return Data(self.X, self.Y, known, learned)

    def plus_exact(self, X: Array, Y: Array) -> "Data":
        none = np.zeros(len(X))
        return Data(
            np.vstack([self.X, X]),
            np.vstack([self.Y, Y]),
            np.append(self.known, none),
            np.append(self.learned, none),
        )


class Engine(Live, ABC):
    """Fits and queries one GPflow model, in the units of that model.

    Attributes:
        parameters: The model's variables. Graphs reach the model only through this, so a new
            engine never takes over a graph of the model's earlier structure.
        snapshot: Their values, as this engine last saw them.
    """

    iterations = 100
    bounds: Any = None
    step_sizes: Any = 1.0

    def __init__(self, model: Any) -> None:
        self.parameters = Parameters(model)
        self.snapshot = self.parameters.snapshot()

    @property
    def model(self) -> Any:
        return self.parameters.model

    @property
    def theta(self) -> Array:
        return self.parameters.vector(self.snapshot)

    def assign(self, theta: Array) -> None:
        self.snapshot = self.parameters.assign(theta, self.snapshot)

    def restructured(self) -> bool:
        """Whether the user swapped a part or a prior, or changed what is trainable."""
        return not same_structure(self.parameters.structure, structure(self.model))

    def reread(self) -> bool:
        """Take up values that the user assigned. Returns whether there were any."""
        old, self.snapshot = self.snapshot, self.parameters.snapshot()
        return any(old[path].tobytes() != new.tobytes() for path, new in self.snapshot.items())

    def set_data(self, data: Data) -> None:
        """Give the model its data."""
        self.data = data
        self.parameters.inputs, self.parameters.outputs = data.X.shape[1], data.Y.shape[1]
        self.use(data)
        if hasattr(self.model, "data"):
            vars(self.model)["data"] = tuple(tensors(data.X, data.Y))

    def use(self, data: Data) -> None:
        """Have the graphs work on ``data``, without telling the model."""
        self._X, self._Y, self._known, self._learned = tensors(
            data.X, data.Y, data.known, data.learned
        )

    def save(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_caches"}

    def restore(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)

    def loss(self) -> Loss:
        """The negative log posterior of the parameter vector, with its gradient."""
        call = _LOSS.bind(self, (None,))

        def evaluate(theta: Array) -> tuple[float, Array]:
            packed = call(theta)[0].numpy()
            return packed[0], packed[1:]

        return evaluate

    def fresh_start(self, handed_over: Array, rng: np.random.Generator | None) -> Array:
        """A start for a fit: the state the model came in, or a random one near it."""
        if rng is None:
            return handed_over
        mask = self.parameters.hyper_mask(self.snapshot)
        return handed_over + mask * rng.normal(-1.0, 1.5, len(mask))

    def build_density(self, theta: tf.Tensor) -> tf.Tensor:
        """Like `build_loss`, but for the density of the unconstrained vector itself."""
        packed = self.build_loss(theta)[0]
        with tf.GradientTape() as tape:
            correction = self.parameters.build_log_jacobian()
        return packed - pack(correction, self.parameters.build_gradient(tape, correction))[0]

    def lengthscales(self) -> Array | None:
        """In the model's input units, if its kernel has them for all inputs."""
        kernel = self.model.kernel
        scales = getattr(kernel, "lengthscales", None)
        if scales is None or not isinstance(kernel.active_dims, slice):
            return None
        scales = np.abs(np.ravel(scales.numpy()))
        return scales if len(scales) in (1, self.data.X.shape[1]) else None

    @abstractmethod
    def build_loss(self, theta: tf.Tensor) -> list[tf.Tensor]:
        """The loss and its gradient, packed into one vector."""

    @abstractmethod
    def condition(self, X: Array | None = None, mean: Array | None = None) -> None:
        """Get ready to predict, from the data and from exact values ``mean`` at ``X``."""

    @abstractmethod
    def build_predict(self, X: tf.Tensor, full_cov: bool) -> tuple[tf.Tensor, tf.Tensor]:
        """As GPflow's ``predict_f``."""


def pack(loss: tf.Tensor, gradient: tf.Tensor) -> list[tf.Tensor]:
    return [tf.concat([tf.reshape(tf.cast(loss, tf.float64), [1]), gradient], 0)]
