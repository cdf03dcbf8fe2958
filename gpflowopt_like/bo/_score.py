"""The acquisition as the search sees it: one function to minimize."""

from typing import Any

import numpy as np
import tensorflow as tf

from .._checks import Array
from ..acquisition import Acquisition, AcquisitionProduct, MCExpectedImprovement
from ..acquisition._base import with_gradient
from ..acquisition._normal import log_cdf
from ..models._compiled import Compiled, in_chunks
from ..models._lifting import Live
from ..optim._objective import Guide, Hints
from ..scaling import DataScaler
from ._gate import Gate

_VALUES = Compiled(lambda score, X: [score.build(X)])
_GRADIENTS = Compiled(lambda score, X: [tf.concat(with_gradient(score.build, X), axis=1)])
_BATCH_VALUES = Compiled(lambda score, X: [score.build_batches(X)])
_BATCH_GRADIENTS = Compiled(lambda score, X: with_gradient(score.build_batches, X))


class Score(Live):
    """The negated acquisition, weighted by the chance that an evaluation works."""

    failure: DataScaler | None = None
    joint: Any = None
    factors: list[Acquisition]

    def __init__(self, acquisition: Acquisition) -> None:
        self.acquisition = acquisition

    def build(self, X: tf.Tensor) -> tf.Tensor:
        if self.failure is None:
            return -self.acquisition._build_search(X)
        return -self.acquisition._build_factor(X) - self._build_safety(X)

    def build_batches(self, X: tf.Tensor) -> tf.Tensor:
        if not self.joint._offers_log():
            return -self.joint._build_checked(X) / self.joint.models[0]._spread
        flat = tf.reshape(X, [-1, X.shape[-1]])
        weights = sum((factor._build_factor(flat) for factor in self.factors), 0 * flat[:, :1])
        if self.failure is not None:
            weights += self._build_safety(flat)
        return -self.joint.build_log_acquisition(X, tf.reshape(weights, tf.shape(X)[:2]))

    def prepare_batches(self, size: int) -> bool:
        """Find a form of the acquisition that scores whole batches, if there is one."""
        whole = self.acquisition
        operands = whole.operands if type(whole) is AcquisitionProduct else [whole]
        self.factors = [o for o in operands if len(o.constraint_indices()) == o._column_count()]
        seeking = [o for o in operands if o not in self.factors]
        self.joint = seeking[0]._joint_form() if len(seeking) == 1 else None
        if self.joint is None or not whole.feasible_data_index().any():
            return False
        self.joint._reserve(size)
        whole._ready()
        weighted = self.factors or self.failure is not None
        own_log = (
            type(self.joint).build_log_acquisition is MCExpectedImprovement.build_log_acquisition
        )
        return own_log if self.joint._offers_log() else not weighted

    def _build_safety(self, X: tf.Tensor) -> tf.Tensor:
        # A bare probability is too gentle: late in a run, log EI varies by tens of nats.
        mean, variance = self.failure.build_predict(X)  # type: ignore[union-attr]
        return 12 * log_cdf((-0.5 - mean) / tf.sqrt(variance + 0.02))

    def _example_inputs(self, shapes: list[Any]) -> list[Array]:
        X = self.acquisition._example_inputs(shapes)[0]
        return [X if len(shapes[0]) == 2 else X[None]]


class PointGuide(Guide):
    """Serves a `Score` to any optimizer, and keeps runners-up in case its answer is unusable."""

    def __init__(self, score: Score, gate: Gate, hints: Hints) -> None:
        self.hints, self._score, self._gate = hints, score, gate
        self._seen: list[tuple[Array, Array]] = []
        self._bound: dict[Compiled, Any] = {}
        self._chunk = score.acquisition._chunk_size()
        # Bound here, so that a bug in a user's criterion is not taken for a failed search.
        self._bound[_VALUES] = _VALUES.bind(score, (None, gate.domain.size))

    def __call__(self, X: Array) -> tuple[Array, Array]:
        packed = self._run(_GRADIENTS, X)
        self._seen.append((X, packed[:, 0]))
        return packed[:, :1], packed[:, 1:]

    def values(self, X: Array) -> Array:
        values, unused = np.full(len(X), np.inf), self._gate.unused(X)
        values[unused] = self._run(_VALUES, X[unused])[:, 0]
        self._seen.append((X, values))
        return values

    def ranked(self) -> Array:
        """Every point that had a finite score, best first."""
        if not self._seen:
            return np.empty((0, self._gate.domain.size))
        X, values = (np.concatenate(part) for part in zip(*self._seen, strict=True))
        finite = np.isfinite(values)
        return X[finite][np.argsort(values[finite], kind="stable")]

    def _run(self, graph: Compiled, X: Array) -> Array:
        if not len(X):
            return np.empty((0, 1))
        if self._score.acquisition._redraw() or graph not in self._bound:
            self._bound[graph] = graph.bind(self._score, (None, X.shape[1]))
        return in_chunks(self._bound[graph], X, self._chunk)[0]


class BatchGuide(Guide):
    """Serves `Score.build_batches`. Each row holds the points of one batch, side by side."""

    def __init__(self, score: Score, size: int, hints: Hints) -> None:
        self.hints, self._score, self._size = hints, score, size
        self._bound: dict[Compiled, Any] = {}

    def __call__(self, X: Array) -> tuple[Array, Array]:
        values, gradients = self._run(_BATCH_GRADIENTS, X)
        return values, gradients.reshape(X.shape)

    def values(self, X: Array) -> Array:
        return self._run(_BATCH_VALUES, X)[0][:, 0]

    def _run(self, graph: Compiled, X: Array) -> list[Array]:
        batches = X.reshape(len(X), self._size, -1)
        if self._score.joint._redraw() or graph not in self._bound:
            self._bound[graph] = graph.bind(self._score, (None, None, batches.shape[2]))
        return in_chunks(self._bound[graph], batches, max(128 // self._size, 1))
