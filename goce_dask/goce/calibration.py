"""Algorithms 8 and 9: the two stages of the gradiometer calibration. Each epoch stands alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.overlap import Window, core_of
from goce_dask.chunked.variables import Flag, schema
from goce_dask.goce.stage import ACCELERATIONS, Series, flag, stage
from goce_dask.numerics.gpstime import instant
from goce_dask.numerics.jit import fast_kernel, inline
from goce_dask.settings import ConfigLike, goce, load_config

Modes = tuple[np.ndarray, np.ndarray]
"""Differential and common mode, each (n, pair, axis)."""


@dataclass(frozen=True)
class Shakings:
    times: np.ndarray
    matrices: np.ndarray

    @classmethod
    def of(cls, settings: goce.Calibration) -> "Shakings":
        times = np.array([instant(entry.time) for entry in settings.shaking], np.int64)
        return cls(times, np.array([entry.matrices for entry in settings.shaking]).reshape(-1, 3, 6, 6))

    def apply(self, time: np.ndarray, differential: np.ndarray, common: np.ndarray) -> Modes:
        """Algorithm 8. Matrices are linear in time between shakings, and held before and after them."""
        if not len(self.times):
            return differential, common
        result = np.empty_like(differential), np.empty_like(common)
        _shaking(time, differential, common, self.times, self.matrices, *result)
        return result


@dataclass(frozen=True)
class Intervals:
    """The science-mode calibration. Arrays run over intervals, then over their start and stop."""

    times: np.ndarray
    matrices: np.ndarray
    quadratic: np.ndarray
    coupling: np.ndarray
    misalignment: np.ndarray

    @classmethod
    def of(cls, settings: goce.Calibration) -> "Intervals":
        times = np.array([(instant(e.start), instant(e.stop)) for e in settings.science], np.int64)
        names = ("matrices", "quadratic", "coupling", "misalignment")
        return cls(
            times.reshape(-1, 2), *(np.array([getattr(e, n) for e in settings.science]) for n in names)
        )

    def covering(self, time: np.ndarray) -> Iterator[tuple[int, slice, np.ndarray]]:
        """Each interval with epochs: its number, its rows, and how far through it each row is.

        Both ends belong to an interval; where two meet, the instant belongs to the later.
        """
        firsts, ends = (
            np.searchsorted(time, self.times[:, 0]),
            np.searchsorted(time, self.times[:, 1], "right"),
        )
        ends[:-1] = np.minimum(ends[:-1], firsts[1:])
        for number in np.flatnonzero(ends > firsts).tolist():
            rows, (start, stop) = slice(firsts[number], ends[number]), self.times[number]
            yield number, rows, (time[rows] - start) / (stop - start)

    def outside(self, time: np.ndarray) -> np.ndarray:
        """The epochs that no interval covers, if there are intervals at all."""
        outside = np.full(len(time), len(self.times) > 0)
        for _, rows, _ in self.covering(time):
            outside[rows] = False
        return outside

    def apply(
        self, time: np.ndarray, differential: np.ndarray, common: np.ndarray, angular_acceleration: np.ndarray
    ) -> None:
        """Algorithm 9, in place."""
        for n, rows, share in self.covering(time):
            terms = np.concatenate([self.matrices[n], self.quadratic[n], self.coupling[n]], axis=-1)
            terms[1] -= terms[0]
            _science(share, differential[rows], common[rows], angular_acceleration[rows], terms)


@inline
def _modes(differential: np.ndarray, common: np.ndarray, n: int, pair: int) -> tuple[float, ...]:
    d, c = differential, common
    return d[n, pair, 0], d[n, pair, 1], d[n, pair, 2], c[n, pair, 0], c[n, pair, 1], c[n, pair, 2]


@fast_kernel
def _shaking(
    time: np.ndarray,
    differential: np.ndarray,
    common: np.ndarray,
    times: np.ndarray,
    matrices: np.ndarray,
    new_differential: np.ndarray,
    new_common: np.ndarray,
) -> None:
    after = 0
    for n in range(len(time)):
        while after < len(times) and times[after] <= time[n]:
            after += 1
        a, b = max(after - 1, 0), min(after, len(times) - 1)
        share = (time[n] - times[a]) / (times[b] - times[a]) if b > a else 0.0
        for pair in range(3):
            x = _modes(differential, common, n, pair)
            for row in range(6):
                first, second = 0.0, 0.0
                for column in range(6):
                    first += matrices[a, pair, row, column] * x[column]
                    second += matrices[b, pair, row, column] * x[column]
                if row < 3:
                    new_differential[n, pair, row] = first + share * (second - first)
                else:
                    new_common[n, pair, row - 3] = first + share * (second - first)


@fast_kernel
def _science(
    share: np.ndarray, differential: np.ndarray, common: np.ndarray, angular: np.ndarray, terms: np.ndarray
) -> None:
    """Eq. 69. `terms` is [M | K | W] at the start, then its change up to the stop."""
    for n in range(len(share)):
        for pair in range(3):
            m = _modes(differential, common, n, pair)
            first = (m[3] + m[0]) ** 2, (m[4] + m[1]) ** 2, (m[5] + m[2]) ** 2
            second = (m[3] - m[0]) ** 2, (m[4] - m[1]) ** 2, (m[5] - m[2]) ** 2
            x = m + first + second + (angular[n, 0], angular[n, 1], angular[n, 2])
            for row in range(6):
                start, change = 0.0, 0.0
                for column in range(15):
                    start += terms[0, pair, row, column] * x[column]
                    change += terms[1, pair, row, column] * x[column]
                if row < 3:
                    differential[n, pair, row] = start + share[n] * change
                else:
                    common[n, pair, row - 3] = start + share[n] * change


def calibrate_shaking(
    accelerations: Series, config: ConfigLike = None, *, chunk_size: int | None = None
) -> xr.Dataset:
    """Algorithm 8: `acc_differential` and `acc_common` times the inverse calibration matrices (Eq. 53)."""
    config = load_config(config)
    kernel = partial(_calibrate_shaking, Shakings.of(config.calibration))
    inputs = {"accelerations": (accelerations, ACCELERATIONS)}
    return stage(kernel, inputs, schema(*ACCELERATIONS), 0, config, chunk_size)


def _calibrate_shaking(shakings: Shakings, window: Window) -> Block:
    rows = core_of(window)
    modes = shakings.apply(rows["time"], rows["acc_differential"], rows["acc_common"])
    return dict(zip(ACCELERATIONS, modes, strict=True))


def calibrate_science(
    accelerations: Series, rates: Series, config: ConfigLike = None, *, chunk_size: int | None = None
) -> xr.Dataset:
    """Algorithm 9: the science-mode calibration (Eq. 69), with `angular_acceleration` from `rates`."""
    config = load_config(config)
    kernel = partial(_calibrate_science, Intervals.of(config.calibration))
    inputs = {"accelerations": (accelerations, ACCELERATIONS), "rates": (rates, ["angular_acceleration"])}
    return stage(kernel, inputs, schema(*ACCELERATIONS), 0, config, chunk_size)


def _calibrate_science(intervals: Intervals, window: Window) -> Block:
    rows = core_of(window)
    differential, common = rows["acc_differential"].copy(), rows["acc_common"].copy()
    intervals.apply(rows["time"], differential, common, rows["angular_acceleration"])
    flags = flag(intervals.outside(rows["time"]), Flag.NO_SCIENCE_CALIBRATION)
    return {"acc_differential": differential, "acc_common": common, "flags": flags}
