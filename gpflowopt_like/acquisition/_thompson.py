"""Thompson sampling."""

from typing import Any

import gpflow
import numpy as np
import tensorflow as tf
from scipy.stats import chi2

from .._checks import Array, count
from ..models._default_engine import DefaultEngine
from ..models._exact import ExactEngine
from ._base import Acquisition

# The spectrum of a Matérn kernel is Student's t with these degrees of freedom.
_FREEDOM = {
    gpflow.kernels.Matern12: 1.0,
    gpflow.kernels.Matern32: 3.0,
    gpflow.kernels.Matern52: 5.0,
    gpflow.kernels.SquaredExponential: 1e9,
}


class ThompsonSampling(Acquisition):
    """Minimizes one function drawn from the posterior, a new one for each point of a batch.

    A draw is a prior path of random Fourier features, corrected by the data (Wilson et al.,
    2020). Other models than a ``GPR`` with a Matérn or squared-exponential kernel are sampled
    jointly at 256 points in the range of their data, and interpolated.

    Args:
        model: A GPflow model with one output.
        features: The number of Fourier features.
    """

    _most_columns = 1
    _anchors: Any = None

    def __init__(self, model: Any = None, features: int = 512, **options: Any) -> None:
        super().__init__(model, **options)
        self._features = count("features", features)

    def build_acquisition(self, Xcand: tf.Tensor) -> tf.Tensor:
        model = self.models[0]
        if self._anchors is not None:
            n = tf.shape(Xcand)[0]
            mean, joint = model.build_predict(tf.concat([Xcand, self._anchors], 0), full_cov=True)
            return -mean[:n] - joint[0, :n, n:] @ self._correction
        engine = model._engine
        inside = Xcand if model._input is None else model._input.build_forward(Xcand)
        inside = tf.ensure_shape(inside, Xcand.shape)
        mean, cross, _ = engine._build_prior(inside, False)
        Z = engine.features(inside) if isinstance(engine, DefaultEngine) else inside
        path = tf.cos(Z @ self._frequencies + self._phases) @ self._amplitudes
        return -(mean + path + cross @ self._correction) * model._spread - model._location

    def _setup(self) -> None:
        engine, rng = self.models[0]._engine, self._generator
        kernel = engine.model.kernel
        if isinstance(engine, DefaultEngine):
            scales = np.exp(engine.theta[:-3])[engine.features.column]
            self._draw_path(engine.features.of_array, scales, np.exp(engine.theta[-3]), 5.0)
        elif (
            isinstance(engine, ExactEngine)
            and type(kernel) in _FREEDOM
            and kernel.active_dims == slice(None)
        ):
            scales = kernel.lengthscales.numpy()
            self._draw_path(np.asarray, scales, kernel.variance.numpy(), _FREEDOM[type(kernel)])
        else:
            X = self.data[0]
            margin = 0.2 * np.ptp(X, axis=0)
            self._anchors = rng.uniform(X.min(0) - margin, X.max(0) + margin, (256, X.shape[1]))
            covariance = self.models[0]._predict(self._anchors, full_cov=True)[1][0]
            values, vectors = np.linalg.eigh(np.nan_to_num(covariance))
            kept = values > 1e-9 * values.max()
            self._correction = (
                vectors[:, kept] @ (rng.normal(size=kept.sum()) / np.sqrt(values[kept]))[:, None]
            )

    def _draw_path(self, encode: Any, scales: Array, variance: float, freedom: float) -> None:
        engine, rng, size = self.models[0]._engine, self._generator, self._features
        data = engine.conditioned_on
        Z = encode(data.X)
        # Near dense data the posterior's variance comes from rare high frequencies, so these
        # are oversampled and weighted down.
        wide = rng.random(size) < 0.5
        precision = np.where(wide, rng.chisquare(1, size), rng.chisquare(freedom, size) / freedom)
        if freedom > 1e6:
            precision, weights = np.ones(size), np.ones(size)
        else:
            ratio = chi2.pdf(precision, 1) / np.maximum(
                freedom * chi2.pdf(freedom * precision, freedom), 1e-300
            )
            weights = 2 / (1 + ratio)
        self._anchors = None
        self._frequencies = (rng.normal(size=(size, Z.shape[1])) / scales).T / np.sqrt(precision)
        self._phases = rng.uniform(0, 2 * np.pi, size)
        self._amplitudes = (np.sqrt(2 * variance * weights / size) * rng.normal(size=size))[:, None]
        noise = np.sqrt(engine.noise_variances())[:, None] * rng.normal(size=(len(Z), 1))
        observed = np.cos(Z @ self._frequencies + self._phases) @ self._amplitudes + noise
        inverse = engine._inverse.numpy()
        self._correction = engine._alpha.numpy() - inverse.T @ (inverse @ observed)
