"""Shaking: a calibration's, as lines for `Waves`, and the short stretches of a rough flight."""

from functools import lru_cache
from math import comb

import numpy as np
from numpy.polynomial import Polynomial

from goce_dask.numerics.gpstime import SECOND
from goce_dask.simulate.goce import faults
from goce_dask.simulate.signals import Samples, Waves, generator

Line = tuple[int, float, float, float]

_BAND, _LINES = (0.05, 0.1), 40
_SLOW = (1.1e-3, 1.5e-3)
_LINEAR, _ANGULAR = (3e-8, 5e-7), (1.5e-8, 3e-7)  # m/s² and rad/s² in each fast line, and in the slow one
_STRETCH_BAND, _STRETCH_LINES, _SWELL_SECONDS = (0.055, 0.095), 4, 120
_SWELL = Polynomial([0, 0, 0, 0, 35, -84, 70, -20])  # from 0 to 1; three derivatives vanish at both ends


def accelerations(seed: int) -> list[Line]:
    return _lines(generator(seed, "linear shaking"), (0, 1, 2), *_LINEAR)


def angles(seed: int, channels: tuple[int, ...]) -> list[Line]:
    lines = _lines(generator(seed, "angular shaking"), channels, *_ANGULAR)
    return [(channel, f, size / (2 * np.pi * f) ** 2, phase) for channel, f, size, phase in lines]


def add_stretches(seed: int, samples: Samples, values: np.ndarray, *, angular: bool, order: int = 0) -> None:
    """Add to `values` (axis, sample) the linear accelerations, or the angles or a derivative of them."""
    for fault, rows in faults.among(seed, samples, "shaking"):
        shaken = samples.cut(samples.first + rows.start, samples.first + rows.stop)
        since, until = shaken.nanoseconds - fault.begin, fault.end - shaken.nanoseconds
        share = np.minimum(np.minimum(since, until) / (_SWELL_SECONDS * SECOND), 1)
        pace = np.where(since < until, 1, -1) / _SWELL_SECONDS
        for k in range(order + 1):  # the product rule
            envelope = fault.size * _SWELL.deriv(k)(share) * pace**k
            values[:, rows] += comb(order, k) * envelope * _stretch(seed, angular).at(shaken, order - k)


@lru_cache(maxsize=16)
def _stretch(seed: int, angular: bool) -> Waves:
    """Lines whose accelerations have an amplitude of one."""
    random, axes = generator(seed, "stretch of shaking", angular), np.repeat(range(3), _STRETCH_LINES)
    frequency, phase = random.uniform(*_STRETCH_BAND, len(axes)), random.uniform(0, 2 * np.pi, len(axes))
    amplitude = (2 * np.pi * frequency) ** (-2 if angular else 0)
    return Waves(np.zeros(3), np.zeros(3), np.column_stack([axes, frequency, amplitude, phase]))


def _lines(random: np.random.Generator, channels: tuple[int, ...], fast: float, slow: float) -> list[Line]:
    """No two axes share a frequency, so that their effects can be told apart."""
    lines = []
    for channel in channels:
        places = (np.arange(_LINES) + random.random(_LINES)) / _LINES
        frequencies = [random.uniform(*_SLOW), *np.interp(places, (0, 1), _BAND)]
        for frequency, amplitude in zip(frequencies, [slow] + [fast] * _LINES, strict=True):
            lines.append((channel, frequency, amplitude, random.uniform(0, 2 * np.pi)))
    return lines
