"""Potential and tensor at many points of a low orbit, from grids in fixed layers of radius.

Which layer serves a point depends on that point alone, so no result depends on the chunks. A point
outside all layers takes the exact path.
"""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import isqrt
from typing import Any

import numpy as np

from goce_dask.earth.harmonics import functionals
from goce_dask.earth.harmonics.functionals import Functional
from goce_dask.earth.harmonics.shell import Shell

PRECISION = 1e-6
"""What can be relied on, as a share of the signal above degree 2."""

_LAYERS = 6505e3 + 80e3 * np.arange(7)  # m. GOCE stayed within the second, from 255 down to 224 km
_DEGREES, _FEWEST_POINTS = range(61, 721), 100_000
_KEPT_BYTES = 300e6

_GRIDS: OrderedDict[tuple[bytes, int], np.ndarray] = OrderedDict()
_BUILDING = threading.Lock()


def pays(points: float, max_degree: int, choice: str = "auto") -> bool:
    """Whether to use grids for so many points in all. `choice` is the setting `earth.synthesis`."""
    if choice == "auto":
        return points >= _FEWEST_POINTS and max_degree in _DEGREES
    return choice == "grid" and 2 < max_degree <= _DEGREES[-1]


@lru_cache(maxsize=16)
def _shell(quantity: str, max_degree: int, radius: float, layer: int) -> Shell:
    axes = functionals.derivatives(quantity, max_degree)
    return Shell(max_degree + len(axes[0]), len(axes), *(_LAYERS[layer : layer + 2] / radius).tolist())


def _by_layer(points: np.ndarray) -> Iterator[tuple[int | None, slice | np.ndarray]]:
    """Each layer with points, or None for those outside, and their rows."""
    squares, edges = np.einsum("ij,ij->i", points, points), _LAYERS**2
    lowest, highest = np.searchsorted(edges, [squares.min(initial=np.inf), squares.max(initial=0)])
    if lowest == highest and np.isfinite(squares.sum()):
        yield (int(lowest) - 1 if 0 < lowest < len(edges) else None), slice(None)
        return
    layers = np.searchsorted(edges, squares) % len(edges)
    for layer in np.unique(layers).tolist():
        yield (layer - 1 if layer else None), np.flatnonzero(layers == layer)


@dataclass(frozen=True)
class Synthesis:
    """One quantity of the series C - iS. It pickles small, and a process's threads share its grids."""

    quantity: str
    series: np.ndarray
    gm: float
    radius: float
    gridded: bool

    def __getstate__(self) -> dict[str, object]:
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return state | {"series": self.series[np.tril_indices(len(self.series))]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        series = np.zeros((isqrt(2 * len(state["series"])),) * 2, complex)
        series[np.tril_indices(len(series))] = state["series"]
        vars(self).update(state, series=series)

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        """The values at Earth-fixed positions (n, 3)."""
        if not self.gridded:
            return self._exact(positions)
        points = functionals.checked_positions(positions, self.radius)
        values = np.empty((len(points), *functionals.SHAPES[self.quantity]))
        for layer, rows in _by_layer(points):
            if layer is None:
                values[rows] = self._exact(points[rows])
                continue
            shell = _shell(self.quantity, len(self.series) - 1, self.radius, layer)
            found = shell.interpolate(
                self._grid(shell, layer), np.divide(points[rows], self.radius, order="C")
            )
            values[rows] = functionals.completed(self.quantity, found)
            if self._bulk:
                values[rows] += self._bulk(points[rows])
        return values

    @cached_property
    def _exact(self) -> Functional:
        return Functional.of(self.quantity, self.series, self.gm, self.radius)

    @cached_property
    def _bulk(self) -> Functional | None:
        """The central term and the flattening, whose rounding on a grid would drown the rest."""
        low = self.series[:3, :3]
        large = np.abs(low).max() > 10 * np.abs(self.series[3:]).max()
        return Functional.of(self.quantity, low, self.gm, self.radius) if large else None

    @cached_property
    def _key(self) -> bytes:
        return hashlib.blake2b(
            repr((self.quantity, self.gm, self.radius)).encode() + self.series.tobytes()
        ).digest()

    def _grid(self, shell: Shell, layer: int) -> np.ndarray:
        key = self._key, layer
        with _BUILDING:
            if key not in _GRIDS:
                while len(_GRIDS) > 1 and sum(grid.nbytes for grid in _GRIDS.values()) > _KEPT_BYTES / 2:
                    _GRIDS.popitem(last=False)
                series = self.series.copy()
                series[:3] *= self._bulk is None
                _GRIDS[key] = shell.synthesize(
                    functionals.components(self.quantity, series, self.gm, self.radius)
                )
            _GRIDS.move_to_end(key)
            return _GRIDS[key]


class Adjoint:
    """The transpose of a `Synthesis`, summed over any number of calls. Each thread needs its own."""

    def __init__(self, quantity: str, max_degree: int, gm: float, radius: float, gridded: bool) -> None:
        self._quantity, self._sizes, self._gridded = quantity, (max_degree, gm, radius), gridded
        self._total = np.zeros((max_degree + 1,) * 2, complex)
        self._grids: dict[Shell, np.ndarray] = {}
        self._unit = 0.0  # brings the values near 1, to stay within the range of single precision

    def add(self, positions: np.ndarray, values: np.ndarray) -> None:
        """Finite values, shaped like those of the synthesis, at Earth-fixed positions (n, 3)."""
        max_degree, _, radius = self._sizes
        for layer, rows in _by_layer(positions) if self._gridded else [(None, slice(None))]:
            if layer is None:
                self._total += functionals.adjoint(
                    self._quantity, positions[rows], values[rows], *self._sizes
                )
                continue
            shell = _shell(self._quantity, max_degree, radius, layer)
            if shell not in self._grids:
                self._grids[shell] = np.zeros(shell.shape, np.float32)
            if self._unit or (size := float(np.abs(values).max())):
                self._unit = self._unit or size
                weights = functionals.completed_adjoint(self._quantity, values[rows]) / self._unit
                shell.spread(self._grids[shell], np.divide(positions[rows], radius, order="C"), weights)

    def result(self) -> np.ndarray:
        """The derivatives by C, less i times those by S."""
        while self._grids:
            shell, grid = self._grids.popitem()
            sums = shell.analyse(grid) * self._unit
            self._total += functionals.components_adjoint(self._quantity, sums, *self._sizes[1:])
        return self._total
