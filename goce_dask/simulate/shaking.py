"""A calibration shaking, as lines for `Waves`: many at the top of the measurement band and one below it."""

import numpy as np

from goce_dask.simulate.signals import generator

Line = tuple[int, float, float, float]

_BAND, _LINES = (0.05, 0.1), 40
_SLOW = (1.1e-3, 1.5e-3)
_LINEAR, _ANGULAR = (3e-8, 5e-7), (1.5e-8, 3e-7)  # m/s² and rad/s² in each fast line, and in the slow one


def accelerations(seed: int) -> list[Line]:
    return _lines(generator(seed, "linear shaking"), (0, 1, 2), *_LINEAR)


def angles(seed: int, channels: tuple[int, ...]) -> list[Line]:
    lines = _lines(generator(seed, "angular shaking"), channels, *_ANGULAR)
    return [(channel, f, size / (2 * np.pi * f) ** 2, phase) for channel, f, size, phase in lines]


def _lines(random: np.random.Generator, channels: tuple[int, ...], fast: float, slow: float) -> list[Line]:
    """No two axes share a frequency, so that their effects can be told apart."""
    lines = []
    for channel in channels:
        places = (np.arange(_LINES) + random.random(_LINES)) / _LINES
        frequencies = [random.uniform(*_SLOW), *np.interp(places, (0, 1), _BAND)]
        for frequency, amplitude in zip(frequencies, [slow] + [fast] * _LINES, strict=True):
            lines.append((channel, frequency, amplitude, random.uniform(0, 2 * np.pi)))
    return lines
