"""Graphs that are traced once and stay current."""

import contextlib
import warnings
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import tensorflow as tf

from .._checks import Array
from ._lifting import Live, Walk, recording, state_names
from ._tracing import trace

_MOST_TRACES = 8
_Build = Callable[..., Sequence[tf.Tensor]]


def _executor_for(function: Any) -> str:
    """The lean executor cuts the cost of a small call several times.

    It cannot span devices, and can deadlock on an operation that calls another function.
    """
    kinds = {operation.type for operation in function.graph.get_operations()}
    nested = any(
        kind.endswith(("If", "While", "Case", "Call", "Func", "FuncStateless")) for kind in kinds
    )
    return "" if nested or len(tf.config.list_logical_devices()) > 1 else "SINGLE_THREADED_EXECUTOR"


def tensors(*values: Any) -> list[tf.Tensor]:
    """Convert arrays, or read variables, with one operation: each eager one is costly."""
    return list(tf.raw_ops.IdentityN(input=list(values))) if values else []


def _spec(value: Any) -> tf.TensorSpec:
    return tf.TensorSpec([None] * len(value.shape), value.dtype)


@dataclass
class _Plan:
    reads: dict[type, tuple[str, ...]]
    pinned: frozenset[str]
    key: list[Any]
    function: Any
    shapes: list[tuple[int | None, ...]]
    executor: str


@dataclass
class _Cache:
    """One object's plans for one function, latest first."""

    plans: list[_Plan] = field(default_factory=list)
    traces: int = 0
    eager: bool = False


class _Caches(dict["Compiled", _Cache]):
    """Kept on the object itself, so that its graphs go when it does. Copies start empty."""

    def __init__(self, owner: Any = None) -> None:
        self.owner = None if owner is None else weakref.ref(owner)

    def __reduce__(self) -> Any:
        return (_Caches, ())


