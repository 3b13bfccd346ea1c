"""Derivatives of polynomials fitted to a moving window (Wermuth 2008, A.1). Times are int64 nanoseconds."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from goce_dask.errors import UsageError
from goce_dask.numerics.gpstime import SECOND

_BATCH = 4096


def coefficients(points: int, order: int) -> np.ndarray:
    """The weights of samples a unit apart that give the slope at the middle one.

    The polynomial interpolates if `order` is `points` - 1 or - 2 (Eqs. A.5-A.8), and else smooths (A.12).
    """
    if points < 3 or points % 2 == 0 or not 1 <= order < points:
        raise UsageError(
            f"A differentiator needs an odd number of points from 3 on, and an order from 1 to one less; "
            f"it has {points} points and order {order}."
        )
    return _fitted(np.arange(points, dtype=float)[np.newaxis] - points // 2, order)[0]


def weights(time: np.ndarray, points: int, order: int, max_gap: float = np.inf) -> np.ndarray:
    """(epoch, point), per second, at the samples' true times, which need not be even.

    They are NaN where the window passes an end, repeats a time or has a step over `max_gap` seconds.
    """
    even, half = coefficients(points, order), points // 2
    result = np.full((len(time), points), np.nan)
    if len(time) < points:
        return result
    steps = sliding_window_view(np.diff(time), points - 1)
    shortest, longest = steps.min(axis=1), steps.max(axis=1)
    whole = (shortest > 0) & (longest <= max_gap * SECOND)
    rows = np.flatnonzero(whole & (shortest == longest))
    result[rows + half] = even * (SECOND / shortest[rows, np.newaxis])
    uneven = np.flatnonzero(whole & (shortest < longest))
    for first in range(0, len(uneven), _BATCH):
        rows = uneven[first : first + _BATCH]
        offsets = sliding_window_view(time, points)[rows] - time[rows + half, np.newaxis]
        result[rows + half] = _fitted(offsets / SECOND, order)
    return result


def neighbours(values: np.ndarray, points: int) -> np.ndarray:
    """A view (epoch, column, point) of the window about each row, with NaN past the ends."""
    padded = np.pad(
        np.asarray(values, float), ((points // 2, points // 2 + 1), (0, 0)), constant_values=np.nan
    )
    return sliding_window_view(padded, points, axis=0)[:-1]


def differentiate(
    time: np.ndarray, values: np.ndarray, points: int, order: int, max_gap: float = np.inf
) -> np.ndarray:
    """The rate per second of values (epoch, column). It is NaN wherever the window holds a NaN or a gap."""
    changes = neighbours(values, points) - values[..., np.newaxis]
    return np.einsum("np,ncp->nc", weights(time, points, order, max_gap), changes)


def _fitted(offsets: np.ndarray, order: int) -> np.ndarray:
    """In Legendre polynomials, which stay well conditioned where the powers of Eq. A.13 do not."""
    legendre, scale = np.polynomial.legendre, np.abs(offsets).max(axis=1, keepdims=True)
    slopes = legendre.legval(0.0, legendre.legder(np.eye(order + 1)))
    return slopes @ np.linalg.pinv(legendre.legvander(offsets / scale, order)) / scale
