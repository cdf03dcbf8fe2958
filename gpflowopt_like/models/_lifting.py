"""Splits an object's state into numbers, which a graph takes as inputs, and everything else."""

import contextlib
import copy
import numbers
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any

import numpy as np
import tensorflow as tf

_MISSING = object()
_NUMBERS = (float, tf.Tensor, tf.Variable, numbers.Real)
_reads: ContextVar[dict[type, set[str]] | None] = ContextVar("reads", default=None)


def is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == __name__.partition(".")[0]


class Live:
    """An object whose numeric attributes reach compiled graphs as inputs, never as constants."""

    _stands_in = False

    def __getattribute__(self, name: str) -> Any:
        reads = _reads.get()
        if reads is not None:
            reads.setdefault(type(self), set()).add(name)
        return object.__getattribute__(self, name)


@contextlib.contextmanager
def recording() -> Iterator[dict[type, set[str]]]:
    """Collect the names of the attributes that are read from `Live` objects, by class."""
    reads: dict[type, set[str]] = {}
    token = _reads.set(reads)
    try:
        yield reads
    finally:
        _reads.reset(token)


def state_names(kind: type, names: Any) -> tuple[str, ...]:
    """Those of ``names`` that hold state, not methods or properties."""
    return tuple(
        name
        for name in sorted(names)
        if not name.startswith("__")
        and not any(hasattr(vars(base).get(name), "__get__") for base in kind.__mro__)
    )


class _Identity:
    def __init__(self, value: object) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self.value is other.value

    def __hash__(self) -> int:
        return id(self.value)


class Walk:
    """One pass over the state that a graph reads.

    Args:
        reads: The attributes to follow, by class. None follows them all.
        pinned: Attributes of users' classes whose numbers must stay plain Python. None pins all.
        supply: If given, `visit` returns a stand-in whose numbers come from this.

    Attributes:
        leaves: The numbers and arrays met.
        key: All else. Two states with equal keys can use the same graph.
        private: Whether anything of the user's was met, so that the graph cannot be shared.
        liftable: The attributes of users' classes that hold numbers.
    """

    def __init__(
        self,
        reads: Mapping[type, tuple[str, ...]] | None,
        pinned: frozenset[str] | None,
        supply: Callable[[Any], tf.Tensor] | None = None,
    ) -> None:
        self.leaves: list[Any] = []
        self.key: list[Any] = []
        self.private = False
        self.liftable: set[str] = set()
        self._reads, self._pinned, self._supply = reads, pinned, supply
        self._seen: dict[int, tuple[int, Any]] = {}

    def visit(self, value: Any, owner: str | None = None, depth: int = 0) -> Any:
        if value is None or isinstance(value, bool | np.bool_ | str | bytes):
            self.key.append(value)
            return value
        if isinstance(value, _NUMBERS) or (
            isinstance(value, np.ndarray) and value.dtype.kind in "fiub"
        ):
            return self._number(value, owner)
        if id(value) in self._seen:
            position, stand_in = self._seen[id(value)]
            self.key.append(position)
            return stand_in
        if isinstance(value, Live):
            return self._live(value)
        if isinstance(value, list | tuple | dict) and depth < 6:
            return self._container(value, owner, depth + 1)
        if depth < 3 and _is_record(value):
            self.key.append(type(value))
            self.private |= not is_ours(type(value))
            state = self._container(vars(value), owner, depth + 1)
            if self._supply is not None:
                value = copy.copy(value)
                vars(value).update(state)
            return value
        self.key.append(_Identity(value))
        self.private = True
        return value

    def _number(self, value: Any, owner: str | None) -> Any:
        if owner is not None:
            self.liftable.add(owner)
            if self._pinned is None or owner in self._pinned:
                array = np.asarray(value)
                self.key.append((array.shape, array.dtype, array.tobytes()))
                return value
        if not tf.is_tensor(value):
            value = np.asarray(value, dtype=bool if getattr(value, "dtype", 0) == "bool" else float)
        kind = (
            value.dtype if tf.is_tensor(value) else tf.bool if value.dtype == bool else tf.float64
        )
        self.key.append((len(value.shape), kind.as_datatype_enum))
        self.leaves.append(value)
        return value if self._supply is None else self._supply(value)

    def _container(self, value: Any, owner: str | None, depth: int) -> Any:
        is_dict = isinstance(value, dict)
        self.key.append((type(value), tuple(value) if is_dict else len(value)))
        old = list(value.values() if is_dict else value)
        new = [self.visit(item, owner, depth) for item in old]
        if self._supply is None or all(a is b for a, b in zip(old, new, strict=True)):
            return value
        if is_dict:
            value = copy.copy(value)
            for name, item in zip(list(value), new, strict=True):
                value[name] = item
            return value
        return value._make(new) if hasattr(value, "_make") else type(value)(new)

    def _live(self, value: Live) -> Any:
        kind, state = type(value), vars(value)
        users = not is_ours(kind)
        self.private |= users
        self.key.append(kind)
        stand_in = value
        if self._supply is not None:
            stand_in = object.__new__(kind)
            vars(stand_in).update(state, _stands_in=True)
        self._seen[id(value)] = (len(self._seen), stand_in)
        if self._reads is None:
            names = state_names(kind, {*state, *dir(kind)})
        else:
            names = self._reads.get(kind, ())
        for name in names:
            item = state[name] if name in state else getattr(kind, name, _MISSING)
            if item is _MISSING or name == "_stands_in":
                self.key.append(None)
                continue
            item = self.visit(item, name if users else None)
            if self._supply is not None:
                vars(stand_in)[name] = item
        return stand_in


def _is_record(value: object) -> bool:
    """Whether this is a plain holder of attributes, such as a user's settings object."""
    if is_ours(type(value)):
        return getattr(value, "_feeds_graphs", False)
    opaque = isinstance(value, tf.Module | type(tf)) or callable(value)
    return hasattr(value, "__dict__") and not opaque
