"""Ocean tides, and the non-tidal atmosphere and ocean. Coefficients are C - iS, packed degree by degree."""

import math
from dataclasses import dataclass

import numpy as np

from goce_dask.earth.tides.nodes import Stencil
from goce_dask.earth.timescales import DAY
from goce_dask.errors import DataError
from goce_dask.numerics.gpstime import iso

MAX_STEP = DAY // 4
"""Between de-aliasing sets: that of RL05. Later releases have half of it."""


def unpack(packed: np.ndarray) -> np.ndarray:
    """The series [n, m], without degrees 0 and 1: mass is conserved, and the origin is its centre."""
    size = math.isqrt(2 * len(packed))
    series = np.zeros((size, size), complex)
    series[np.tri(size, dtype=bool)] = packed
    series[:2], series[:, 0] = 0, series[:, 0].real * (np.arange(size) > 1)
    return series


@dataclass(frozen=True, eq=False)
class OceanTides:
    doodson: np.ndarray
    prograde: np.ndarray
    """C+ - iS+, (waves, terms)."""
    retrograde: np.ndarray
    """C- + iS-."""

    def series(self, phasors: np.ndarray) -> np.ndarray:
        """Equation 6.15 of the IERS Conventions (2010), from e^(iθ) of each wave."""
        turn = phasors[:, np.newaxis]
        return unpack((self.prograde * turn + self.retrograde * turn.conj()).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Dealiasing:
    time: np.ndarray
    """GPS nanoseconds, rising; at least two."""
    sets: np.ndarray
    """(time, terms)."""

    def add_field(self, total: np.ndarray, quantity: str, gps: np.ndarray, points: np.ndarray) -> None:
        """Add the field, linear in time between the sets. Epochs must be in order."""
        remedy = "Add files to tides.dealiasing_files; the last hours of a day need the next day's file."
        if (outside := (gps < self.time[0]) | (gps > self.time[-1])).any():
            raise DataError(
                f"{iso(gps[outside][0])} is outside the de-aliasing coefficients, which run from "
                f"{iso(self.time[0])} to {iso(self.time[-1])}. {remedy}"
            )
        before = np.minimum(np.searchsorted(self.time, gps, "right") - 1, len(self.time) - 2)
        start, stop = self.time[before], self.time[before + 1]
        if (gap := (stop - start > MAX_STEP) & (gps > start) & (gps < stop)).any():
            raise DataError(
                f"{iso(gps[gap][0])} is in a gap of the de-aliasing coefficients, from "
                f"{iso(start[gap][0])} to {iso(stop[gap][0])}. {remedy}"
            )
        used, part = np.union1d(before, before + 1), (gps - start) / (stop - start)
        stencil = Stencil(self.time[used], np.searchsorted(used, before), np.stack([1 - part, part]))
        stencil.add_field(total, quantity, (unpack(self.sets[index]) for index in used), points)
