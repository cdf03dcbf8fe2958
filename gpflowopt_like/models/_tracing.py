"""Tracing that leaves nothing behind.

Two global tables would keep every graph of a GPflow model alive, at megabytes each. Neither has
a public way to drop an entry, so these helpers do nothing if a later release hides them.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import tensorflow as tf
import tensorflow_probability as tfp
from tensorflow.python.framework import ops


def trace(function: Callable[..., Any], specs: list[tf.TensorSpec]) -> Any:
    """The concrete function. It must take its own gradients: it cannot be differentiated."""
    memo = getattr(getattr(tfp.bijectors.Bijector, "_cache", None), "storage", {})
    before = list(memo)
    try:
        concrete = tf.function(function, autograph=False).get_concrete_function(*specs)
    finally:
        known = set(map(id, before))
        for key in [key for key in list(memo) if id(key) not in known]:
            memo.pop(key, None)
    _release_custom_gradients(concrete.graph)
    return concrete


def _release_custom_gradients(graph: tf.Graph) -> None:
    registry = getattr(getattr(ops, "_gradient_registry", None), "_registry", {})
    for operation in graph.get_operations():
        if operation.type == "IdentityN":
            with contextlib.suppress(ValueError):
                name = operation.get_attr("_gradient_op_type").decode()
                if name.startswith("CustomGradient-"):
                    registry.pop(name, None)
