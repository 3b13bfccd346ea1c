"""One star camera head: editing (the ATBD's 4.1.4, step 6) and resampling (step 9)."""

import math
from itertools import pairwise

import numpy as np

from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.jit import kernel
from goce_dask.numerics.quaternions import conjugate, dot, load, multiply, normalise, store

SPAN = 300 * SECOND
"""Editing spans begin at its multiples, so that no chunk moves them."""
NONE, POINT, EXTRAPOLATED, INTERPOLATED = range(4)
"""How well a head knows an epoch."""
NEAR = 6 * SECOND // 10
"""A sample this close counts as one of the epoch."""
_INNER, _OUTER = 5 * SECOND // 2, 5 * SECOND
_FLOOR, _PASSES = 1e-6, 6


def edit(time: np.ndarray, attitudes: np.ndarray, sigma: float) -> np.ndarray:
    """Which unit quaternions pass the local test. `time` ascends strictly."""
    edges = np.concatenate([[0], np.flatnonzero(np.diff(time // SPAN)) + 1, [len(time)]])
    kept, angles = np.ones(len(time), bool), _turns(attitudes, edges)
    for a, b in pairwise(edges):
        if b - a > 5:
            _edit_span(time[a:b], angles[a:b], sigma, kept[a:b])
    return kept


@kernel
def _turns(attitudes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Rotation vectors from a sample in the middle of each span that agrees with its neighbour."""
    angles = np.zeros((len(attitudes), 3))
    for span in range(len(edges) - 1):
        a, b = edges[span], edges[span + 1]
        if b - a < 2:
            continue
        middle = (a + b) // 2
        while middle < b - 1 and abs(dot(load(attitudes, middle), load(attitudes, middle + 1))) < 1 - 1e-5:
            middle += 1
        back = conjugate(load(attitudes, middle))
        for row in range(a, b):
            q = multiply(back, load(attitudes, row))
            sine = math.sqrt(q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
            factor = math.copysign(2 * math.asin(min(sine, 1.0)) / max(sine, 1e-300), q[0])
            angles[row, 0], angles[row, 1], angles[row, 2] = factor * q[1], factor * q[2], factor * q[3]
    return angles


@kernel
def _edit_span(time: np.ndarray, angles: np.ndarray, sigma: float, kept: np.ndarray) -> None:
    """Fits by polynomials that are orthogonal on the kept samples, by their three-term recurrence."""
    n = len(time)
    rest, ratio, x, basis = np.empty((3, n)), np.empty(n), np.empty(n), np.empty((2, n))
    for attempt in range(_PASSES):
        count = 0
        for i in range(n):
            count += kept[i]
            x[i], basis[0, i], basis[1, i], ratio[i] = (time[i] - time[n // 2]) / SPAN, 0.0, kept[i], 0.0
            for c in range(3):
                rest[c, i] = angles[i, c] * kept[i]
        if count <= 5:
            return
        terms, previous = 4 if count > 20 else 3, 1.0
        for _ in range(terms):
            norm = moment = 0.0
            for i in range(n):
                norm += basis[1, i] ** 2
                moment += x[i] * basis[1, i] ** 2
            for c in range(3):
                share = 0.0
                for i in range(n):
                    share += rest[c, i] * basis[1, i]
                share /= norm
                for i in range(n):
                    rest[c, i] -= share * basis[1, i]
            centre, ratio_of_norms, previous = moment / norm, norm / previous, norm
            for i in range(n):
                following = (x[i] - centre) * basis[1, i] - ratio_of_norms * basis[0, i]
                basis[0, i], basis[1, i] = basis[1, i], following
        worst = 0.0
        for c in range(3):
            squares = 0.0
            for i in range(n):
                squares += rest[c, i] ** 2
            unit = 1 / (sigma * max(math.sqrt(squares / (count - terms)), _FLOOR))
            for i in range(n):
                ratio[i] = max(ratio[i], abs(rest[c, i]) * unit)
                worst = max(worst, ratio[i])
        # Gross outliers go first, and the fit is repeated: they would hide the others.
        again = worst > 2 and attempt < _PASSES - 1
        for i in range(n):
            if ratio[i] > (2 if again else 1):
                kept[i] = False
        if not again:
            return


@kernel
def resample(
    time: np.ndarray, attitudes: np.ndarray, at: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The attitudes at ascending times, their grades, and the row of the nearest sample."""
    result, grade = np.zeros((len(at), 4)), np.zeros(len(at), np.int64)
    nearest, n, low, high = np.zeros(len(at), np.int64), len(time), 0, 0
    for row in range(len(at)):
        t = at[row]
        while low < n and time[low] < t - _INNER:
            low += 1
        while high < n and time[high] <= t + _INNER:
            high += 1
        a, b = low, high
        while b - a < 3:
            before = t - time[a - 1] if a > 0 else 2 * _OUTER
            after = time[b] - t if b < n else 2 * _OUTER
            if min(before, after) > _OUTER:
                break
            a, b = (a - 1, b) if before <= after else (a, b + 1)
        if a == b:
            continue
        near, mean = a, 0.0
        for i in range(a, b):
            mean += (time[i] - t) * 1e-9
            if abs(time[i] - t) < abs(time[near] - t):
                near = i
        mean /= b - a
        m2 = m3 = m4 = 0.0
        for i in range(a, b):
            x = (time[i] - t) * 1e-9 - mean
            m2, m3, m4 = m2 + x * x, m3 + x * x * x, m4 + x * x * x * x
        # The least-squares weights, from the orthogonal polynomials 1, x and x² - skew x - spread.
        skew, spread = m3 / m2 if b - a > 1 else 0.0, m2 / (b - a)
        linear = -mean / m2 if b - a > 1 else 0.0
        square = (mean * mean + skew * mean - spread) / (m4 - skew * m3 - spread * m2) if b - a > 2 else 0.0
        total, anchor = (0.0, 0.0, 0.0, 0.0), load(attitudes, near)
        for i in range(a, b):
            x, q = (time[i] - t) * 1e-9 - mean, load(attitudes, i)
            w = 1 / (b - a) + linear * x + square * (x * x - skew * x - spread)
            w *= math.copysign(1.0, dot(q, anchor))
            total = total[0] + w * q[0], total[1] + w * q[1], total[2] + w * q[2], total[3] + w * q[3]
        store(result, row, normalise(total))
        inside = time[a] <= t <= time[b - 1] or abs(time[near] - t) <= NEAR
        grade[row], nearest[row] = POINT if b - a == 1 else INTERPOLATED if inside else EXTRAPOLATED, near
    return result, grade, nearest


@kernel
def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The unit Hamilton product of each row."""
    result = np.empty((len(a), 4))
    for row in range(len(a)):
        store(result, row, normalise(multiply(load(a, row), load(b, row))))
    return result
