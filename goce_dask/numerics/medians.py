"""Departures from a moving median, found without sorting."""

import numpy as np

from goce_dask.numerics.jit import kernel

_BLOCK = 1024


@kernel
def departs_from_median(values: np.ndarray, thresholds: np.ndarray, half_window: int) -> np.ndarray:
    """The rows of (n, m) values in which any column is further than its threshold from its moving median.

    The window shrinks at the ends so that it stays centred. A value exceeds the median of 2W + 1 values by
    more than a threshold exactly when it exceeds more than W of them by that much, so counting is enough.
    """
    n, m = values.shape
    found = np.zeros(n, np.bool_)
    column = np.empty(_BLOCK + 2 * half_window)
    above, below = np.empty(_BLOCK, np.int64), np.empty(_BLOCK, np.int64)
    for start in range(half_window, n - half_window, _BLOCK):
        size = min(_BLOCK, n - half_window - start)
        for c in range(m):
            threshold, least, most = thresholds[c], np.inf, -np.inf
            for i in range(size + 2 * half_window):
                column[i] = values[start - half_window + i, c]
                least, most = min(least, column[i]), max(most, column[i])
            if most - least <= threshold:
                continue
            above[:] = 0
            below[:] = 0
            centre = column[half_window:]
            for k in range(2 * half_window + 1):
                other = column[k:]
                for i in range(size):
                    above[i] += centre[i] - other[i] > threshold
                    below[i] += other[i] - centre[i] > threshold
            for i in range(size):
                found[start + i] |= max(above[i], below[i]) > half_window
    for row in range(n):
        half = min(row, n - 1 - row)
        for c in range(m if half < half_window else 0):
            over, under = 0, 0
            for k in range(row - half, row + half + 1):
                over += values[row, c] - values[k, c] > thresholds[c]
                under += values[k, c] - values[row, c] > thresholds[c]
            found[row] |= max(over, under) > half
    return found


@kernel
def widen(marked: np.ndarray, margin: int) -> np.ndarray:
    """Also mark `margin` rows before and after each marked one."""
    result, done = np.zeros(len(marked), np.bool_), 0
    for row in range(len(marked)):
        if marked[row]:
            for k in range(max(row - margin, done), min(row + margin + 1, len(marked))):
                result[k] = True
            done = row + margin + 1
    return result
