"""Averaging a criterion over draws of the hyperparameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from .._checks import Array, Seed, brief, count
from ..models._hmc import draw_hyperparameters
from ..scaling import DataScaler
from ._base import Acquisition
from ._node import Node


class MCMCAcquisition(Acquisition):
    """The mean of ``acquisition`` over ``n_slices`` draws of its models' hyperparameters.

    The draws come from Hamiltonian Monte Carlo, started at each new fit, with an adapted step
    size. Give your own model priors: without them the draws can stray far.

    Attributes:
        operands: A copy of the criterion for each draw, with its own copy of the models.
    """

    def __init__(self, acquisition: Acquisition, n_slices: int, *, seed: Seed = None) -> None:
        if not isinstance(acquisition, Acquisition):
            raise TypeError(f"acquisition must be an Acquisition, got {brief(acquisition)}.")
        self._original, self._draws = acquisition, count("n_slices", n_slices)
        self._copies: list[Acquisition] = []
        self._twins: list[dict[int, Any]] = []
        self._drawn_for: Any = None
        self._copied_from: Any = None
        super().__init__(seed=seed)

    @property
    def models(self) -> list[DataScaler]:
        return self._original.models

    @property
    def operands(self) -> list[Acquisition]:
        self._ready()
        return self._copies

    def build_acquisition(self, Xcand: tf.Tensor) -> tf.Tensor:
        return tf.reduce_mean([copy._build_checked(Xcand) for copy in self._copies], axis=0)

    def build_log_acquisition(self, Xcand: tf.Tensor) -> tf.Tensor:
        return self._build_log_mean([copy.build_log_acquisition(Xcand) for copy in self._copies])

    def constraint_indices(self) -> Array:
        return self._original.constraint_indices()

    def __repr__(self) -> str:
        return f"MCMCAcquisition({self._original!r}, {self._draws})"

    def _children(self) -> Sequence[Acquisition]:
        return [self._original, *self._copies]

    def _leaves(self) -> list[Acquisition]:
        return self._original._leaves()

    def _column_count(self) -> int:
        return self._original._column_count()

    def _offers_log(self) -> bool:
        return self._original._offers_log()

    def _fit_models(self) -> None:
        self._original._fit_models()
        sources = self._original._all_models()
        engines = [source._engine.parameters for source in sources]
        if self._drawn_for is None or engines != self._drawn_for[0]:
            self._twins = [{id(s): s._twin() for s in sources} for _ in range(self._draws)]
            self._copies = [self._original._with_models(twins) for twins in self._twins]
            self._remember_settings()
        state = engines, [source._fit_version for source in sources]
        if state != self._drawn_for:
            for source in sources:
                draws = draw_hyperparameters(source._engine, self._draws, self._generator)
                for twins, theta in zip(self._twins, draws, strict=True):
                    twins[id(source)]._follow(source, theta)
            self._drawn_for = state
        self._pass_on_settings()
        for copy in self._copies:
            for node in copy._nodes():
                node._restarts = 0
            copy._fit_models()

    def _setup(self) -> None:
        self._remember_settings()

    def _remember_settings(self) -> None:
        self._copied_from = _Settings(self._original)

    def _pass_on_settings(self) -> None:
        """What the user has assigned to the criterion since reaches every copy."""
        for position, name, value in self._copied_from.changes(self._original):
            for copy in self._copies:
                setattr(list(copy._nodes())[position], name, value)
        self._remember_settings()

    def _calibrate(self, probes: Array) -> None:
        for copy in self._copies if self._averages_factors() else ():
            copy._calibrate(probes)
        if not self._averages_factors():
            super()._calibrate(probes)

    def _averages_factors(self) -> bool:
        return (
            self._offers_log()
            or type(self._original)._build_factor is not Acquisition._build_factor
        )

    def _build_factor(self, X: tf.Tensor) -> tf.Tensor:
        if not self._averages_factors():
            return super()._build_factor(X)
        return self._build_log_mean([copy._build_factor(X) for copy in self._copies])

    def _build_search(self, X: tf.Tensor) -> tf.Tensor:
        return self._build_factor(X) if self._averages_factors() else super()._build_search(X)

    @staticmethod
    def _build_log_mean(logs: list[tf.Tensor]) -> tf.Tensor:
        return tf.reduce_logsumexp(logs, axis=0) - np.log(len(logs))


class _Settings:
    """The attributes of a tree of criteria at one moment, apart from the base class's own."""

    def __init__(self, criterion: Acquisition) -> None:
        own = {
            *vars(Node),
            "_caches",
            "_own_rng",
            "_score_unit",
            "_score_signed",
            "_operand_weights",
            "_base_samples",
        }
        self.values = {
            (position, name): value.copy() if isinstance(value, np.ndarray) else value
            for position, node in enumerate(criterion._nodes())
            for name, value in vars(node).items()
            if name not in own
        }

    def changes(self, criterion: Acquisition) -> list[tuple[int, str, Any]]:
        def same(old: Any, new: Any) -> bool:
            arrays = isinstance(old, np.ndarray) and isinstance(new, np.ndarray)
            return (
                old.shape == new.shape and old.tobytes() == new.tobytes() if arrays else old is new
            )

        now = _Settings(criterion).values
        return [(*key, v) for key, v in now.items() if not same(self.values.get(key, self), v)]
