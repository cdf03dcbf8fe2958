"""Any other GPflow model, through its own ``training_loss`` and ``predict_f``."""

import contextlib
from collections.abc import Iterator
from typing import Any

import gpflow
import numpy as np
import tensorflow as tf
from gpflow.models.training_mixins import ExternalDataTrainingLossMixin
from gpflow.models.vgp import VGP_deprecated

from .._checks import Array
from ._engine import Data, Engine, pack


class GeneralEngine(Engine):
    """Lends the model the graph's data inputs while it builds its own operations."""

    iterations = 400
    _believed: Any = None

    def __init__(self, model: Any) -> None:
        if isinstance(model, VGP_deprecated) and model.q_mu.shape[0] is not None:
            _open_shapes(model)
        super().__init__(model)

    def set_data(self, data: Data) -> None:
        if not data.learned.all() or data.known.any():
            raise ValueError(
                f"a known noise_variance needs the default model or a GPR, not "
                f"{type(self.model).__name__}. Put the noise in that model's likelihood."
            )
        super().set_data(data)
        if isinstance(self.model, VGP_deprecated):
            _resize(self.model, len(data))
            self.reread()
        elif isinstance(getattr(self.model, "num_data", None), int):
            self.model.num_data = len(data)

    def build_loss(self, theta: tf.Tensor) -> list[tf.Tensor]:
        self.parameters.build_assign(theta)
        with self._lending() as data, tf.GradientTape() as tape:
            if isinstance(self.model, ExternalDataTrainingLossMixin):
                loss = self.model.training_loss(data)
            elif hasattr(self.model, "training_loss"):
                loss = self.model.training_loss()
            else:
                loss = -self.model.log_posterior_density()
        return pack(loss, self.parameters.build_gradient(tape, loss))

    def condition(self, X: Array | None = None, mean: Array | None = None) -> None:
        self._believed = None if X is None else tf.constant(X)

    def build_predict(self, X: tf.Tensor, full_cov: bool) -> tuple[tf.Tensor, tf.Tensor]:
        with self._lending():
            if self._believed is None:
                return self.model.predict_f(X, full_cov=full_cov)
            mean, joint = self.model.predict_f(tf.concat([X, self._believed], 0), full_cov=True)
        # Observing the mean somewhere leaves the mean as it is, and only removes variance.
        n = tf.shape(X)[0]
        root = jittered_cholesky(joint[:, n:, n:], 1e-6)
        explained = tf.linalg.triangular_solve(root, joint[:, n:, :n])
        covariance = joint[:, :n, :n] - tf.matmul(explained, explained, transpose_a=True)
        return mean[:n], covariance if full_cov else tf.transpose(tf.linalg.diag_part(covariance))

    @contextlib.contextmanager
    def _lending(self) -> Iterator[tuple[tf.Tensor, tf.Tensor]]:
        state = vars(self.model)
        data = (
            tf.ensure_shape(self._X, [None, self.parameters.inputs]),
            tf.ensure_shape(self._Y, [None, self.parameters.outputs]),
        )
        lent: dict[str, Any] = {"data": data} if "data" in state else {}
        if isinstance(state.get("num_data"), int) and not tf.executing_eagerly():
            lent["num_data"] = tf.shape(self._X)[0]
        saved = {name: state[name] for name in lent}
        state.update(lent)
        try:
            yield data
        finally:
            state.update(saved)


def jittered_cholesky(covariance: tf.Tensor, jitter: float, floor: Any = 1e-12) -> tf.Tensor:
    diagonal = tf.abs(tf.linalg.diag_part(covariance))
    lift = jitter * tf.reduce_max(diagonal, axis=-1, keepdims=True) + floor
    return tf.linalg.cholesky(tf.linalg.set_diag(covariance, diagonal + lift))


def _open_shapes(model: Any) -> None:
    """A VGP has variational parameters per observation. Let their number change."""
    latent = model.num_latent_gps
    for name, shape in (("q_mu", [None, latent]), ("q_sqrt", [latent, None, None])):
        old = getattr(model, name)
        setattr(model, name, gpflow.Parameter(old.numpy(), shape=shape, trainable=old.trainable))


def _resize(model: Any, size: int) -> None:
    """They are whitened, so new rows that hold the prior leave the posterior as it was."""
    kept = min(size, len(model.q_mu.numpy()))
    mean = np.zeros((size, model.num_latent_gps))
    root = np.tile(np.eye(size), (model.num_latent_gps, 1, 1))
    mean[:kept] = model.q_mu.numpy()[:kept]
    root[:, :kept, :kept] = model.q_sqrt.numpy()[:, :kept, :kept]
    model.q_mu.assign(mean)
    model.q_sqrt.assign(root)
    model.num_data.assign(size)
