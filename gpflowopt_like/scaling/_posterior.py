"""One model's posterior, kept up to date with its data and with pending points."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import tensorflow as tf

from .._checks import Array, Seeded
from ..models._compiled import Compiled, in_chunks
from ..models._default_gpr import location_and_spread
from ..models._engine import Data, Engine
from ..models._fitting import engine_for, fit
from ..models._lifting import Live
from ..models._parameters import is_hyperparameter
from ..transforms import DataTransform

_PREDICT = Compiled(lambda scaler, X: scaler._build(X, False))
_PREDICT_JOINTLY = Compiled(lambda scaler, X: scaler._build(X, True))


class Posterior(Live, Seeded):
    """Scales the data, fits lazily, and predicts in outside units."""

    _restarts: int | None = 0
    _sign: Any = 1.0  # -1 where the user's output was negated
    _focus: Array
    _rows: Any = slice(None)
    _margin = 0.0  # how far below the incumbent a value must be to count as a gain
    _held: tuple[Array, Array] | None = None

    def __init__(self, model: Any, data: Data) -> None:
        self.wrapped, self._data = model, data
        self._engine: Engine = engine_for(model)
        self._handed_over = self._engine.snapshot
        self._input: DataTransform | None = None
        self._normalize = False
        self._version = self._data_version = self._fit_version = self._fits = 0
        self._eligible = np.ones(len(data), dtype=bool)
        self._location, self._spread = np.zeros(self._outputs), np.ones(self._outputs)

    @property
    def _outputs(self) -> int:
        return self._data.Y.shape[1]

    def _build(self, X: tf.Tensor, full_cov: bool) -> tuple[tf.Tensor, tf.Tensor]:
        if self._input is not None:
            X = tf.ensure_shape(self._input.build_forward(X), X.shape)
        mean, variance = self._engine.build_predict(X, full_cov)
        squared = self._spread * self._spread
        # The floor keeps square roots and their gradients finite where rounding reaches zero.
        variance = (
            squared[:, None, None] * variance
            if full_cov
            else squared * tf.maximum(variance, self._least_variance)
        )
        return mean * self._spread + self._location, variance

    def _predict(self, X: Array, full_cov: bool = False) -> list[Array]:
        if full_cov:
            return [t.numpy() for t in _PREDICT_JOINTLY.bind(self, (None, X.shape[1]))(X)]
        return in_chunks(_PREDICT.bind(self, (None, X.shape[1])), X)

    def _observe(self, data: Data, eligible: Array | None = None) -> None:
        """Replace the data. Rows that are not ``eligible`` inform, but are never the incumbent."""
        self._data = data
        self._eligible = np.ones(len(data), dtype=bool) if eligible is None else eligible
        self._data_version += 1
        self._push()

    def _push(self) -> None:
        """Scale the data and hand it to the model."""
        data = self._warped()
        self._real = self._seen_X, self._seen_Y, self._seen_eligible = (
            data.X,
            data.Y,
            self._eligible,
        )
        self._engine.set_data(self._scaled(data))
        self._least_variance = 1e-14 * float(location_and_spread(self._engine.data.Y)[1].min()) ** 2
        self._needs_fit, self._believing = True, False
        self._version += 1

    def _warped(self) -> Data:
        return self._data

    def _unwarp(self, values: Array) -> Array:
        return values

    def _scaled(self, data: Data) -> Data:
        if self._normalize:
            self._location, self._spread = location_and_spread(data.Y)
        return self._in_model_units(data)

    def _in_model_units(self, data: Data) -> Data:
        return replace(
            data,
            X=self._inside(data.X),
            Y=(data.Y - self._location) / self._spread,
            known=data.known / np.mean(self._spread) ** 2,
        )

    def _inside(self, X: Array) -> Array:
        return X if self._input is None or not len(X) else self._input.forward(X)

    def _refresh(self) -> None:
        """Bring the posterior up to date: with the user's edits to the model, and with new data."""
        if self._believing:
            return
        if not len(self._data):
            raise ValueError("the model has no data yet. Give it some with set_data(X, Y).")
        edited = self._engine.reread()
        if self._engine.restructured():
            self._engine, edited, needed = engine_for(self.wrapped), True, self._needs_fit
            self._push()
            self._needs_fit = needed
        if self._needs_fit and self._restarts != 0 and len(self._engine.theta):
            self._fit()
        if edited or self._needs_fit:
            self._needs_fit = False
            self._engine.condition()
            self._version += 1
            self._fit_version += 1

    def _fit(self) -> None:
        engine, rng = self._engine, self._generator
        first = self._starting_vector()
        if self._restarts is not None:
            starts = [first] + [engine.fresh_start(first, rng) for _ in range(self._restarts - 1)]
            self._adopt_fit(*fit(engine, starts, tolerance=1e-7, effort=10))
            return
        starts = [engine.theta]
        # Early on the best fit can jump, so fresh starts come more often.
        if self._fits % (3 if len(self._data) < 20 else 8) == 0:
            starts += [
                engine.fresh_start(first, rng),
                engine.fresh_start(first, None if self._fits else rng),
            ]
        bounds = None
        if self._input is not None and len(self._data) < 10 * (self._data.X.shape[1] + 1):
            # On little data the likelihood alone favours absurd lengthscales, and the run sticks.
            bounds = engine.parameters.lengthscale_bounds(engine.snapshot, 0.05, 4.0)
        self._adopt_fit(*fit(engine, starts, 1e-3 if self._fits else 1e-5, bounds=bounds))

    def _adopt_fit(self, loss: float, theta: Array) -> None:
        self._fits += 1
        if not np.isfinite(loss):
            theta = self._engine.theta
            warnings.warn(
                "the model could not be fitted, and keeps its previous parameters.",
                RuntimeWarning,
                stacklevel=2,
            )
        self._engine.assign(theta)

    def _starting_vector(self) -> Array:
        """The hyperparameters as handed over, wherever the model still has them."""
        now, then = self._engine.snapshot, self._handed_over
        kept = {
            p: v
            for p, v in then.items()
            if is_hyperparameter(p) and p in now and now[p].shape == v.shape
        }
        return self._engine.parameters.vector(now | kept)

    def _believe(self, pending: Array, hidden: Array) -> None:
        """Act as if the points had been evaluated, and had returned what the model expects.

        The ``pending`` ones also join ``X`` and ``Y``. `_forget` undoes this.
        """
        self._forget()
        self._refresh()
        points = np.vstack([pending, hidden])
        if not len(points):
            return
        mean = self._predict(points)[0]
        self._unbelieved = self._engine.save()
        self._engine.condition(self._inside(points), (mean - self._location) / self._spread)
        X, Y, eligible = self._real
        self._seen_X, self._seen_Y = np.vstack([X, pending]), np.vstack([Y, mean[: len(pending)]])
        self._seen_eligible = np.append(eligible, np.ones(len(pending), dtype=bool))
        self._believing = True
        self._version += 1

    def _forget(self) -> None:
        if self._believing:
            self._engine.restore(self._unbelieved)
            self._believing = False
            self._seen_X, self._seen_Y, self._seen_eligible = self._real
            self._version += 1

    def _hold(self, held: tuple[Array, Array] | None) -> None:
        """Note columns that the next point must have fixed, and their values."""
        if held is not None or self._held is not None:
            self._held = held
            self._version += 1

    def _follow(self, source: "Posterior", theta: Array) -> None:
        """Take the data and units of ``source``, with the parameter vector ``theta``."""
        self._forget()
        self._engine.set_data(source._engine.data)
        for path, variable in self._engine.parameters.all.items():
            variable.assign(source._engine.snapshot[path])
        self._engine.reread()
        self._engine.assign(theta)
        self._engine.condition()
        for name in (
            "_data",
            "_input",
            "_location",
            "_spread",
            "_least_variance",
            "_real",
            "_sign",
            "_margin",
        ):
            setattr(self, name, getattr(source, name))
        self._seen_X, self._seen_Y, self._seen_eligible = self._real
        self._needs_fit = False
        self._version += 1
