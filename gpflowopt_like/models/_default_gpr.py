"""The default model as an ordinary GPflow model."""

from typing import Any

import gpflow
import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp
from numpy.typing import ArrayLike

from .._checks import Array, matrix, require_finite, variances
from ..domain import Domain
from ..domain._base import checked_domain
from ..domain._grid import Grid
from ._engine import Data
from ._lifting import Live
from ._parameters import Parameters, same_structure, structure

NUGGET = 1e-10  # of the signal variance; keeps the Cholesky factorization safe


def default_model(
    domain: Domain, X: ArrayLike, Y: ArrayLike, *, noise_variance: ArrayLike | None = None
) -> gpflow.models.GPR:
    """The model that ``BayesianOptimizer`` would use, ready for any acquisition.

    It has a constant mean, a Matérn 5/2 kernel with one lengthscale per parameter, and priors.
    It takes and gives values in your units, treats categories as unordered and log-scale
    parameters by their logarithm, and is fitted when an acquisition first uses it.

    Args:
        domain: The search space.
        X: Points, ``(n, d)``.
        Y: Their values, ``(n, 1)``.
        noise_variance: One number, or one per row. The noise is learned if this is left out.
    """
    points = checked_domain(domain)._points(X)
    values = require_finite("Y", matrix("Y", Y, 1))
    if len(points) != len(values):
        raise ValueError(f"X has {len(points)} rows and Y has {len(values)}; they must match.")
    noise = None if noise_variance is None else variances(noise_variance, len(points), 1)[:, 0]
    return DefaultGPR(domain, Data.of(points, values, noise))


def location_and_spread(Y: Array) -> tuple[Array, Array]:
    """Per column, the mean and the standard deviation, which is never zero and never overflows."""
    if not len(Y):
        return np.zeros(Y.shape[1]), np.ones(Y.shape[1])
    size = np.abs(Y).max(axis=0)
    size = np.where(size > 0, size, 1.0)
    relative = (Y / size).std(axis=0)
    return (Y / size).mean(axis=0) * size, np.where(relative > 1e-15, relative, 1.0) * size


class Features(Live):
    """Maps points to a cube around the origin, with one axis for each category."""

    def __init__(self, grid: Grid) -> None:
        widths = [grid.count(i) if i in grid.unordered else 1 for i in range(grid.size)]
        self.column = np.repeat(np.arange(grid.size), widths)
        self.select = 1.0 * (np.arange(grid.size)[:, None] == self.column)
        low, high = grid.straighten(grid.lower), grid.straighten(grid.upper)
        unordered = np.isin(self.column, grid.unordered)
        level = np.concatenate([np.arange(width) for width in widths])
        self.centre = np.where(unordered, level, (low / 2 + high / 2)[self.column])
        width = np.where(high > low, high - low, np.maximum(np.abs(low), 1.0))[self.column]
        self.inverse_width = np.where(unordered, 0.0, 1 / width)
        self.log = np.isin(np.arange(grid.size), grid.log) if grid.log.size else None
        self.indicator = np.sqrt(0.5) * unordered if unordered.any() else None

    def __call__(self, X: Any, ops: Any = tf, log: Any = tf.math.log) -> Any:
        if self.log is not None:
            X = ops.where(self.log, log(ops.maximum(X, 1e-300)), X)
        if self.indicator is None:
            return (X - self.centre) * self.inverse_width
        offset = X @ self.select - self.centre
        return offset * self.inverse_width + self.indicator * ops.maximum(1 - abs(offset), 0.0)

    def of_array(self, X: Array) -> Array:
        return self(X, np, np.log)


class DomainMatern52(gpflow.kernels.Matern52):
    """Matérn 5/2 on `Features`, so lengthscales are shares of each parameter's range."""

    def __init__(self, features: Features) -> None:
        super().__init__(lengthscales=np.ones(len(features.select)))
        self.features = features

    def scale(self, X: Any) -> Any:
        if X is None:
            return None
        lengthscales = tf.gather(tf.convert_to_tensor(self.lengthscales), self.features.column)
        return self.features(tf.convert_to_tensor(X, tf.float64)) / lengthscales

    def K(self, X: Any, X2: Any = None) -> tf.Tensor:
        K = super().K(X, X2)
        return K if X2 is not None else tf.linalg.set_diag(K, (1 + NUGGET) * tf.linalg.diag_part(K))


class PartlyKnownNoise(gpflow.likelihoods.Gaussian):
    """Gaussian noise that is given for some observations and learned for the rest."""

    rows: Any

    def learned_variance_at(self, X: Any) -> tf.Tensor:
        return super().variance_at(X)

    def variance_at(self, X: Any) -> tf.Tensor:
        learned = self.learned_variance_at(X)
        if self.rows.learned.all() and not self.rows.known.any():
            return learned
        return self.rows.known[:, None] + self.rows.learned[:, None] * learned


class DefaultGPR(gpflow.models.GPR):
    """Its priors are normal in the logarithms, and follow the scale of its data."""

    def __init__(self, domain: Domain, data: Data) -> None:
        super().__init__(
            (data.X, data.Y),
            DomainMatern52(Features(domain._grid)),
            gpflow.functions.Constant(),
            likelihood=PartlyKnownNoise(),
        )
        self.likelihood.rows = data
        self._own = _Own(domain)
        self.calibrate(*(float(v[0]) for v in location_and_spread(data.Y)))

    def calibrate(self, location: float, spread: float) -> None:
        """Centre the priors on data of this mean and standard deviation. Keeps the fit's shape."""
        own, grid = self._own, self._own.domain._grid
        varying = max(grid.continuous.size + grid.discrete.size, 1)
        level = 2 * np.log(spread)
        lengthscale = np.full(grid.size, np.log(0.25 * np.sqrt(varying)))
        lengthscale[grid.unordered] += np.log(2)
        centre = np.array([*lengthscale, level, level - 12, location])
        width = np.array(
            [
                *[1.0] * grid.size,
                1.75,
                6.0,
                2.0 * spread,
            ]
        )
        theta = centre
        if own.centre is not None:
            current = np.hstack([p.unconstrained_variable.numpy() for p in self.ordered()])
            theta = centre + width * (current - own.centre) / own.width
        own.centre, own.width, own.location, own.spread = centre, width, location, spread

        def parameter(part: Any, positive: bool = True) -> gpflow.Parameter:
            return gpflow.Parameter(
                np.exp(theta[part]) if positive else theta[part],
                transform=tfp.bijectors.Exp() if positive else None,
                prior=tfp.distributions.Normal(centre[part], width[part]),
                prior_on="unconstrained",
            )

        self.kernel.lengthscales = parameter(slice(-3))
        self.kernel.variance = parameter(-3)
        self.likelihood.variance = parameter(-2)
        self.mean_function.c = parameter(slice(-1, None), positive=False)
        own.structure = structure(self)

    def ordered(self) -> list[gpflow.Parameter]:
        kernel = self.kernel
        return [
            kernel.lengthscales,
            kernel.variance,
            self.likelihood.variance,
            self.mean_function.c,
        ]

    def is_as_built(self) -> bool:
        return same_structure(self._own.structure, structure(self))

    def log_prior_density(self) -> tf.Tensor:
        """The density of the logarithms, so that a fit finds the mode in those."""
        return super().log_prior_density() + Parameters(self).build_log_jacobian()


class _Own:
    """The default model's own notes, kept out of sight of ``tf.Module``."""

    centre: Any = None
    width: Array
    location: float
    spread: float
    structure: list[Any]

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
