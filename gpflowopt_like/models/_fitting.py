"""Choosing an engine for a model, and searching for its best parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from scipy import optimize

from .._checks import Array
from ._default_engine import DefaultEngine
from ._default_gpr import DefaultGPR
from ._engine import Engine
from ._exact import ExactEngine, is_plain_gpr
from ._general import GeneralEngine


def engine_for(model: Any) -> Engine:
    if isinstance(model, DefaultGPR) and model.is_as_built():
        return DefaultEngine(model)
    return ExactEngine(model) if is_plain_gpr(model) else GeneralEngine(model)


def fit(
    engine: Engine, starts: Sequence[Array], tolerance: float, effort: int = 1, bounds: Any = None
) -> tuple[float, Array]:
    """Run L-BFGS-B from each start, until a step gains less than about ``tolerance`` nats.

    Returns the lowest loss seen, or infinity, and its vector.
    """
    loss, sizes, bounds = engine.loss(), engine.step_sizes, bounds or engine.bounds
    lowest, best = np.inf, starts[0]
    if bounds is not None:
        bounds = optimize.Bounds(bounds.lb / sizes, bounds.ub / sizes)
    origin: float | None = None

    def evaluate(z: Array) -> tuple[float, Array]:
        nonlocal lowest, best, origin
        try:
            value, gradient = loss(z * sizes)
        except tf.errors.InvalidArgumentError:  # some devices raise where others give NaN
            value, gradient = np.nan, z
        if not np.isfinite(value + gradient.sum()):
            return 1e3, np.zeros_like(z)
        if value < lowest:
            lowest, best = value, z * sizes
        # SciPy's tolerance is relative to the value. Holding that near 1000 makes it absolute.
        origin = value if origin is None else origin
        return value - origin - 1e3, gradient * sizes

    for start in starts:
        origin = None
        options = {
            "maxfun": effort * engine.iterations,
            "ftol": tolerance / 1e3,
            "gtol": 10 * tolerance,
        }
        optimize.minimize(
            evaluate, start / sizes, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    return lowest, best
