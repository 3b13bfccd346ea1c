"""How far an error in the rates spreads: what must be flagged where a fault cannot be taken out."""

import math
from collections.abc import Sequence

from goce_dask.goce.rates import filters, smoother
from goce_dask.settings import Config

TOLERANCE = 5e-12
"""1/s². An error in the gradients that stays below this needs no flag."""

_RATES = (1.5e-4, 1.2e-3, 1.5e-4)  # rad/s; how much an error in the rate about each axis counts in GOCE


def of_rate_step(size: float, axis: int, config: Config) -> int:
    """Epochs to either side that a step of this many rad/s in the gradiometer's rate can spoil."""
    return _epochs(size * _RATES[axis], axis, config)


def of_angle_step(sizes: Sequence[float], config: Config, step: float) -> int:
    """Epochs to either side that a step in the trackers' attitude, in rad about each axis, can spoil."""
    errors = (error_of_angle_step(size, axis, config, step) for axis, size in enumerate(sizes))
    return max(_epochs(error, axis, config) for axis, error in enumerate(errors))


def error_of_angle_step(size: float, axis: int, config: Config, step: float) -> float:
    """The error in the gradients at the step itself, in 1/s². The filter's peak is 2.1 times its crossing."""
    return 2 * _RATES[axis] * size * 2.1 * config.angular_rates.crossing_frequencies[axis] / step


def _epochs(error: float, axis: int, config: Config) -> int:
    settings = config.angular_rates
    if error <= TOLERANCE:
        return 0
    if settings.method == "smoother":
        longest = smoother.reach(config)
        decay = smoother.DECAY / longest
    else:
        crossing, longest = settings.crossing_frequencies[axis], filters.reach(settings)
        order = max(settings.star_tracker_slope - settings.gradiometer_slope, 2)
        decay = 2 * math.pi * crossing * math.sin(math.pi / order)
    return math.ceil(min(math.log(2 * error / TOLERANCE) / decay, longest))
