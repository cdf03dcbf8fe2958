"""`Acquisition`, and the sums and products of acquisitions."""

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from .. import _html
from .._checks import Array, Seed, brief, count, matrix
from ..domain import Domain
from ..models._compiled import Compiled, in_chunks
from ..pareto import _layers
from ..scaling import DataScaler, _handover
from ..scaling._scaler import scaler_for
from ._node import Node
from ._normal import log_softplus


def with_gradient(build: Any, X: tf.Tensor) -> list[tf.Tensor]:
    with tf.GradientTape() as tape:
        tape.watch(X)
        values = build(X)
    return [values, tf.convert_to_tensor(tape.gradient(values, X, unconnected_gradients="zero"))]


_VALUES = Compiled(lambda criterion, X: [criterion._build_checked(X)])
_GRADIENTS = Compiled(lambda criterion, X: with_gradient(criterion._build_checked, X))


class Acquisition(Node, ABC):
    """A score for candidate points, from one or more models. Combine them with ``+`` and ``*``.

    A subclass writes `build_acquisition`, and may write `setup`. Numbers and arrays kept on
    ``self`` reach the compiled graph as float64 tensors, always with their current values.

    Args:
        models: GPflow models. Leave them out, and ``BayesianOptimizer`` supplies its default.
        optimize_restarts: How to fit the models after new data. None is a warm start, with an
            occasional fresh one. 0 never fits. ``n`` fits once from the state in which the
            model was handed over and ``n - 1`` times from random states, and keeps the best.
        seed: For the restarts, and for criteria that sample.

    Attributes:
        models: The models, each wrapped in a `DataScaler`.
    """

    def __init__(
        self, models: Any = (), optimize_restarts: int | None = None, *, seed: Seed = None
    ) -> None:
        given = [] if models is None else models if isinstance(models, list | tuple) else [models]
        self._restarts = _checked_restarts(optimize_restarts)
        self._set_seed(seed)
        self._supply([scaler_for(model) for model in given])

    @property
    def optimize_restarts(self) -> int | None:
        """See the constructor. It can be changed at any time."""
        return self._restarts

    @optimize_restarts.setter
    def optimize_restarts(self, restarts: int | None) -> None:
        for node in self._nodes():
            node._restarts = _checked_restarts(restarts)
            node._supply(node._models)

    @property
    def data(self) -> tuple[Array, Array]:
        """The observed ``X``, and the models' ``Y`` side by side, in the units of predictions.

        While a batch is chosen, pending points are included with their predicted values.
        """
        self._require_models()
        columns = [model.Y for model in self.models]
        return self.models[0].X, tf.concat(columns, 1) if self._stands_in else np.hstack(columns)

    @abstractmethod
    def build_acquisition(self, Xcand: tf.Tensor) -> tf.Tensor:
        """Score ``(n, d)`` candidates with TensorFlow operations: ``(n, 1)``, larger is better."""

    def build_log_acquisition(self, Xcand: tf.Tensor) -> tf.Tensor:
        """The logarithm of the score. The search uses it if a subclass overrides it."""
        return tf.math.log(tf.maximum(self._build_checked(Xcand), 1e-300))

    def setup(self) -> None:
        """Runs after each fit, and when the pending points change. Ordinary NumPy goes here."""
        self._setup()

    def _setup(self) -> None:
        """GPflowOpt's name for `setup`."""

    def evaluate(self, X: ArrayLike) -> Array:
        """The scores of ``X``, shape ``(n, 1)``."""
        return self._run_graph(_VALUES, X)[0]

    def evaluate_with_gradients(self, X: ArrayLike) -> tuple[Array, Array]:
        """The scores ``(n, 1)`` and their gradients ``(n, d)``."""
        values, gradients = self._run_graph(_GRADIENTS, X)
        return values, gradients

    def set_data(self, X: ArrayLike, Y: ArrayLike) -> int:
        """Replace the data. Each model takes the next columns of ``Y``. Returns how many."""
        self._require_models()
        X, Y = _handover.checked_data(X, Y)
        if Y.shape[1] < self._column_count():
            raise ValueError(
                f"Y has {Y.shape[1]} columns, but the models need {self._column_count()}."
            )
        start = 0
        for model in self.models:
            model.set_data(X, Y[:, start : start + model._outputs])
            start += model._outputs
        return start

    def enable_scaling(self, domain: Domain) -> None:
        """Have the models see inputs in the unit cube and standardised outputs."""
        for model in self.models:
            model._enable_scaling(domain)

    def constraint_indices(self) -> Array:
        """The columns of ``Y`` that are constraints."""
        return np.empty(0, dtype=int)

    def objective_indices(self) -> Array:
        """The columns of ``Y`` that are objectives."""
        return np.setdiff1d(np.arange(self._column_count()), self.constraint_indices())

    def feasible_data_index(self) -> Array:
        """A mask of the observations that the constraints combined with this criterion accept."""
        self._ready()
        eligible = self.models[0]._seen_eligible
        return eligible.copy() if self._feasible is None else eligible & self._feasible

    def __add__(self, other: "Acquisition") -> "AcquisitionSum":
        return AcquisitionSum._of(self, other)

    def __mul__(self, other: "Acquisition") -> "AcquisitionProduct":
        return AcquisitionProduct._of(self, other)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._settings())})"

    def _repr_html_(self) -> str:
        rows = [
            (type(leaf).__name__, ", ".join(leaf._settings()), "; ".join(map(repr, leaf.models)))
            for leaf in self._leaves()
        ]
        return _html.table(["Criterion", "Settings", "Models"], rows, caption=repr(self))

    def _settings(self) -> list[str]:
        names = [name for name in ("xi", "sigma", "threshold") if hasattr(self, name)]
        return [f"{name}={getattr(self, name)}" for name in names]

    def _run_graph(self, graph: Compiled, X: ArrayLike) -> list[Array]:
        self._ready()
        points = matrix("X", X, self.models[0]._seen_X.shape[1])
        self._redraw()
        return in_chunks(graph.bind(self, (None, points.shape[1])), points, self._chunk_size())

    def _example_inputs(self, shapes: list[Any]) -> list[Array]:
        return [self.models[0]._seen_X[:1].repeat(2, axis=0)]

    def _build_checked(self, X: tf.Tensor) -> tf.Tensor:
        values = tf.cast(
            tf.convert_to_tensor(self.build_acquisition(X), dtype_hint=tf.float64), tf.float64
        )
        values = values[:, None] if values.shape.rank == 1 else values
        if not values.shape.is_compatible_with([X.shape[0], 1]):
            raise ValueError(
                f"{type(self).__name__}.build_acquisition returned shape {values.shape} for "
                f"candidates of shape {X.shape}. Return (n, 1): one score per candidate."
            )
        return values

    def _best_observed(self) -> Array:
        """The posterior means at the feasible observations; only the lowest, if there are many."""
        X, Y = self.models[0]._seen_X, np.hstack([model._seen_Y for model in self._models])
        rows = np.flatnonzero(self.feasible_data_index())
        if len(rows) > 1024 and Y.shape[1] == 1:
            rows = rows[np.argsort(Y[rows, 0])[:1024]]
        elif len(rows) > 1024:
            rows = rows[np.argsort(_layers(Y[rows]), kind="stable")[:1024]]
        X = X[rows] if len(rows) else X[-1024:].copy()
        if self._models[0]._held is not None:  # compete with what the fixed values allow
            columns, values = self._models[0]._held
            X[:, columns] = values
        means = np.hstack([model._predict(X)[0] for model in self._models])
        self._incumbents = X
        # With nothing feasible, any feasible point would be an improvement.
        return means if len(rows) else means.max(axis=0, keepdims=True)

    # What the search maximizes

    def _offers_log(self) -> bool:
        """Whether the log form is there, and was written for this `build_acquisition`."""
        for kind in type(self).__mro__:
            if "build_log_acquisition" in vars(kind):
                return kind is not Acquisition
            if "build_acquisition" in vars(kind):
                break
        return False

    def _calibrate(self, probes: Array) -> None:
        """Learn the size and sign of the scores, for `_build_search` and `_build_factor`."""
        if self._offers_log() or self._score_offset is not None:
            return
        values = self._run_graph(_VALUES, probes)[0]
        values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        self._score_offset, self._score_unit = (
            values.max(),
            float(np.ptp(values)) or abs(values.max()) or 1.0,
        )
        self._score_signed = np.array(values.min() < 0)

    def _build_search(self, X: tf.Tensor) -> tf.Tensor:
        """An increasing function of the score whose differences are of order one."""
        if self._offers_log():
            return self.build_log_acquisition(X)
        return 10 * (self._build_checked(X) - self._score_offset) / self._score_unit

    def _build_factor(self, X: tf.Tensor) -> tf.Tensor:
        """The log of a positive version of the score, to be weighted by a probability.

        Weighting a negative score would reward a low probability.
        """
        if self._offers_log():
            return self.build_log_acquisition(X)
        values = self._build_checked(X) / self._score_unit
        shifted = tf.where(
            self._score_signed, 30 * (values - self._score_offset / self._score_unit), 1e12 * values
        )
        return log_softplus(shifted)

    def _joint_form(self) -> Any:
        """A Monte Carlo criterion that scores whole batches as this one scores points, or None."""
        return None


