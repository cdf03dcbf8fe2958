"""How a tree of criteria keeps up with its models."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._checks import Array, Seeded
from ..models._lifting import Live
from ..scaling import DataScaler


class Node(Live, Seeded):
    """A criterion as part of a tree: its models and columns, and when its ``setup`` is due."""

    _models: Sequence[DataScaler] = ()
    _restarts: int | None = None
    _most_columns: int | None = None
    _fewest_columns = 1
    _chunk = 1024
    _busy = False
    _setups = 0
    _stamp: Any = None
    _feasible: Array | None = None
    _score_offset: Any = None

    @property
    def models(self) -> list[DataScaler]:
        """The models, each wrapped in a `DataScaler`."""
        return list(self._models)

    def _children(self) -> Sequence[Any]:
        return ()

    def _nodes(self) -> Iterator[Any]:
        """This criterion and all below it, children first."""
        for child in self._children():
            yield from child._nodes()
        yield self

    def _leaves(self) -> list[Any]:
        """The criteria that own columns of ``Y``, in order."""
        return [leaf for child in self._children() for leaf in child._leaves()] or [self]

    def _column_count(self) -> int:
        return sum(model._outputs for model in self.models) or 1

    def _supply(self, models: Sequence[DataScaler]) -> None:
        columns = sum(model._outputs for model in models)
        if models and not self._fewest_columns <= columns <= (self._most_columns or columns):
            needs = (
                "one output" if self._most_columns else f"{self._fewest_columns} or more outputs"
            )
            raise ValueError(f"{type(self).__name__} needs {needs}, but its models have {columns}.")
        self._models = list(models)
        for model in models:
            model._restarts = self._restarts
            if self._own_rng is not None:
                model._own_rng = self._own_rng

    def _offer_seed(self, rng: np.random.Generator) -> None:
        for node in self._nodes():
            Seeded._offer_seed(node, rng)
            node._supply(node._models)

    def _with_models(self, twins: dict[int, Any]) -> Any:
        """A copy that uses other models, given by the ``id`` of ours."""

        def swap(value: Any) -> Any:
            if isinstance(value, Node):
                return value._with_models(twins)
            if type(value) in (list, tuple) and any(isinstance(v, Live) for v in value):
                return type(value)(map(swap, value))
            return value.copy() if isinstance(value, np.ndarray) else twins.get(id(value), value)

        twin = copy.copy(self)
        vars(twin).update({name: swap(value) for name, value in vars(self).items()}, _restarts=0)
        return twin

    def _require_models(self) -> None:
        for leaf in self._leaves():
            if not leaf.models:
                raise ValueError(
                    f"{type(leaf).__name__} has no model. Give it one, or hand it to a "
                    "BayesianOptimizer, which supplies the default."
                )

    def _fit_models(self) -> None:
        for child in self._children():
            child._fit_models()
        for model in self._models:
            model._restarts = self._restarts
            model._refresh()

    def _all_models(self) -> list[DataScaler]:
        return list({id(m): m for node in self._nodes() for m in node._models}.values())

    def _dials(self) -> list[Any]:
        """The settings that `setup` depends on."""
        return []

    def _freshness(self) -> list[Any]:
        nodes = [(node._setups, node._dials()) for node in self._nodes()]
        return [*nodes, *(model._version for model in self._all_models())]

    def _ready(self) -> None:
        """Fit if there is new data, then set up the constraints, then the objectives."""
        if self._busy or self._stands_in:
            return
        self._require_models()
        self._fit_models()
        if self._stamp == self._freshness():
            return
        if len({len(model._seen_X) for model in self.models}) > 1:
            raise ValueError("the models hold different numbers of rows. Use set_data(X, Y).")
        nodes = list(self._nodes())
        try:
            for node in nodes:
                node._busy, node._feasible, node._score_offset = True, None, None
                node._setups += 1
            constraints = [n for n in nodes if not n._children() and len(n.constraint_indices())]
            for node in constraints:
                node.setup()
            masks = [
                np.ravel(node.feasible_data_index())
                for node in self._leaves()
                if node in constraints
            ]
            for node in nodes:
                node._feasible = np.all(masks, axis=0) if masks else None
                if node not in constraints:
                    node.setup()
        finally:
            for node in nodes:
                node._busy = False
        for node in nodes:
            node._stamp = node._freshness()

    def _redraw(self) -> bool:
        """Renew the random numbers that are meant to change with each call, if any."""
        return any([child._redraw() for child in self._children()])  # noqa: C419

    def _chunk_size(self) -> int:
        return min(node._chunk for node in self._nodes())
