"""What the rate filters get where the data break off. All of it belongs to screening.

A spline through an outage of the star trackers amplifies their noise, so the gradiometer leads the way.
The short filters at a segment's end amplify noise and drift too. Where a fault made that end, or
either is large, the series is continued instead, and the whole filter runs over it.
"""

import numpy as np
from numpy.polynomial import legendre

from goce_dask.chunked.segments import stretches, widened
from goce_dask.goce.rates import filters, harm
from goce_dask.goce.rates.smoother import accumulated
from goce_dask.numerics import splines
from goce_dask.numerics.jit import fast_kernel
from goce_dask.numerics.quaternions import from_angles, load, multiply, store
from goce_dask.settings import Config

_AROUND = 100  # epochs to either side of an outage that tie the gradiometer to the trackers
_SHORTEST = 3  # epochs; a spline crosses fewer well enough
_SHORT_FILTERS = 16 * harm.TOLERANCE  # drift or noise that would do this much as a step rules them out


def through_outages(time: np.ndarray, filled: np.ndarray, trackers: np.ndarray, rates: np.ndarray) -> None:
    """Make the `filled` attitude of a segment follow the gradiometer's `rates` where no tracker sees."""
    for first, end in stretches(trackers == 0):
        near = widened(slice(first, end), max(_AROUND, end - first), len(time))
        seen, own = trackers[near] > 0, slice(first - near.start, end - near.start)
        if end - first < _SHORTEST or seen.sum() < 8:
            continue
        powers = np.vander(np.linspace(-1, 1, len(seen)), 3 + (end - first > _AROUND))
        fit, turned = powers[own] @ np.linalg.pinv(powers[seen]), splines.integrate(time[near], rates[near])
        for _ in range(2):  # rotations do not quite add up, so the spline's swing leaves a little behind
            residuals = accumulated(filled[near], np.ones_like(trackers[near])) - turned
            _turn(filled[first:end], fit @ residuals[seen] - residuals[own])


@fast_kernel
def _turn(attitude: np.ndarray, angles: np.ndarray) -> None:
    for n in range(len(attitude)):
        store(attitude, n, multiply(load(attitude, n), from_angles(angles[n, 0], angles[n, 1], angles[n, 2])))


def low_pass(
    difference: np.ndarray, axis: int, cut: np.ndarray, config: Config, step: float, wanted: slice
) -> np.ndarray:
    """Algorithm 14 at the `wanted` epochs. `cut` says for both ends whether a fault made them."""
    settings, parts = config.angular_rates, []
    crossing = settings.crossing_frequencies[axis]
    count = filters.edge(crossing, settings)
    reached = wanted.start < count, wanted.stop > len(difference) - count
    for values, is_cut, matters in zip((difference[::-1], difference), cut, reached, strict=True):
        parts.append(np.empty(0))
        angle = np.cumsum(values[-round(1 / crossing) :])
        if matters and config.screening.enabled and len(angle) >= 8:
            tau = 1 + 2 * np.arange(1 - len(angle), count + 1) / len(angle)
            cubic = legendre.legfit(tau[: len(angle)], angle, 3)
            worst = max(abs(cubic[3]), 0.5 * float(np.median(np.abs(np.diff(values[-len(angle) :])))))
            if is_cut or harm.error_of_angle_step(worst * step, axis, config, step) > _SHORT_FILTERS:
                parts[-1] = np.diff(legendre.legval(tau[len(angle) :], cubic), prepend=angle[-1])
    shifted = slice(wanted.start + len(parts[0]), wanted.stop + len(parts[0]))
    continued = np.concatenate([parts[0][::-1], difference, parts[1]])
    return filters.low_pass(continued, crossing, settings, shifted)[shifted]


def unsteadiness(
    time: np.ndarray, attitude: np.ndarray, trackers: np.ndarray, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far a cubic, and a parabola, may miss the trackers' angle less the gradiometer's: rad by axis."""
    seen = np.flatnonzero(trackers)
    if len(seen) < 40:
        return np.zeros(3), np.zeros(3)
    angle = (accumulated(attitude, trackers) - splines.integrate(time, rates))[seen]
    powers = legendre.legvander(2 * seen / len(time) - 1, 4)
    quartic = np.linalg.lstsq(powers, angle)[0]
    means = [part.mean(axis=0) for part in np.array_split(angle - powers @ quartic, 20)]
    beyond_cubic = np.abs(means).max(axis=0) + 6 * np.abs(quartic[4])
    return beyond_cubic, beyond_cubic + 3 * np.abs(quartic[3])