class Compiled:
    """``build(root, *inputs)`` as a graph, for any `Live` object ``root``.

    Every number that ``build`` reads from ``root`` becomes an input of open shape. Graphs that
    involve nothing of the user's are shared by the whole process.
    """

    def __init__(self, build: _Build) -> None:
        self._build = build
        self._shared: list[_Plan] = []

    def bind(self, root: Live, *shapes: tuple[int | None, ...]) -> Callable[..., list[tf.Tensor]]:
        """A function of float64 arrays of ``shapes``, for the state that ``root`` has now."""
        caches = vars(root).get("_caches")
        if caches is None or caches.owner is None or caches.owner() is not root:
            caches = vars(root)["_caches"] = _Caches(root)
        cache = caches.setdefault(self, _Cache())
        if not cache.eager:
            for plan in [*cache.plans, *self._shared]:
                if plan.shapes != list(shapes) or type(root) not in plan.reads:
                    continue
                walk = Walk(plan.reads, plan.pinned)
                walk.visit(root)
                if walk.key == plan.key:
                    cache.plans = [plan, *(other for other in cache.plans if other is not plan)]
                    return self._caller(plan, walk)
            self._add_plan(root, list(shapes), cache)
            if not cache.eager:
                return self.bind(root, *shapes)
        return lambda *inputs: list(self._build(root, *map(tf.constant, inputs)))

    def __call__(self, root: Live) -> list[tf.Tensor]:
        return self.bind(root)()

    def _caller(self, plan: _Plan, walk: Walk) -> Callable[..., list[tf.Tensor]]:
        function = plan.function
        state = tensors(*walk.leaves)
        executor = plan.executor
        if walk.private:
            # The raw op below would keep its kernel, and with it the graph, for good.
            def call(*inputs: Array) -> list[tf.Tensor]:
                with tf.experimental.function_executor_type(executor):
                    return function.inference_fn.call_flat(
                        *map(tf.convert_to_tensor, inputs), *state, *function.captured_inputs
                    )

            return call
        types = [output.dtype for output in function.outputs]
        state += function.captured_inputs
        return lambda *inputs: tf.raw_ops.StatefulPartitionedCall(
            args=[*inputs, *state], Tout=types, f=function, executor_type=executor
        )

    def _add_plan(self, root: Live, shapes: list[Any], cache: _Cache) -> None:
        specs = [tf.TensorSpec(shape, tf.float64) for shape in shapes]
        reason: object = "something other than a number keeps changing in it"
        if cache.traces < _MOST_TRACES:
            try:
                plan, private = self._plan(root, specs)
            except Exception as error:
                reason = f"{type(error).__name__}: {str(error).strip().splitlines()[0][:200]}"
                self._raise_if_broken(root, shapes)
            else:
                cache.traces += private
                (cache.plans if private else self._shared).insert(0, plan)
                return
        cache.eager, cache.plans = True, []
        warnings.warn(
            f"{type(root).__name__} runs without compiling, which is much slower ({reason}). "
            "Do NumPy work in setup(), and use only TensorFlow operations in build_ methods.",
            RuntimeWarning,
            stacklevel=2,
        )

    def _raise_if_broken(self, root: Live, shapes: list[Any]) -> None:
        """Tell a plain bug, which fails eagerly too, from code that only cannot be traced."""
        example = getattr(root, "_example_inputs", None)
        if example is not None:
            self._build(root, *map(tf.constant, example(shapes)))

    def _plan(self, root: Live, specs: list[tf.TensorSpec]) -> tuple[_Plan, bool]:
        pinned: frozenset[str] = frozenset()
        try:
            reads = self._rehearse(root, specs, pinned)
        except Exception:
            # Some number is needed as plain Python, as in range(self.k). Pin as few as will do.
            reads = self._rehearse(root, specs, None)
            walk = Walk(reads, None)
            walk.visit(root)
            pinned = frozenset(walk.liftable)
            for name in sorted(pinned):
                with contextlib.suppress(Exception):
                    reads = self._rehearse(root, specs, pinned - {name})
                    pinned -= {name}
        walk = Walk(reads, pinned)
        walk.visit(root)

        def traced(*tensors: tf.Tensor) -> list[tf.Tensor]:
            state = iter(tensors[len(specs) :])
            stand_in = Walk(reads, pinned, lambda _: next(state)).visit(root)
            return [tf.identity(t) for t in self._build(stand_in, *tensors[: len(specs)])]

        function = trace(traced, [*specs, *map(_spec, walk.leaves)])
        after = Walk(reads, pinned)
        after.visit(root)
        if after.key != walk.key:
            raise ValueError("building the graph changes the object")
        shapes = [tuple(spec.shape) for spec in specs]
        return _Plan(
            reads, pinned, walk.key, function, shapes, _executor_for(function)
        ), walk.private

    def _rehearse(
        self, root: Live, specs: list[tf.TensorSpec], pinned: frozenset[str] | None
    ) -> dict[type, tuple[str, ...]]:
        """Build a graph that is never run, to learn which attributes ``build`` reads."""
        found: dict[type, tuple[str, ...]] = {type(root): ()}

        def placeholder(value: Any) -> tf.Tensor:
            return tf.compat.v1.placeholder(value.dtype, [None] * len(value.shape))

        def rehearsal(*inputs: tf.Tensor) -> None:
            stand_in = Walk(None, pinned, placeholder).visit(root)
            with recording() as reads:
                self._build(stand_in, *inputs)
            found.update({kind: state_names(kind, names) for kind, names in reads.items()})

        trace(rehearsal, specs)
        return found


def in_chunks(call: Callable[[Array], list[tf.Tensor]], X: Array, size: int = 1024) -> list[Array]:
    """Apply a row-wise graph to any number of rows in bounded memory."""
    if len(X) <= size:
        return [tensor.numpy() for tensor in call(X)]
    parts = [in_chunks(call, X[start : start + size], size) for start in range(0, len(X), size)]
    return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]
