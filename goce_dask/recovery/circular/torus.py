"""Lumped coefficients of values along the track: a 2-D FFT on the torus, or a 1-D FFT over a repeat cycle.

Values reach the grid by the transpose of local polynomial interpolation. So each counts once, a gap counts
as zero, and the grids of chunks add.
"""

from dataclasses import dataclass
from math import degrees, floor, gcd, pi

import numpy as np
from scipy import fft

from goce_dask.errors import DataError
from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.jit import inline, kernel
from goce_dask.recovery.circular.geometry import Geometry, orbit_axes, torus_angles
from goce_dask.recovery.observations import Arc

_POINTS = 8
_NODES_PER_WAVE = 4
_LEAST_FILLED = 0.7  # of a cycle (2.5.2)
_PHASE_ERROR = 0.7  # rad RMS, at the highest degree


@dataclass(frozen=True)
class Torus:
    """A grid over Λ and u (2.5.1)."""

    max_degree: int

    def grid(self, columns: int) -> np.ndarray:
        size = fft.next_fast_len(_NODES_PER_WAVE * (self.max_degree + _POINTS), real=True)
        return np.zeros((size, size, columns))

    def add(self, grid: np.ndarray, arc: Arc, values: np.ndarray) -> None:
        places = torus_angles(orbit_axes(arc)) * (len(grid) / (2 * pi))
        _spread_on_torus(grid, places, np.ascontiguousarray(values))

    def lumped(self, grid: np.ndarray) -> np.ndarray:
        """The sums of the values times e^(-i(ku + mΛ)), as (column, m, k). Negative k count from the end."""
        return fft.fft(fft.rfft(grid, axis=0)[: self.max_degree + 1], axis=1).transpose(2, 0, 1)


@dataclass(frozen=True)
class RepeatCycle:
    """A uniform motion that closes after so many revolutions and nodal days (2.5.2). Its grid is a ring."""

    max_degree: int
    revolutions: int
    days: int
    period: float
    origin: int
    """GPS nanoseconds."""
    angles: np.ndarray
    """u and Λ at the origin."""

    @classmethod
    def of(cls, geometry: Geometry, max_degree: int) -> "RepeatCycle":
        """The cycle that the track follows best, of those that resolve the degree and that the data fill."""
        origin = int(geometry.sample_times[len(geometry.sample_times) // 2])
        time = (geometry.sample_times - origin) / SECOND
        rough = np.outer(time, [geometry.u_rate, geometry.node_rate])
        angles = rough + np.unwrap(geometry.sample_angles - rough, axis=0)
        u_rate, node_rate = np.polyfit(time, angles, 1)[0]
        best, least = None, np.inf
        for days in range(1, floor(-node_rate * geometry.span / (2 * pi) / _LEAST_FILLED) + 1):
            revolutions = round(-days * u_rate / node_rate)
            if revolutions > 2 * max_degree and gcd(revolutions, days) == 1:
                left = angles - np.outer(time, [u_rate, -u_rate * days / revolutions])
                if (error := float(np.sqrt(left.var(axis=0).sum()))) < least:
                    period = 2 * pi * revolutions / u_rate
                    best, least = cls(max_degree, revolutions, days, period, origin, left.mean(axis=0)), error
        if best is not None and least * max_degree <= _PHASE_ERROR:
            return best
        reason = (
            f"it needs more than {2 * max_degree} revolutions, and data over {_LEAST_FILLED:.0%} of them"
            if best is None
            else f"the track strays by {degrees(least):.2g}° RMS from the nearest, {best.revolutions} "
            f"revolutions in {best.days} days, and {degrees(_PHASE_ERROR / max_degree):.2g}° are allowed"
        )
        raise DataError(
            f"The orbit has no repeat cycle for degree {max_degree}: {reason}. "
            "Use --method torus or iterative, or lower --max-degree."
        )

    def grid(self, columns: int) -> np.ndarray:
        highest = (self.max_degree + 1) * (self.revolutions + self.days)
        return np.zeros((fft.next_fast_len(_NODES_PER_WAVE * highest, real=True), columns))

    def add(self, grid: np.ndarray, arc: Arc, values: np.ndarray) -> None:
        places = (arc.time - self.origin) / SECOND * (len(grid) / self.period)
        _spread_on_ring(grid, places, np.ascontiguousarray(values))

    def lumped(self, grid: np.ndarray) -> np.ndarray:
        """As `Torus.lumped`, by Eq. 2.85."""
        m = np.arange(self.max_degree + 1)[:, np.newaxis]
        k = fft.ifftshift(np.arange(-self.max_degree, self.max_degree + 1))
        lines = fft.fft(grid.T)[:, k * self.revolutions - m * self.days]
        return lines * np.exp(-1j * (k * self.angles[0] + m * self.angles[1]))


_DENOMINATORS = np.array([np.prod([float(i - j) for j in range(_POINTS) if j != i]) for i in range(_POINTS)])


@inline
def _stencil(place: float, size: int, nodes: np.ndarray, weights: np.ndarray) -> None:
    """The nodes around a place on a ring, and their Lagrange weights."""
    first = floor(place) - _POINTS // 2 + 1
    x, node, before, after = place - first, first % size, 1.0, 1.0
    for i in range(_POINTS):
        nodes[i], weights[i] = node, before / _DENOMINATORS[i]
        node = node + 1 if node + 1 < size else 0
        before *= x - i
    for i in range(_POINTS - 1, -1, -1):
        weights[i] *= after
        after *= x - i


@kernel
def _spread_on_ring(grid: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    nodes, weights = np.empty(_POINTS, np.int64), np.empty(_POINTS)
    for t in range(len(places)):
        _stencil(places[t], len(grid), nodes, weights)
        for i in range(_POINTS):
            for column in range(values.shape[1]):
                grid[nodes[i], column] += weights[i] * values[t, column]


@kernel
def _spread_on_torus(grid: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    along, along_weights = np.empty(_POINTS, np.int64), np.empty(_POINTS)
    across, across_weights = np.empty(_POINTS, np.int64), np.empty(_POINTS)
    for t in range(len(places)):
        _stencil(places[t, 0], len(grid), along, along_weights)
        _stencil(places[t, 1], len(grid), across, across_weights)
        for i in range(_POINTS):
            for column in range(values.shape[1]):
                value = across_weights[i] * values[t, column]
                for j in range(_POINTS):
                    grid[across[i], along[j], column] += along_weights[j] * value
