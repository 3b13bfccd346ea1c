"""Locating and filling a short fault in an evenly sampled series, with a model learnt from its surroundings.

The model predicts each first difference from the ones before it. Whatever makes those predictions fail
is the fault. The values that make them succeed again are the repair (Janssen's interpolation).
"""

import math

import numpy as np

from goce_dask.numerics.jit import fast_kernel

ORDER = 20
_LOWEST_ORDER = 3
_CREEP = 3
_EXPLAINED = 25.0  # the least square sum, in variances, that a fault must explain


@fast_kernel
def _cholesky(matrix: np.ndarray) -> None:
    """In place, in the lower triangle. A last row that holds a right side is solved forwards."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(max(total, 1e-300)) if i == j else total / matrix[j, j]


@fast_kernel
def _backwards(factor: np.ndarray, size: int) -> np.ndarray:
    """The solution whose forward pass lies in row `size`."""
    solution = np.empty(size)
    for i in range(size - 1, -1, -1):
        total = factor[size, i]
        for k in range(i + 1, size):
            total -= factor[k, i] * solution[k]
        solution[i] = total / factor[i, i]
    return solution


@fast_kernel
def learn(
    series: np.ndarray, clean: np.ndarray, first: int, end: int, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """The prediction filter for differences, and its errors at each row, both in units of the usual error.

    It learns from the `clean` rows outside first:end, and takes them to have at least white `noise`.
    The filter is empty if too few rows around first:end are clean.
    """
    n, before, after = len(series), 0, 0
    while first - before > 0 and clean[first - before - 1]:
        before += 1
    while end + after < n and clean[end + after]:
        after += 1
    steps, behind, mean, count = np.zeros(n), np.zeros(n, np.int64), 0.0, 0
    for i in range(1, n):
        steps[i] = series[i] - series[i - 1]
        if clean[i] and clean[i - 1] and not first <= i <= end:
            behind[i], mean, count = behind[i - 1] + 1, mean + steps[i], count + 1
    order, rows = min(ORDER, before - 1, after - 1) + 1, 0
    while order >= _LOWEST_ORDER and rows < 4 * order + 10:
        order, rows = order - 1, 0
        for i in range(n):
            rows += behind[i] > order
    if order < _LOWEST_ORDER:
        return np.empty(0), steps
    for i in range(1, n):
        steps[i] -= mean / count
    # Each diagonal of the normal matrix is one dot product, shifted along by its first and last terms.
    normal, i = np.zeros((order + 1, order + 1)), 0
    while i < n:
        start = i
        while i < n and behind[i] > order:
            i += 1
        for lag in range(order + 1 if i > start else 0):
            total, late, early = 0.0, steps[start - order + lag :], steps[start - order :]
            for k in range(i - start):
                total += late[k] * early[k]
            for j in range(order + 1 - lag):
                normal[j + lag, j] += total
                if j + lag < order:
                    total += late[i - start + j] * early[i - start + j] - late[j] * early[j]
        i += 1
    for j in range(order + 1):
        normal[j, j] = normal[j, j] * (1 + 1e-13) + 2 * rows * noise**2
        if j:
            normal[j, j - 1] -= rows * noise**2
    _cholesky(normal)
    weights, taps = _backwards(normal, order), np.empty(order + 1)
    taps[0] = (rows - order) / math.sqrt(rows + order) / normal[order, order]
    for k in range(1, order + 1):
        taps[k] = -taps[0] * weights[order - k]
    errors = np.zeros(n)
    for i in range(first, end + order + 1):
        for k in range(order + 1):
            errors[i] += taps[k] * steps[i - k]
    return taps, errors


@fast_kernel
def _adjust(taps: np.ndarray, errors: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Free these rows. Returns their values, what each explains after those before it, and their sum's σ."""
    size, products = len(rows), np.zeros(len(taps))
    for lag in range(len(taps)):
        for k in range(len(taps) - lag):
            products[lag] += taps[k] * taps[k + lag]
    normal = np.zeros((size + 1, size + 1))
    for i in range(size):
        for j in range(i + 1):
            if abs(rows[i] - rows[j]) < len(taps):
                normal[i, j] = products[abs(rows[i] - rows[j])]
        for k in range(len(taps)):
            normal[size, i] += taps[k] * errors[rows[i] + k]
    _cholesky(normal)
    explained, ones, variance = np.empty(size), np.ones(size), 0.0
    for i in range(size):
        for k in range(i):
            ones[i] -= normal[i, k] * ones[k]
        ones[i] /= normal[i, i]
        explained[i], variance = normal[size, i] ** 2, variance + ones[i] ** 2
    return _backwards(normal, size), explained, math.sqrt(variance)


@fast_kernel
def _freed(missing: np.ndarray, first: int, end: int, start: int, stop: int, way: int) -> np.ndarray:
    """The differences that touch a missing row of first:end, then the others from `start` towards `stop`."""
    rows, count = np.empty(end - first + 1, np.int64), 0
    for i in range(first, end + 1):
        if missing[i] or missing[i - 1]:
            rows[count], count = i, count + 1
    for i in range(start, stop, way):
        if not (missing[i] or missing[i - 1]):
            rows[count], count = i, count + 1
    return rows[:count]


@fast_kernel
def locate(
    taps: np.ndarray, errors: np.ndarray, missing: np.ndarray, first: int, end: int
) -> tuple[int, int, float, float]:
    """The first and last faulty difference in first:end + 1, and the lasting step with its σ.

    Row `a` is the first wrong one and row `b` the first right one. With no fault beside the `missing`
    rows, `a` is greater than `b`.
    """
    a, b = first, end
    forced = len(_freed(missing, first, end, 0, 0, 1))
    for way in (1, -1):
        start, stop = (a, b + 1) if way > 0 else (b, a - 1)
        rows = _freed(missing, first, end, start, stop, way)
        explained = _adjust(taps, errors, rows)[1]
        # Keep as many as explain most, at a price for each.
        kept, gain, best = forced, 0.0, _EXPLAINED
        for i in range(forced, len(rows)):
            gain += explained[i] - 2.5
            if gain > best + 12.0 * (kept > forced):
                kept, best = i + 1, gain
        if kept == forced:
            a, b = end, first - 1
        elif way > 0:
            b = rows[kept - 1]
        else:
            a = rows[kept - 1]
    values, _, sigma = _adjust(taps, errors, _freed(missing, first, end, a, b + 1, 1))
    step = values.sum()
    if a == b or (a < b and abs(step) > 4 * sigma):
        # A fault that creeps in and snaps back looks like a step, until the rows beside it are freed too.
        wider = max(a - _CREEP, first), min(b + _CREEP, end)
        values, _, spread = _adjust(taps, errors, _freed(missing, first, end, wider[0], wider[1] + 1, 1))
        if values.sum() / step < 0.5:
            return wider[0], wider[1], values.sum(), spread
    return a, b, step, sigma


@fast_kernel
def fill(taps: np.ndarray, errors: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, float, float]:
    """How wrong these ascending rows are, the σ of the sum of that, and the mean square that is left."""
    both = np.zeros(len(taps) + 1)
    for k in range(len(taps)):
        both[k] += taps[k]
        both[k + 1] -= taps[k]
    wrong, _, sigma = _adjust(both, errors, rows)
    left = errors.copy()
    for i in range(len(rows)):
        for k in range(len(both)):
            left[rows[i] + k] -= wrong[i] * both[k]
    total = 0.0
    for value in left:
        total += value * value
    return wrong, sigma, total / (rows[-1] - rows[0] + 2 * len(both))
