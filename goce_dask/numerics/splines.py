"""Not-a-knot cubic splines through the columns of (n, m) values, at int64 nanoseconds."""

import numpy as np

from goce_dask.numerics.jit import fast_kernel

REACH = 40
"""Knots after which an end has no effect: its influence shrinks by 0.268 per knot."""


@fast_kernel
def differentiate(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Algorithm 2, exactly: the spline's derivative per second at its knots."""
    n, m = values.shape
    slopes = np.zeros((n, m))
    if n < 2:
        return slopes
    h0 = (time[1] - time[0]) * 1e-9
    h1 = (time[min(2, n - 1)] - time[1]) * 1e-9
    if n < 4:  # a line or a parabola
        for c in range(m):
            d0 = (values[1, c] - values[0, c]) / h0
            bend = ((values[2, c] - values[1, c]) / h1 - d0) / (h0 + h1) if n == 3 else 0.0
            for i in range(n):
                slopes[i, c] = d0 + bend * (2e-9 * (time[i] - time[0]) - h0)
        return slopes

    # A tridiagonal system: eliminate downwards, leaving slope[i] + upper[i] slope[i + 1].
    upper = np.empty(n)
    upper[0] = (h0 + h1) / h1
    for c in range(m):
        d0, d1 = (values[1, c] - values[0, c]) / h0, (values[2, c] - values[1, c]) / h1
        slopes[0, c] = ((3.0 * h0 + 2.0 * h1) * h1 * d0 + h0 * h0 * d1) / ((h0 + h1) * h1)
    for i in range(1, n - 1):
        h0, h1 = (time[i] - time[i - 1]) * 1e-9, (time[i + 1] - time[i]) * 1e-9
        pivot = 1.0 / (2.0 * (h0 + h1) - h1 * upper[i - 1])
        upper[i] = h0 * pivot
        before, after = 3.0 * h1 / h0, 3.0 * h0 / h1
        for c in range(m):
            right = before * (values[i, c] - values[i - 1, c]) + after * (values[i + 1, c] - values[i, c])
            slopes[i, c] = (right - h1 * slopes[i - 1, c]) * pivot
    for c in range(m):
        d0, d1 = (values[n - 2, c] - values[n - 3, c]) / h0, (values[n - 1, c] - values[n - 2, c]) / h1
        right = (h1 * h1 * d0 + (2.0 * h0 + 3.0 * h1) * h0 * d1) / (h0 + h1)
        slopes[n - 1, c] = (right - (h0 + h1) * slopes[n - 2, c]) / (h0 - (h0 + h1) * upper[n - 2])
    for i in range(n - 2, -1, -1):
        for c in range(m):
            slopes[i, c] -= upper[i] * slopes[i + 1, c]
    return slopes


@fast_kernel
def integrate(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Algorithm 1, exactly: the running integral of the spline less its mean, from 0 at the first knot."""
    n, m = values.shape
    result = differentiate(time, values)
    mean = np.zeros(m)
    for i in range(n):
        for c in range(m):
            mean[c] += values[i, c] / n
    slope = result[0].copy()
    result[0] = 0.0
    for i in range(1, n):
        h = (time[i] - time[i - 1]) * 1e-9
        for c in range(m):
            area = h * (
                0.5 * (values[i - 1, c] + values[i, c]) - mean[c] + h / 12.0 * (slope[c] - result[i, c])
            )
            slope[c] = result[i, c]
            result[i, c] = result[i - 1, c] + area
    return result


@fast_kernel
def interpolate(time: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Eq. 17: the spline through at least two knots, at ascending times."""
    slopes = differentiate(time, values)
    result = np.empty((len(at), values.shape[1]))
    i = 0
    for row in range(len(at)):
        while i < len(time) - 2 and time[i + 1] <= at[row]:
            i += 1
        h = (time[i + 1] - time[i]) * 1e-9
        x = (at[row] - time[i]) * 1e-9 / h
        for c in range(values.shape[1]):
            rise = values[i + 1, c] - values[i, c]
            bow = (1.0 - x) * (h * slopes[i, c] - rise) - x * (h * slopes[i + 1, c] - rise)
            result[row, c] = values[i, c] + x * rise + x * (1.0 - x) * bow
    return result


def fill(time: np.ndarray, values: np.ndarray, known: np.ndarray) -> None:
    """Replace the rows that are not known by the spline through the others."""
    missing = np.flatnonzero(~known)
    if not len(missing):
        return
    # Knots far from every missing row change nothing, so they are left out.
    knots = np.flatnonzero(known)
    near = np.unique(np.searchsorted(knots, missing))
    marks = np.bincount(np.maximum(near - REACH, 0), minlength=len(knots) + 1)
    marks -= np.bincount(np.minimum(near + REACH, len(knots)), minlength=len(knots) + 1)
    knots = knots[np.cumsum(marks)[:-1] > 0]
    values[missing] = interpolate(time[knots], values[knots], time[missing])
