"""What the rate filters get where the data break off. The smoother needs neither.

A spline through an outage of the star trackers amplifies their noise, so the gradiometer leads the way.
The short filters at a segment's end amplify it too. Where a fault made that end, the series is continued.
"""

import numpy as np
from numpy.polynomial import polynomial
from scipy.spatial.transform import Rotation

from goce_dask.chunked.segments import stretches, widened
from goce_dask.goce.rate_smoother import accumulated
from goce_dask.numerics import splines

_AROUND = 100  # epochs to either side of an outage that tie the gradiometer to the trackers
_SHORTEST = 3  # epochs; a spline crosses fewer well enough


def through_outages(
    time: np.ndarray, filled: np.ndarray, trackers: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """The `filled` attitude of a segment, following the gradiometer's `rates` where no tracker sees."""
    outages = [(first, end) for first, end in stretches(trackers == 0) if end - first >= _SHORTEST]
    result = filled.copy() if outages else filled
    for first, end in outages:
        near = widened(slice(first, end), max(_AROUND, end - first), len(time))
        seen, own = trackers[near] > 0, slice(first - near.start, end - near.start)
        if seen.sum() < 8:
            continue
        powers = polynomial.polyvander(np.linspace(-1, 1, len(seen)), 2 + (end - first > _AROUND))
        fit, attitude = np.linalg.pinv(powers[seen]), result[near].copy()
        turned = splines.integrate(time[near], rates[near])
        for _ in range(2):  # rotations do not quite add up, so the spline's swing leaves a little behind
            residuals = accumulated(attitude, np.ones_like(trackers[near])) - turned
            change = Rotation.from_rotvec(powers[own] @ (fit @ residuals[seen]) - residuals[own])
            moved = Rotation.from_quat(attitude[own], scalar_first=True) * change
            attitude[own] = moved.as_quat(scalar_first=True)
        result[first:end] = attitude[own]
    return result


def continued(difference: np.ndarray, crossing: float, before: int, after: int) -> np.ndarray:
    """One axis of the rate difference, with so many epochs more. They continue its integral as a cubic."""
    parts = []
    for values, count in (difference[::-1], before), (difference, after):
        values = values[-round(1 / crossing) :]
        if not count or len(values) < 8:
            parts.append(np.full(count, values[-1]))
            continue
        angle, tau = np.cumsum(values), np.arange(1 - len(values), count + 1) / len(values)
        cubic = polynomial.polyfit(tau[: len(values)], angle, 3)
        parts.append(np.diff(polynomial.polyval(tau[len(values) :], cubic), prepend=angle[-1]))
    return np.concatenate([parts[0][::-1], difference, parts[1]])
