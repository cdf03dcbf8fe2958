"""The wrapper of the models that the library builds: it also warps outputs and thins big data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from .._checks import Array
from .._tune import T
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

    Beyond ``MOST_ROWS`` observations, the model keeps those around the points in ``_focus``
    and a thinner sample of the rest, so its cost stops growing.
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

    def _scaled(self, data: Data) -> Data:
        return super()._scaled(data[self._rows])

    def _thin(self, most: int) -> Array:
        """Rows to keep: the nearest to the focus, then ever fewer with growing distance."""
        size = len(self._data)
        if size <= most:
            return np.arange(size)
        focus = self._focus[:32] if len(self._focus) else self._data.X[[np.argmin(self._data.Y)]]
        scales = self._lengthscales_now()
        features = self.wrapped.kernel.features
        Z, centres = (features.of_array(X) / scales[features.column] for X in (self._data.X, focus))
        ranks = np.argsort(
            cdist(Z, centres[:1] if self._candidates else centres).min(axis=1), kind="stable"
        )
        best = np.argmin(cdist(centres, Z), axis=1)
        near = most // T("near", 2)
        # Ranks grow geometrically, so each shell around the focus has its share.
        growing = near * (size / near) ** np.linspace(0, 1, most // 4, endpoint=False)
        anywhere = np.argsort(np.arange(size) * 0.6180339887498949 % 1)
        order = np.concatenate([best, ranks[:near], ranks[growing.astype(int)], anywhere[:most]])
        return np.sort(order[np.sort(np.unique(order, return_index=True)[1])[:most]])

    def _lengthscales_now(self) -> Array:
        if isinstance(self._engine, DefaultEngine):
            return np.exp(self._engine.theta[:-3])
        return np.ones(self._grid.size)

    def _fit(self) -> None:
        size, engine = len(self._data), self._engine
        if not isinstance(engine, DefaultEngine):  # the user has changed the model
            return super()._fit()
        # With much data, a few more rows hardly move the parameters.
        if self._restarts is None and 0 < size - self._fitted_size < min(size / T("skip", 50), 50):
            return None
        choices = [self._choice] if self._choice is not None else []
        overdue = abs(size - self._compared_size) >= max(T("every", 4), size / T("everyfrac", 20))
        if not choices or self._restarts is not None:
            choices = list(range(len(self._warps)))
        elif overdue:
            reach = T("reach", 1)
            choices = [i for i in range(len(self._warps)) if abs(i - choices[0]) <= reach]
        if T("gate", 0) and engine.theta[-2] < T("gate", 0):
            choices = [i for i in choices if self._warps[i].scale > 0 or i == self._choice]
        if len(choices) > 1:
            self._compared_size = size
        rows = self._thin(MOST_FITTED_ROWS + 2 * self._grid.size)
        centre = engine.fresh_start(engine.theta, None)
        scores = {}
        for choice in choices:
            warp = self._warps[choice]
            data = self._scaled_like(_apply(warp, self._data), rows)
            engine.use(data)
            starts = [
                engine.theta if choice == self._choice else self._warm.get(choice, engine.theta)
            ]
            if self._restarts is not None:
                starts = [
                    centre,
                    *(engine.fresh_start(centre, self._rng) for _ in range(self._restarts - 1)),
                ]
            elif (
                self._fits
                and self._fits % T("fresh", 8) == T("fresh", 8) - 2
                and choice == choices[0 if self._choice is None else choices.index(self._choice)]
            ):
                start = centre.copy()
                if T("alt", 1):
                    start[-2] = -3.0 if engine.theta[-2] < -7 else -16.0
                starts.append(start)
            loss, self._warm[choice] = fit(
                engine,
                starts,
                T("tol", 1e-2) if self._restarts is None else 1e-6,
                1 if self._fits else 3,
            )
            slopes = np.log(warp.slope(self._data.Y[rows, 0]) / self._spread)
            scores[choice] = (
                loss - slopes.sum() + T("dropbest", 0.0) * (slopes.max() - np.median(slopes))
            )
        best = min(scores, key=lambda choice: np.nan_to_num(scores[choice], nan=np.inf))
        as_pushed = choices == [self._choice] and len(rows) == size
        self._choice, self._fitted_size = best, size
        self._adopt_fit(scores[best], self._warm[best])
        return None if as_pushed else self._push()

    def _scaled_like(self, data: Data, rows: Array) -> Data:
        """Some rows, scaled exactly as the rows that the model keeps would be."""
        kept = self._scaled(data)
        if len(rows) == len(self._data):
            return kept
        data = data[rows]
        return replace(
            data, Y=(data.Y - self._location) / self._spread, known=data.known / self._spread**2
        )


def _apply(warp: Warp, data: Data) -> Data:
    return replace(data, Y=warp.forward(data.Y), known=data.known * warp.slope(data.Y[:, 0]) ** 2)
