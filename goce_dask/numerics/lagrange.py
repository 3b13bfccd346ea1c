"""Lagrange interpolation at uneven int64 nanoseconds, that never reaches across a gap."""

import numpy as np

from goce_dask.numerics.jit import fast_kernel


def interpolate(
    time: np.ndarray,
    values: np.ndarray,
    at: np.ndarray,
    points: int,
    *,
    max_gap: float = np.inf,
    derivative: bool = False,
) -> np.ndarray:
    """The polynomial through the `points` samples around each time of `at`, or its derivative per second.

    `time` ascends strictly; `at` has any order. Beside a step longer than `max_gap` seconds, and at the
    ends, the samples are taken from one side. The result is NaN inside such a gap, outside the samples,
    and in a run of fewer than `points` samples.
    """
    columns = np.array(values, float, order="C").reshape(len(time), int(np.prod(values.shape[1:])))
    result = np.full((len(at), columns.shape[1]), np.nan)
    breaks = np.concatenate([[0], np.flatnonzero(np.diff(time) > max_gap * 1e9) + 1, [len(time)]])
    times, wanted = np.array(time, np.int64), np.array(at, np.int64)
    _interpolate(
        times,
        columns,
        breaks,
        wanted,
        np.searchsorted(times, wanted, "right") - 1,
        points,
        derivative,
        result,
    )
    return result.reshape(len(at), *values.shape[1:])


@fast_kernel
def _interpolate(
    time: np.ndarray,
    values: np.ndarray,
    breaks: np.ndarray,
    at: np.ndarray,
    before: np.ndarray,
    points: int,
    derivative: bool,
    result: np.ndarray,
) -> None:
    scales, weights, slopes = np.empty(points), np.empty(points), np.empty(points)
    run, prepared = 0, -1
    for row in range(len(at)):
        i = before[row]
        if i < 0:
            continue
        while i >= breaks[run + 1]:
            run += 1
        while i < breaks[run]:
            run -= 1
        start, end = breaks[run], breaks[run + 1]
        if end - start < points or at[row] > time[end - 1]:
            continue
        nearest = i + (i + 1 < end and time[i + 1] - at[row] < at[row] - time[i])
        first = nearest - points // 2 if points % 2 else i + 1 - points // 2
        first = min(max(first, start), end - points)
        if first != prepared:
            for j in range(points):
                product = 1.0
                for k in range(points):
                    product *= (time[first + j] - time[first + k]) * 1e-9 if k != j else 1.0
                scales[j] = 1.0 / product
            prepared = first
        # Each weight is the product of the offsets before its sample, times that of the offsets after it.
        product, slope = 1.0, 0.0
        for j in range(points):
            weights[j], slopes[j] = product, slope
            offset = (at[row] - time[first + j]) * 1e-9
            product, slope = product * offset, slope * offset + product
        product, slope = 1.0, 0.0
        for j in range(points - 1, -1, -1):
            weights[j] = scales[j] * (
                slopes[j] * product + weights[j] * slope if derivative else weights[j] * product
            )
            offset = (at[row] - time[first + j]) * 1e-9
            product, slope = product * offset, slope * offset + product
        for c in range(values.shape[1]):
            total = 0.0
            for j in range(points):
                total += weights[j] * (values[first + j, c] - values[nearest, c])
            result[row, c] = total if derivative else values[nearest, c] + total
