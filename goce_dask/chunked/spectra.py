"""Welch spectra as sums over chunks.

Stretches start on a fixed grid of GPS time, and each belongs to the chunk that holds its first epoch,
so the estimate does not depend on the chunks.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from goce_dask.chunked.overlap import Window
from goce_dask.chunked.segments import flat, segments, usable_rows
from goce_dask.numerics.gpstime import SECOND

BAND = (5e-3, 0.1)
"""GOCE's measurement band in Hz."""

_BRIDGED_STEPS = 10


@dataclass(frozen=True)
class Spectrum:
    """One-sided power spectral densities, summed over `count` stretches. Spectra add."""

    frequencies: np.ndarray
    power: np.ndarray
    count: int

    def __add__(self, other: "Spectrum") -> "Spectrum":
        return Spectrum(self.frequencies, self.power + other.power, self.count + other.count)

    @property
    def density(self) -> np.ndarray:
        """Mean power per Hz, (frequency, column); NaN if no stretch was long enough."""
        return self.power / self.count if self.count else np.full_like(self.power, np.nan)

    def in_band(self, band: tuple[float, float] = BAND) -> np.ndarray:
        """The root of each column's mean density in a band, per √Hz."""
        inside = (self.frequencies >= band[0]) & (self.frequencies <= band[1])
        return np.sqrt(self.density[inside].mean(axis=0)) if inside.any() else self.power[0] * np.nan


@dataclass(frozen=True)
class Welch:
    """Hann windows of `length` epochs that overlap by half, each less its line."""

    length: int
    step: float
    tapered_line: bool = False
    """Fit the line under the window too. Else loud high frequencies leak through it into the lowest bins."""

    @classmethod
    def fitting(cls, epochs: int, step: float, longest: int = 4096) -> "Welch":
        """With the longest window of which a series holds about eight."""
        return cls(min(longest, 1 << max((epochs // 8).bit_length() - 1, 4)), step)

    @property
    def overlap(self) -> float:
        """Seconds."""
        return 1.01 * (self.length + 2 * _BRIDGED_STEPS) * self.step

    def stretches(
        self, window: Window, values: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first times and the transforms (stretch, column, frequency) of the chunk's stretches.

        `values` and `wanted` have a row per epoch of the window. Up to ten rows that are missing, unwanted
        or NaN are bridged. A transform's squared size is its stretch's power spectral density.
        """
        time, hop, columns = window.epochs["time"], round(self.length / 2 * self.step * SECOND), flat(values)
        times, pieces = [np.empty(0, np.int64)], [np.empty((0, columns.shape[1], self.length))]
        known = wanted & usable_rows(time, values)
        for segment in segments(time, known, (_BRIDGED_STEPS + 1.5) * self.step, self.step):
            starts = np.flatnonzero(np.diff(segment.time // hop)) + 1
            owners = np.maximum.accumulate(segment.rows)[starts]
            own = (owners >= window.core.start) & (owners < window.core.stop)
            starts = starts[own & (starts + self.length <= len(segment))]
            if len(starts):
                views = np.lib.stride_tricks.sliding_window_view(segment.bridge(columns), self.length, axis=0)
                times.append(segment.time[starts])
                pieces.append(views[starts])
        data = np.concatenate(pieces)
        line = np.linspace(-1, 1, self.length)
        taper = np.hanning(self.length + 1)[:-1]
        weights = taper if self.tapered_line else np.ones(self.length)
        line -= weights @ line / weights.sum()
        data -= (data @ weights / weights.sum())[..., np.newaxis]
        data -= (data @ (weights * line) / (weights @ line**2))[..., np.newaxis] * line
        data *= taper * np.sqrt(2 * self.step / (taper @ taper))
        return np.concatenate(times), fft.rfft(data)

    def total(self, transforms: np.ndarray) -> Spectrum:
        power = (transforms.real**2 + transforms.imag**2).sum(axis=0).T
        power[[0, -1]] /= 2
        return Spectrum(fft.rfftfreq(self.length, self.step), power, len(transforms))

    def spectrum(self, window: Window, values: np.ndarray, wanted: np.ndarray) -> Spectrum:
        """This chunk's part of the spectrum of each column."""
        return self.total(self.stretches(window, values, wanted)[1])
