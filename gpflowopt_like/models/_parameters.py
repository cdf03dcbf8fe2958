"""A GPflow model's parameters as one flat vector, and a watch on changes made from outside."""

from collections.abc import Iterator
from typing import Any

import gpflow
import numpy as np
import tensorflow as tf
from scipy.optimize import Bounds

from .._checks import Array
from ._compiled import tensors

_VARIATIONAL = ("q_mu", "q_sqrt", "inducing_variable")


def _parts(value: Any, path: str, seen: set[int]) -> Iterator[tuple[str, Any]]:
    """Every module, parameter and plain setting. ``tf.Module.variables`` takes milliseconds."""
    if isinstance(value, bool | int | float | str):
        yield path, value
    elif id(value) in seen:
        return
    elif isinstance(value, gpflow.Parameter | tf.Variable):
        seen.add(id(value))
        yield path, value
    elif isinstance(value, tf.Module):
        seen.add(id(value))
        yield path, value
        for name, part in vars(value).items():
            if not name.startswith(("_self_", "_tf_", "_name")) and name not in (
                "data",
                "num_data",
            ):
                yield from _parts(part, f"{path}.{name}", seen)
    elif isinstance(value, list | tuple | dict):
        for name, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _parts(part, f"{path}.{name}", seen)


def structure(model: Any) -> list[Any]:
    """All that a graph of this model takes as fixed. Compare with `same_structure`."""
    found: list[Any] = []
    for _, part in _parts(model, "", set()):
        found.append(part)
        if isinstance(part, gpflow.Parameter):
            found += [part.trainable, part.prior, part.prior_on]
        elif isinstance(part, tf.Variable):
            found.append(part.trainable)
    return found


def same_structure(first: list[Any], second: list[Any]) -> bool:
    return len(first) == len(second) and all(
        a is b or (isinstance(a, int | float | str) and type(a) is type(b) and a == b)
        for a, b in zip(first, second, strict=True)
    )


class Parameters:
    """The model's variables. The vector holds the trainable ones, unconstrained."""

    inputs: int
    outputs: int

    def __init__(self, model: Any) -> None:
        self.model = model
        self.structure = structure(model)
        self._ranges: dict[tuple[float, float], dict[str, Array]] = {}
        self.owners = {
            path: part
            for path, part in _parts(model, "", set())
            if isinstance(part, gpflow.Parameter | tf.Variable)
        }
        self.all = {
            path: getattr(p, "unconstrained_variable", p) for path, p in self.owners.items()
        }
        self.trainable = {
            path: v for path, v in self.all.items() if v.trainable and v.dtype.is_floating
        }

    def snapshot(self) -> dict[str, Array]:
        values = tensors(*self.all.values())
        return {
            path: np.asarray(value.numpy()) for path, value in zip(self.all, values, strict=True)
        }

    def vector(self, snapshot: dict[str, Array]) -> Array:
        return np.concatenate([[], *(snapshot[path].ravel() for path in self.trainable)])

    def hyper_mask(self, snapshot: dict[str, Array]) -> Array:
        """Which entries of the vector are hyperparameters, not variational parameters."""
        masks = [np.full(snapshot[p].size, is_hyperparameter(p)) for p in self.trainable]
        return np.concatenate([np.zeros(0, dtype=bool), *masks])

    def assign(self, theta: Array, snapshot: dict[str, Array]) -> dict[str, Array]:
        """Write the vector to the model, and return the new snapshot."""
        snapshot, start = dict(snapshot), 0
        for path, variable in self.trainable.items():
            old = snapshot[path]
            snapshot[path] = theta[start : start + old.size].reshape(old.shape).astype(old.dtype)
            tf.raw_ops.AssignVariableOp(resource=variable.handle, value=snapshot[path])
            start += old.size
        return snapshot

    def build_assign(self, theta: tf.Tensor) -> None:
        start: Any = 0
        for variable in self.trainable.values():
            known = variable.shape.is_fully_defined()
            shape = variable.shape if known else tf.shape(variable)
            size = variable.shape.num_elements() if known else tf.size(variable)
            piece = tf.reshape(theta[start : start + size], shape)
            variable.assign(tf.cast(piece, variable.dtype), read_value=False)
            start += size

    def build_gradient(self, tape: tf.GradientTape, loss: tf.Tensor) -> tf.Tensor:
        variables = list(self.trainable.values())
        slopes = tape.gradient(loss, variables, unconnected_gradients="zero")
        return tf.concat([tf.cast(tf.reshape(slope, [-1]), tf.float64) for slope in slopes], 0)

    def build_log_jacobian(self) -> tf.Tensor:
        """Turns a density of the parameters into one of the unconstrained vector.

        A parameter with no prior gets one that is flat in its unconstrained value.
        """
        total = tf.zeros([], tf.float64)
        for path, variable in self.trainable.items():
            parameter = self.owners[path]
            if getattr(parameter, "prior", None) is not None:
                rank = variable.shape.rank
                total += tf.reduce_sum(parameter.transform.forward_log_det_jacobian(variable, rank))
        return total

    def lengthscale_bounds(self, snapshot: dict[str, Array], low: float, high: float) -> Bounds:
        """Bounds on the vector that keep the lengthscales which have no prior in a range."""
        if (low, high) not in self._ranges:
            self._ranges[low, high] = {
                path: np.sort(owner.transform.inverse(np.array([low, high])).numpy())
                for path, owner in self.owners.items()
                if path.endswith(".lengthscales")
                and getattr(owner, "prior", True) is None
                and owner.transform.forward_min_event_ndims == 0
                and owner.dtype == tf.float64
            }
        free = np.array([-np.inf, np.inf])
        pairs = np.array([self._ranges[low, high].get(path, free) for path in self.trainable])
        pairs = np.where(np.isnan(pairs).any(axis=1, keepdims=True), free, pairs)
        return Bounds(*np.repeat(pairs, [snapshot[p].size for p in self.trainable], axis=0).T)

    def without_prior(self, snapshot: dict[str, Array]) -> Array:
        bare = [getattr(self.owners[p], "prior", None) is None for p in self.trainable]
        return np.repeat(bare, [snapshot[p].size for p in self.trainable]).astype(bool)


def is_hyperparameter(path: str) -> bool:
    return path.split(".")[1] not in _VARIATIONAL
