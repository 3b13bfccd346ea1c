"""Filling short gaps of an evenly spaced series (the ATBD's Appendix A)."""

import numpy as np
from numpy.polynomial import polynomial

_LONGEST_WITHOUT_CUBIC = 21


def fill(values: np.ndarray, longest: int, points: int, breaks: np.ndarray | None = None) -> np.ndarray:
    """Fill runs of up to `longest` NaN rows of (n,) or (n, k) in place, and return which rows were filled.

    A cubic is fitted to up to `points` adjoining rows on each side. With only two on one side it is a
    quadratic, with one a line, and then for 21 rows at most. `breaks` marks rows that continue nothing.
    """
    missing = np.isnan(values if values.ndim == 1 else values.sum(axis=1))
    filled = np.zeros(len(values), bool)
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    cuts = np.empty(0, np.int64) if breaks is None else np.flatnonzero(breaks)
    for i, (first, end) in enumerate(edges):
        if first == 0 or end == len(values) or end - first > longest:
            continue
        since, until = edges[i - 1, 1] if i else 0, edges[i + 1, 0] if i + 1 < len(edges) else len(values)
        at = np.searchsorted(cuts, first)
        since, until = max([since, *cuts[:at][-1:]]), min([until, *cuts[at:][:1]])
        degree = min(first - since, until - end, 3)
        if degree < 1 or (degree < 3 and end - first > _LONGEST_WITHOUT_CUBIC):
            continue
        reach = points if degree == 3 else degree
        rows = np.r_[max(since, first - reach) : first, end : min(until, end + reach)]
        base, scale = values[first - 1], rows[-1] - rows[0]
        fit = polynomial.polyfit((rows - first) / scale, values[rows] - base, degree)
        values[first:end] = base + polynomial.polyval(np.arange(end - first) / scale, fit).T
        filled[first:end] = True
    return filled
