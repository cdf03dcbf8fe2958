"""The wrapper of the models that the library builds: it also warps outputs and thins big data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from .._checks import Array
from ..domain import Domain
from ..models._default_engine import DefaultEngine
from ..models._default_gpr import DefaultGPR
from ..models._engine import Data
from ..models._fitting import fit
from ._scaler import DataScaler
from ._warps import Warp

MOST_ROWS = 800
MOST_FITTED_ROWS = 256


class AdaptiveScaler(DataScaler):
    """Chooses among the warps that ``candidates(y)`` offers, by the model's evidence.

    Beyond ``MOST_ROWS`` observations, the model keeps a subset that is densest around the points
    in ``_focus``, so its cost stops growing.
    """

    def __init__(
        self, domain: Domain, candidates: Callable[[Array], list[Warp]] | None = None
    ) -> None:
        self._candidates = candidates
        self._choice: int | None = None
        self._warm: dict[int, Array] = {}
        self._fitted_size = self._compared_size = 0
        self._focus = np.empty((0, domain.size))
        self._grid = domain._grid
        empty = Data.of(self._focus, np.empty((0, 1)))
        super().__init__(DefaultGPR(domain, empty), normalize_Y=True)

    @property
    def Y(self) -> Array:
        if not self._stands_in and len(self._data) and self._needs_fit:
            self._refresh()  # a fit may change the warp
        return super().Y

    def _warped(self) -> Data:
        y = self._data.Y[:, 0]
        self._warps = self._candidates(y) if self._candidates and len(y) > 3 else [Warp()]
        if self._choice is None or self._choice >= len(self._warps) or len(self._warps) == 1:
            self._choice, self._current = None, Warp()
        else:
            self._current = self._warps[self._choice]
        return _apply(self._current, self._data)

    def _unwarp(self, values: Array) -> Array:
        return self._current.backward(values)

    def _push(self) -> None:
        self._rows = self._thin(MOST_ROWS)
        super()._push()
        # Several equal best values are a plateau. Seek a clear gain, not one more point on it.
        y = self._data.Y[self._eligible, 0]
        tied = self._data.X[self._eligible][y == y.min(initial=np.inf)]
        self._margin = 0.3 * float(self._spread[0]) if np.any(tied != tied[:1]) else 0.0

    def _scaled(self, data: Data) -> Data:
        return super()._scaled(data[self._rows])

    def _thin(self, most: int) -> Array:
        """Rows to keep: the latest, the lowest, those nearest the focus, and some from all over."""
        size = len(self._data)
        if size <= most:
            return np.arange(size)
        lowest = np.argsort(self._data.Y[:, 0], kind="stable")
        focus = self._focus if len(self._focus) else self._data.X[lowest[:1]]
        features = self.wrapped.kernel.features
        scales = np.minimum(self._lengthscales_now(), 1.0)[features.column]
        Z, centres = (features.of_array(X) / scales for X in (self._data.X, focus))
        nearest = np.argsort(cdist(Z, centres).min(axis=1), kind="stable")
        # Without the latest rows, the model would repeat its mistakes.
        latest = np.arange(size - most // 8, size)
        anywhere = np.argsort(np.arange(size) * 0.6180339887498949 % 1)
        order = np.concatenate([latest, nearest[: most // 3], lowest[: most // 4], anywhere[:most]])
        return np.sort(order[np.sort(np.unique(order, return_index=True)[1])[:most]])

    def _lengthscales_now(self) -> Array:
        if isinstance(self._engine, DefaultEngine):
            return np.exp(self._engine.theta[:-3])
        return np.ones(self._grid.size)

    def _fit(self) -> None:
        size, engine = len(self._data), self._engine
        if not isinstance(engine, DefaultEngine):  # the user has changed the model
            super()._fit()
            return
        # With much data, a few more rows hardly move the parameters.
        if self._restarts is None and 0 < size - self._fitted_size < min(size / 50, 8):
            return
        choices, rows = self._contenders(), self._thin(MOST_FITTED_ROWS + 2 * self._grid.size)
        tolerance, effort = 1e-2 if self._restarts is None else 1e-6, 1 if self._fits else 3
        scores = {}
        for choice in choices:
            warp = self._warps[choice]
            engine.use(self._scaled_like(_apply(warp, self._data), rows))
            loss, self._warm[choice] = fit(engine, self._starts(choice), tolerance, effort)
            slopes = np.sort(np.log(warp.slope(self._data.Y[rows, 0]) / self._spread))
            # Warps are centred on the best value, so its own slope would be a free bonus.
            scores[choice] = loss - slopes[:-1].sum() - slopes[-2:][0]
        best = min(scores, key=lambda choice: np.nan_to_num(scores[choice], nan=np.inf))
        as_pushed = choices == [self._choice] and len(rows) == size
        self._choice, self._fitted_size = best, size
        self._adopt_fit(scores[best], self._warm[best])
        if not as_pushed:
            self._push()

    def _contenders(self) -> list[int]:
        """The current warp; now and then its neighbours too; at first, all."""
        size, choices = len(self._data), list(range(len(self._warps)))
        if self._choice is not None and self._restarts is None:
            due = abs(size - self._compared_size) >= max(4, size / 20)
            choices = [i for i in choices if abs(i - self._choice) <= due]
        if not self._sees_noise():  # flattening a well pays only where noise hides its floor
            choices = [i for i in choices if self._warps[i].scale > 0 or i == self._choice]
        if len(choices) > 1:
            self._compared_size = size
        return choices

    def _sees_noise(self) -> bool:
        return self._engine.theta[-2] > -7 or self._engine.data.known.mean() > np.exp(-7)

    def _starts(self, choice: int) -> list[Array]:
        engine = self._engine
        centre = engine.fresh_start(engine.theta, None)
        if self._restarts is not None:
            return [
                centre,
                *(engine.fresh_start(centre, self._generator) for _ in range(self._restarts - 1)),
            ]
        if choice != self._choice and self._choice is not None:
            return [self._warm.get(choice, engine.theta)]
        if self._fits % 4 != 2 and self._fits:
            return [engine.theta]
        # "Noisy and smooth" and "exact and rough" are separate optima, so try the other one.
        contrary = centre.copy()
        contrary[-2] = -16.0 if self._sees_noise() else -3.0
        return [engine.theta, contrary]

    def _scaled_like(self, data: Data, rows: Array) -> Data:
        """Some rows, scaled exactly as the rows that the model keeps would be."""
        kept = self._scaled(data)
        return kept if len(rows) == len(self._data) else self._in_model_units(data[rows])


def _apply(warp: Warp, data: Data) -> Data:
    return replace(data, Y=warp.forward(data.Y), known=data.known * warp.slope(data.Y[:, 0]) ** 2)