def _checked_restarts(restarts: Any) -> int | None:
    return None if restarts is None else count("optimize_restarts", restarts, 0)


class _Aggregate(Acquisition):
    _symbol: str

    def __init__(self, operands: Sequence[Acquisition]) -> None:
        given = list(operands) if isinstance(operands, list | tuple) else []
        if not given or not all(isinstance(operand, Acquisition) for operand in given):
            raise TypeError(f"operands must be a list of Acquisition, got {brief(operands)}.")
        self.operands = given
        super().__init__()

    @classmethod
    def _of(cls, *parts: Any) -> Any:
        if not all(isinstance(part, Acquisition) for part in parts):
            return NotImplemented
        return cls([o for part in parts for o in (part.operands if type(part) is cls else [part])])

    @property
    def models(self) -> list[DataScaler]:
        return [model for operand in self.operands for model in operand.models]

    def constraint_indices(self) -> Array:
        starts = np.cumsum([0] + [operand._column_count() for operand in self.operands])
        parts = [
            start + np.asarray(o.constraint_indices())
            for start, o in zip(starts, self.operands, strict=False)
        ]
        return np.concatenate(parts).astype(int)

    def __repr__(self) -> str:
        return "(" + f" {self._symbol} ".join(map(repr, self.operands)) + ")"

    def _children(self) -> Sequence[Acquisition]:
        return self.operands

    def _column_count(self) -> int:
        return sum(operand._column_count() for operand in self.operands)


