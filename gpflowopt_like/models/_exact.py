"""Exact regression with a cached Cholesky factor, for any GPflow ``GPR``."""

from typing import Any

import gpflow
import numpy as np
import tensorflow as tf

from .._checks import Array
from ._compiled import Compiled
from ._engine import Engine, pack

_FACTORIZE = Compiled(lambda engine: engine.build_factors())
_BEHAVIOUR = (
    "predict_f", "posterior", "log_marginal_likelihood", "maximum_log_likelihood_objective",
    "training_loss", "_training_loss",
)  # fmt: skip


def is_plain_gpr(model: Any) -> bool:
    """Whether this is a ``GPR`` whose mathematics no subclass has changed."""
    return (
        isinstance(model, gpflow.models.GPR)
        and isinstance(model.likelihood, gpflow.likelihoods.Gaussian)
        and all(getattr(type(model), n) is getattr(gpflow.models.GPR, n) for n in _BEHAVIOUR)
    )


def solve(K: tf.Tensor, residual: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The inverse of K's Cholesky factor, K⁻¹ times ``residual``, and the negative log density."""
    root = tf.linalg.cholesky(K)
    diagonal = tf.linalg.diag_part(root)
    inverse = tf.linalg.triangular_solve(root, tf.linalg.diag(tf.ones_like(diagonal)))
    white = inverse @ residual
    terms = 0.5 * white * white + tf.math.log(diagonal * np.sqrt(2 * np.pi))[:, None]
    return inverse, tf.matmul(inverse, white, transpose_a=True), tf.reduce_sum(terms)


class ExactEngine(Engine):
    """Differentiates only the kernel: the derivative by K is known, ``(K⁻¹ - ααᵀ) / 2``."""

    _jitter = 0.0

    def build_loss(self, theta: tf.Tensor) -> list[tf.Tensor]:
        self.parameters.build_assign(theta)
        with tf.GradientTape() as tape:
            K, residual = self._build_training(0.0)
            with tape.stop_recording():
                inverse, alpha, loss = solve(K, residual)
                columns = tf.cast(tf.shape(alpha)[1], tf.float64)
                weights = columns * tf.matmul(inverse, inverse, transpose_a=True)
                weights -= tf.matmul(alpha, alpha, transpose_b=True)
            log_prior = self.model.log_prior_density()
            linear = 0.5 * tf.reduce_sum(weights * K) + tf.reduce_sum(alpha * residual) - log_prior
        return pack(loss - log_prior, self.parameters.build_gradient(tape, linear))

    def build_factors(self) -> list[tf.Tensor]:
        inverse, alpha, loss = solve(*self._build_training(self._jitter))
        return [inverse, alpha, loss, self._build_rows()]

    def condition(self, X: Array | None = None, mean: Array | None = None) -> None:
        self.conditioned_on = self.data
        if X is not None and mean is not None:
            self.conditioned_on = self.data.plus_exact(X, mean)
            self.use(self.conditioned_on)
        # A failed Cholesky gives NaN, not an error.
        for self._jitter in (0.0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2):
            self._inverse, self._alpha, loss, self._rows = _FACTORIZE(self)
            if np.isfinite(loss.numpy()):
                break
        if X is not None:
            self.use(self.data)

    def build_predict(self, X: tf.Tensor, full_cov: bool) -> tuple[tf.Tensor, tf.Tensor]:
        prior_mean, cross, prior = self._build_prior(X, full_cov)
        mean = prior_mean + cross @ self._alpha
        explained = tf.matmul(cross, self._inverse, transpose_b=True)
        if full_cov:
            covariance = prior - tf.matmul(explained, explained, transpose_b=True)
            return mean, tf.tile(covariance[None], [tf.shape(mean)[1], 1, 1])
        variance = prior - tf.reduce_sum(tf.square(explained), axis=1, keepdims=True)
        return mean, variance + tf.zeros_like(self._alpha[:1])

    def noise_variances(self) -> Array:
        """One for each row of ``conditioned_on``."""
        data = self.conditioned_on
        return data.known + data.learned * np.asarray(self._build_learned_noise(data.X))

    def _build_learned_noise(self, X: Any) -> Any:
        likelihood = self.model.likelihood
        return getattr(likelihood, "learned_variance_at", likelihood.variance_at)(X)[:, 0]

    def leave_one_out(self) -> tuple[Array, Array]:
        """The mean and variance of each observation, predicted from all the others."""
        precision = np.sum(self._inverse.numpy() ** 2, axis=0)[:, None]
        return self.data.Y - self._alpha.numpy() / precision, 1 / precision

    def _build_training(self, jitter: Any) -> tuple[tf.Tensor, tf.Tensor]:
        """The covariance of the observations, and their distance from the prior mean."""
        model, X = self.model, tf.ensure_shape(self._X, [None, self.parameters.inputs])
        K = model.kernel(X)
        diagonal = tf.linalg.diag_part(K)
        noise = self._known + self._learned * self._build_learned_noise(X)
        noise += (jitter + 1e-9 * (1 - self._learned)) * diagonal
        return K + tf.linalg.diag(noise), self._Y - model.mean_function(X)

    def _build_rows(self) -> tf.Tensor:
        return self._X

    def _build_prior(self, X: tf.Tensor, full_cov: bool) -> tuple[Any, tf.Tensor, tf.Tensor]:
        """The prior mean at X, its covariance with the observations, and with itself."""
        model, rows = self.model, tf.ensure_shape(self._rows, [None, X.shape[-1]])
        prior = model.kernel(X) if full_cov else model.kernel(X, full_cov=False)[:, None]
        return model.mean_function(X), model.kernel(X, rows), prior
