"""The default model's mathematics written out, so that one trace serves the whole process."""

from typing import Any

import numpy as np
import tensorflow as tf
from scipy.optimize import Bounds

from .._checks import Array
from ._compiled import tensors
from ._default_gpr import NUGGET, DefaultGPR, location_and_spread
from ._engine import Data, pack
from ._exact import ExactEngine, solve


def _distances(A: tf.Tensor, B: tf.Tensor) -> tf.Tensor:
    norms = tf.reduce_sum(tf.square(A), 1, keepdims=True) + tf.reduce_sum(tf.square(B), 1)
    return tf.sqrt(tf.maximum(norms - tf.matmul(2 * A, B, transpose_b=True), 1e-36))


def _matern(r: tf.Tensor) -> tf.Tensor:
    return (1 + r + tf.square(r) / 3) * tf.exp(-r)


class DefaultEngine(ExactEngine):
    """The vector is the log lengthscales, log signal variance, log noise variance and mean."""

    iterations = 30

    def __init__(self, model: DefaultGPR) -> None:
        self._adopt(model)

    def _adopt(self, model: DefaultGPR) -> None:
        super().__init__(model)
        parameters, own = self.parameters, model._own
        paths = {id(owner): path for path, owner in parameters.owners.items()}
        parameters.trainable = {paths[id(p)]: p.unconstrained_variable for p in model.ordered()}
        self.features = model.kernel.features
        self._select = tf.constant(np.sqrt(5) * self.features.select)
        self._centre, self._precision = tf.constant(own.centre), tf.constant(own.width**-2.0)
        self.step_sizes = np.append(np.ones(len(own.centre) - 2), [2.0, own.spread])
        level = 2 * np.log(own.spread)
        self.bounds = Bounds(
            [*[-5.5] * (len(own.centre) - 3), level - 7, level - 23, -np.inf],
            [*[6.0] * (len(own.centre) - 3), level + 12, level + 2, np.inf],
        )

    def set_data(self, data: Data) -> None:
        own = self.model._own
        location, spread = (float(v[0]) for v in location_and_spread(data.Y))
        if abs(np.log(spread / own.spread)) > 0.7 or abs(location - own.location) > own.spread:
            self.model.calibrate(location, spread)
            self._adopt(self.model)
        vars(self.model.likelihood)["rows"] = data
        super().set_data(data)

    def use(self, data: Data) -> None:
        super().use(Data(self.features.of_array(data.X), data.Y, data.known, data.learned))

    def fresh_start(self, handed_over: Array, rng: np.random.Generator | None) -> Array:
        own = self.model._own
        return own.centre if rng is None else rng.normal(own.centre, own.width / 2)

    def lengthscales(self) -> Array:
        grid = self.model._own.domain._grid
        return np.exp(self.theta[:-3]) * (grid.upper - grid.lower)

    def build_loss(self, theta: tf.Tensor) -> list[tf.Tensor]:
        inverse_scales, signal, noise, mean = self._split(theta)
        Z = self._X * inverse_scales
        r = _distances(Z, Z)
        decay = signal * tf.exp(-r)
        slope = (1 + r) * decay
        K = slope + tf.square(r) * decay / 3
        inverse, alpha, loss = solve(K + self._build_noise(signal, noise, 0.0), self._Y - mean)
        W = tf.matmul(inverse, inverse, transpose_a=True) - tf.matmul(
            alpha, alpha, transpose_b=True
        )
        G, own = W * slope, tf.linalg.diag_part(W)
        by_feature = tf.reduce_sum(Z * (tf.reduce_sum(G, 1, keepdims=True) * Z - G @ Z), 0)
        others = [
            0.5 * (tf.reduce_sum(W * K) + NUGGET * signal * tf.reduce_sum(own)),
            0.5 * noise * tf.reduce_sum(own * self._learned),
            -tf.reduce_sum(alpha),
        ]
        by_scale = tf.reduce_sum(self._select * by_feature, 1) / (3 * np.sqrt(5))
        pull = self._precision * (theta - self._centre)
        loss += 0.5 * tf.reduce_sum(pull * (theta - self._centre))
        return pack(loss, tf.concat([by_scale, tf.stack(others)], 0) + pull)

    def build_density(self, theta: tf.Tensor) -> tf.Tensor:
        return self.build_loss(theta)[0]

    def condition(self, X: Array | None = None, mean: Array | None = None) -> None:
        theta = self.theta
        scales = np.sqrt(5) * np.exp(-theta[:-3])[self.features.column]
        self._fitted = tensors(scales, *np.exp(theta[-3:-1]), theta[-1])
        super().condition(X, mean)

    def _build_learned_noise(self, X: Any) -> Any:
        return self._fitted[2]

    def _split(self, theta: tf.Tensor) -> tuple[Any, Any, Any, Any]:
        scales = tf.reduce_sum(tf.exp(-theta[:-3, None]) * self._select, 0)
        signal, noise, mean = tf.unstack(theta[-3:], 3)
        return scales, tf.exp(signal), tf.exp(noise), mean

    def _build_noise(self, signal: tf.Tensor, noise: tf.Tensor, jitter: Any) -> tf.Tensor:
        return tf.linalg.diag(self._known + noise * self._learned + (NUGGET + jitter) * signal)

    def _build_training(self, jitter: Any) -> tuple[tf.Tensor, tf.Tensor]:
        _, signal, noise, mean = self._fitted
        Z = self._build_rows()
        K = signal * _matern(_distances(Z, Z))
        return K + self._build_noise(signal, noise, jitter), self._Y - mean

    def _build_rows(self) -> tf.Tensor:
        return self._X * self._fitted[0]

    def _build_prior(self, X: tf.Tensor, full_cov: bool) -> tuple[Any, tf.Tensor, tf.Tensor]:
        scales, signal, _, mean = self._fitted
        Z = self.features(X) * scales
        prior = signal * _matern(_distances(Z, Z)) if full_cov else signal
        return mean, signal * _matern(_distances(Z, self._rows)), prior
