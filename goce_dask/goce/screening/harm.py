"""How far an error in the rates spreads: what must be flagged where a fault cannot be taken out."""

import math

from goce_dask.goce import rate_filters, rate_smoother
from goce_dask.settings import Config

TOLERANCE = 5e-12
"""1/s². An error in the gradients that stays below this needs no flag."""

_RATES = (1.5e-4, 1.2e-3, 1.5e-4)  # rad/s; how much an error in the rate about each axis counts in GOCE


def of_rate_step(size: float, axis: int, config: Config) -> int:
    """Epochs to either side that a step of this many rad/s in the gradiometer's rate can spoil."""
    return _epochs(size * _RATES[axis], axis, config)


def of_angle_step(size: float, config: Config, step: float) -> int:
    """Epochs to either side that a step of this many rad in the trackers' attitude can spoil."""
    crossings = config.angular_rates.crossing_frequencies
    return max(_epochs(4.2 * size * crossings[axis] / step * _RATES[axis], axis, config) for axis in range(3))


def _epochs(error: float, axis: int, config: Config) -> int:
    settings = config.angular_rates
    if error <= TOLERANCE:
        return 0
    if settings.method == "smoother":
        longest = rate_smoother.reach(config)
        decay = rate_smoother.DECAY / longest
    else:
        crossing, longest = settings.crossing_frequencies[axis], rate_filters.reach(settings)
        order = max(settings.star_tracker_slope - settings.gradiometer_slope, 2)
        decay = 2 * math.pi * crossing * math.sin(math.pi / order)
    return math.ceil(min(math.log(2 * error / TOLERANCE) / decay, longest))
