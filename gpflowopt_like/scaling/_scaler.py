"""`DataScaler`: units, lazy fitting and pending points, for one model."""

import warnings
from dataclasses import replace
from typing import Any

import gpflow
import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from .._checks import Array, Seeded, brief, matrix
from ..domain import Domain, UnitCube
from ..domain._base import checked_domain
from ..models._compiled import Compiled, in_chunks
from ..models._default_gpr import DomainMatern52, location_and_spread
from ..models._engine import Data, Engine
from ..models._exact import ExactEngine
from ..models._fitting import engine_for, fit
from ..models._lifting import Live
from ..models._parameters import is_hyperparameter
from ..transforms import DataTransform, LinearTransform
from . import _handover

_PREDICT = Compiled(lambda scaler, X: scaler._build(X, False))
_PREDICT_JOINTLY = Compiled(lambda scaler, X: scaler._build(X, True))


class _Prediction(np.ndarray):
    """An array that also answers ``.numpy()``, as GPflow's own predictions do."""

    def numpy(self) -> Array:
        return np.asarray(self)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]


class DataScaler(Live, Seeded):
    """Wraps a GPflow model, which then holds scaled data; the wrapper speaks your units.

    The model is changed in place: after scaling, its ``data``, its own ``predict_f`` and its
    parameters, fixed ones and priors included, are all in scaled units. Attributes not listed
    here, such as ``kernel`` and ``likelihood``, are the model's.

    Args:
        model: Any GPflow model.
        domain: If given, inputs are mapped from it to the unit cube.
        normalize_Y: Give each output column zero mean and unit variance.

    Attributes:
        wrapped: The GPflow model.
    """

    _restarts: int | None = 0
    _sign: Any = 1.0  # -1 where the user's output was negated
    _focus: Array
    _rows: Any = slice(None)
    _held: tuple[Array, Array] | None = None

    def __init__(self, model: Any, domain: Domain | None = None, normalize_Y: bool = False) -> None:
        _handover.check_model(model)
        earlier = _handover.wrapper_of(model)
        self.wrapped = model
        self._engine: Engine = engine_for(model)
        self._handed_over = self._engine.snapshot
        self._input: DataTransform | None = None if earlier is None else earlier._input
        self._normalize = bool(normalize_Y)
        self._version = self._data_version = self._fit_version = self._fits = 0
        self._data = _handover.data_of(model) if earlier is None else earlier._data
        self._eligible = np.ones(len(self._data), dtype=bool)
        outputs = self._data.Y.shape[1]
        self._location, self._spread = np.zeros(outputs), np.ones(outputs)
        _handover.leave_note(model, self)
        self._scale_inputs(domain)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "wrapped":
            raise AttributeError(name)
        return getattr(self.wrapped, name)

    def __repr__(self) -> str:
        return f"DataScaler({type(self.wrapped).__name__}, {len(self._data)} observations)"

    @property
    def X(self) -> Array:
        """The observed points, in outside units."""
        return self._seen_X if self._stands_in else self._seen_X.copy()

    @property
    def Y(self) -> Array:
        """The observed values, in the units of `build_predict`."""
        return self._seen_Y if self._stands_in else self._seen_Y.copy()

    @property
    def data(self) -> tuple[Array, Array]:
        """``(X, Y)``."""
        return self.X, self.Y

    @property
    def input_transform(self) -> DataTransform:
        """From outside inputs to the model's."""
        size = self._data.X.shape[1]
        return self._input or LinearTransform(np.ones(size), np.zeros(size))

    @input_transform.setter
    def input_transform(self, transform: DataTransform) -> None:
        if not isinstance(transform, DataTransform):
            raise TypeError(f"input_transform must be a DataTransform, got {brief(transform)}.")
        self._set_input(transform)

    @property
    def output_transform(self) -> LinearTransform:
        """From outside outputs to the model's. Setting it turns `normalize_output` off."""
        return LinearTransform(1 / self._spread, -self._location / self._spread)

    @output_transform.setter
    def output_transform(self, transform: LinearTransform) -> None:
        A = getattr(transform, "A", np.zeros((0, 0)))
        slopes = np.diag(A)
        if slopes.shape != self._spread.shape or not slopes.all() or np.any(A != np.diag(slopes)):
            raise ValueError(
                "output_transform must be a LinearTransform that scales each output on its own, "
                f"got {brief(transform)}."
            )
        self._normalize, self._location, self._spread = False, -transform.b / slopes, 1 / slopes
        self._push()

    @property
    def normalize_output(self) -> bool:
        """Whether outputs are standardised anew with each change of data."""
        return self._normalize

    @normalize_output.setter
    def normalize_output(self, normalize: bool) -> None:
        self._normalize = bool(normalize)
        self._location, self._spread = np.zeros_like(self._spread), np.ones_like(self._spread)
        self._push()

    def set_data(self, X: ArrayLike, Y: ArrayLike) -> None:
        """Replace the data, given in outside units."""
        X, Y = _handover.checked_data(X, Y)
        inputs, outputs = self._data.X.shape[1] or X.shape[1], self._data.Y.shape[1]
        data, old = Data.of(matrix("X", X, inputs), matrix("Y", Y, outputs)), self._data
        self._observe(data.keeping_noise_of(old))

    def build_predict(self, X: Any, full_cov: bool = False) -> tuple[tf.Tensor, tf.Tensor]:
        """The posterior mean ``(n, p)`` and variance ``(n, p)``, or covariance ``(p, n, n)``."""
        if not self._stands_in:
            with tf.init_scope():
                self._refresh()
        return self._build(tf.convert_to_tensor(X, tf.float64), full_cov)

    def predict_f(self, X: ArrayLike, full_cov: bool = False) -> tuple[Any, Any]:
        """As `build_predict`, for NumPy arrays."""
        if self._stands_in or tf.is_symbolic_tensor(X):
            return self.build_predict(X, full_cov)
        self._refresh()
        mean, variance = self._predict(matrix("X", X, self._data.X.shape[1]), full_cov)
        return mean.view(_Prediction), variance.view(_Prediction)

    def predict_y(self, X: ArrayLike) -> tuple[Any, Any]:
        """The mean and variance of a new observation, noise included."""
        mean, variance = self.predict_f(X)
        points = X if tf.is_tensor(X) else matrix("X", X, self._data.X.shape[1])
        inside = points if self._input is None else self._input.build_forward(points)
        mean, variance = self.wrapped.likelihood.predict_mean_and_var(
            inside, (mean - self._location) / self._spread, variance / self._spread**2
        )
        results = mean * self._spread + self._location, variance * self._spread**2
        if tf.is_symbolic_tensor(mean):
            return results
        return np.asarray(results[0]).view(_Prediction), np.asarray(results[1]).view(_Prediction)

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

    def _predict_measurement(self, X: Array) -> tuple[Array, Array]:
        """As `predict_y`, with the typical known noise too."""
        self._refresh()
        if not isinstance(self._engine, ExactEngine):
            return self.predict_y(X)
        mean, variance = self._predict(X)
        data, own = self._engine.data, self._engine._build_learned_noise(self._inside(X))
        noise = np.median(data.known) + data.learned.mean() * np.reshape(own, (-1, 1))
        return mean, variance + noise * self._spread**2

    def _leave_one_out(self) -> tuple[Any, Array, Array]:
        """Which rows the model holds, and each one's mean and variance given the others."""
        self._refresh()
        if isinstance(self._engine, ExactEngine):
            mean, variance = self._engine.leave_one_out()
            return self._rows, mean * self._spread + self._location, variance * self._spread**2
        # Divide each observation's own Gaussian factor out of the posterior.
        mean, variance = self._predict(self.X)
        noise = np.asarray(self.predict_y(self.X)[1]) - variance
        left = np.maximum(1 - variance / noise, 1e-6)
        return self._rows, self.Y - (self.Y - mean) / left, noise / left

    def _enable_scaling(self, domain: Domain) -> None:
        self._normalize = _handover.has_real_outputs(self.wrapped)
        self._scale_inputs(domain)

    def _scale_inputs(self, domain: Domain | None) -> None:
        inputs = self._data.X.shape[1]
        if domain is not None and inputs not in (0, checked_domain(domain).size):
            raise ValueError(f"the model has {inputs} inputs, but the domain has {domain.size}.")
        scales_itself = isinstance(self.wrapped.kernel, DomainMatern52)
        self._set_input(
            None if domain is None or scales_itself else domain >> UnitCube(domain.size)
        )

    def _set_input(self, transform: DataTransform | None) -> None:
        _handover.move_inducing_points(self.wrapped, self._input, transform)
        self._input = transform
        self._engine.reread()
        self._push()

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
        engine, rng = self._engine, self._rng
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
        self._adopt_fit(*fit(engine, starts, tolerance=1e-3 if self._fits else 1e-5))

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
            if is_hyperparameter(p) and np.shape(now.get(p)) == v.shape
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

    def _lengthscales(self, domain: Domain) -> Array:
        """Per parameter, as a share of its range. A guess, if the kernel has none."""
        scales = self._engine.lengthscales()
        span = np.abs(np.diff(self._inside(np.stack([domain.lower, domain.upper])), axis=0)[0])
        if scales is None:
            return np.full(domain.size, 0.3)
        return np.clip(np.nan_to_num(scales / np.where(span > 0, span, np.inf)), 0.01, 1.0)

    def _twin(self) -> "DataScaler":
        """A wrapper of a copy of the model, to be kept in step by `_follow`."""
        return DataScaler(gpflow.utilities.deepcopy(self.wrapped))

    def _follow(self, source: "DataScaler", theta: Array) -> None:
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
        ):
            setattr(self, name, getattr(source, name))
        self._seen_X, self._seen_Y, self._seen_eligible = self._real
        self._needs_fit = False
        self._version += 1


def scaler_for(model: Any) -> DataScaler:
    """Acquisitions that share a model share its wrapper, or they would undo each other's work."""
    if isinstance(model, DataScaler):
        return model
    _handover.check_model(model)
    return _handover.wrapper_of(model) or DataScaler(model)
