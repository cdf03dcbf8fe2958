"""`DataScaler`: a model's posterior in the user's units."""

from typing import Any

import gpflow
import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from .._checks import Array, brief, matrix
from ..domain import Domain, UnitCube
from ..domain._base import checked_domain
from ..models._default_gpr import DomainMatern52
from ..models._engine import Data
from ..models._exact import ExactEngine
from ..transforms import DataTransform, LinearTransform
from . import _handover
from ._posterior import Posterior


class _Prediction(np.ndarray):
    """An array that also answers ``.numpy()``, as GPflow's own predictions do."""

    def numpy(self) -> Array:
        return np.asarray(self)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]


class DataScaler(Posterior):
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

    def __init__(self, model: Any, domain: Domain | None = None, normalize_Y: bool = False) -> None:
        _handover.check_model(model)
        earlier = _handover.wrapper_of(model)
        super().__init__(model, _handover.data_of(model) if earlier is None else earlier._data)
        self._input = None if earlier is None else earlier._input
        self._normalize = bool(normalize_Y)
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
        if slopes.shape != self._spread.shape or not slopes.all() or np.any(np.diag(slopes) != A):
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


def scaler_for(model: Any) -> DataScaler:
    """Acquisitions that share a model share its wrapper, or they would undo each other's work."""
    if isinstance(model, DataScaler):
        return model
    _handover.check_model(model)
    return _handover.wrapper_of(model) or DataScaler(model)