class AcquisitionSum(_Aggregate):
    """The sum of ``operands``. Each takes the next columns of ``Y``."""

    _symbol = "+"

    def build_acquisition(self, Xcand: tf.Tensor) -> tf.Tensor:
        return tf.add_n([operand._build_checked(Xcand) for operand in self.operands])

    def build_log_acquisition(self, Xcand: tf.Tensor) -> tf.Tensor:
        return tf.reduce_logsumexp([o.build_log_acquisition(Xcand) for o in self.operands], axis=0)

    def _offers_log(self) -> bool:
        return super()._offers_log() and all(operand._offers_log() for operand in self.operands)


class AcquisitionProduct(_Aggregate):
    """The product of ``operands``. Each takes the next columns of ``Y``.

    The search differs from the plain product in two ways. Until an observation is feasible it
    follows the constraints alone. And a score that can be negative, such as a confidence bound,
    is first made positive by an increasing map.
    """

    _symbol = "*"

    def build_acquisition(self, Xcand: tf.Tensor) -> tf.Tensor:
        return functools.reduce(operator.mul, [o._build_checked(Xcand) for o in self.operands])

    def build_log_acquisition(self, Xcand: tf.Tensor) -> tf.Tensor:
        return tf.add_n([operand.build_log_acquisition(Xcand) for operand in self.operands])

    def _offers_log(self) -> bool:
        return super()._offers_log() and all(operand._offers_log() for operand in self.operands)

    def _calibrate(self, probes: Array) -> None:
        if not super()._offers_log():  # a subclass with its own formula
            return super()._calibrate(probes)
        for operand in self.operands:
            operand._calibrate(probes)
        found = self._feasible is None or self.feasible_data_index().any()
        self._operand_weights = np.array(
            [found or len(o.constraint_indices()) > 0 for o in self.operands], float
        )
        return None

    def _build_factor(self, X: tf.Tensor) -> tf.Tensor:
        if not super()._offers_log():
            return super()._build_factor(X)
        factors = tf.concat([operand._build_factor(X) for operand in self.operands], axis=1)
        return factors @ self._operand_weights[:, None]

    def _build_search(self, X: tf.Tensor) -> tf.Tensor:
        return self._build_factor(X)
