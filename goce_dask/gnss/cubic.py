"""The five-point cubic of the GOCE Level-1b handbook (3.2.1.2.3): outliers, smoothing and noise.

Five points leave a cubic one degree of freedom. Its residuals are therefore a multiple of the weights of
the fourth divided difference, and no system has to be solved.
"""

import numpy as np

from goce_dask.numerics.jit import inline, kernel

MAX_GAP = 2.5
"""Steps between two ranges of one fit: it bridges one missing epoch."""
REACH = 26 * MAX_GAP
"""Steps over which a range can influence a result."""
MAX_STEP = 12.0
"""Seconds of sampling beyond which a cubic would bend the ranges by more than 4 cm."""
_NOISE_REACH = 5
_SNAP = 5e-5  # m/s⁴; bounds the fourth derivative of the range from a low orbit to a GPS satellite


@kernel
def _fit(time: np.ndarray, value: np.ndarray, first: int, skip: int, at: int) -> tuple[float, float]:
    """Fit five points from `first` on, leaving out `skip`.

    Returns the norm of the residuals beyond what the orbits' curvature explains, and the residual at `at`.
    """
    end = first + (6 if skip >= 0 else 5)
    difference = squares = own = 0.0
    for j in range(first, end):
        if j != skip:
            product = 1.0
            for k in range(first, end):
                if k != j and k != skip:
                    product *= (time[j] - time[k]) * 1e-9
            weight = 1.0 / product
            difference += weight * (value[j] - value[first])
            squares += weight * weight
            if j == at:
                own = weight
    return (abs(difference) - _SNAP / 24) / np.sqrt(squares), own * difference / squares


@inline
def _window(i: int, start: int, end: int, size: int) -> int:
    return max(start, min(i - 2, end - size))


@inline
def _run_end(time: np.ndarray, start: int, gap: float) -> int:
    end = start + 1
    while end < len(time) and time[end] - time[end - 1] <= gap:
        end += 1
    return end


@kernel
def find_spikes(time: np.ndarray, value: np.ndarray, gap: float, threshold: float) -> np.ndarray:
    """Ranges whose cubic fails, and whose removal mends it better than that of any neighbour."""
    gain = np.zeros(len(time))
    found = np.zeros(len(time), np.bool_)
    start = 0
    while start < len(time):
        end = _run_end(time, start, gap)
        if end - start >= 6:
            for i in range(start, end):
                misfit = _fit(time, value, _window(i, start, end, 5), -1, i)[0]
                if misfit > threshold:
                    without = _fit(time, value, _window(i, start, end, 6), i, i)[0]
                    if without <= threshold:
                        gain[i] = misfit - without
            for i in range(start, end):
                found[i] = gain[i] > 0
                for j in range(max(start, i - 2), min(end, i + 3)):
                    if gain[j] > gain[i]:
                        found[i] = False
        start = end
    return found


@kernel
def smooth(
    time: np.ndarray, value: np.ndarray, gap: float, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed ranges, NaN where every cubic through a range fails, and their noise.

    A step, such as a jump of the receiver's clock, leaves a good cubic on either side and costs nothing.
    """
    size = len(time)
    smoothed, noise, variance = np.empty(size), np.empty(size), np.empty(size)
    good = np.zeros(size, np.bool_)
    start = 0
    while start < size:
        end = _run_end(time, start, gap)
        for i in range(start, end):
            smoothed[i], noise[i] = value[i], np.nan
        if end - start >= 5:
            for i in range(start, end):
                first = _window(i, start, end, 5)
                misfit, residual = _fit(time, value, first, -1, i)
                if misfit <= threshold:
                    smoothed[i] -= residual
                    if first == i - 2:
                        good[i], variance[i] = True, residual * residual * 35 / 18
            for i in range(start, end):
                total, count, fits = 0.0, 0, False
                for j in range(max(start, i - _NOISE_REACH), min(end, i + _NOISE_REACH + 1)):
                    if good[j]:
                        total += variance[j]
                        count += 1
                        fits = fits or abs(j - i) <= 2
                if fits:
                    noise[i] = np.sqrt(total / count)
                else:
                    smoothed[i] = np.nan
        start = end
    return smoothed, noise
