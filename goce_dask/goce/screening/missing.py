"""Accelerations that are no measurement: fill values, values out of range, and channels that stand still."""

import numpy as np

from goce_dask.numerics.jit import kernel
from goce_dask.settings import goce

DIFFERENTIAL, ALL = (1 << 9) - 1, (1 << 18) - 1
"""Channels, as bits."""

_REPEATS, _FOLLOWED, _ALIVE = 4, 300, 32
REACH = _FOLLOWED + _ALIVE
"""Epochs to either side that one result depends on."""


def find(
    differential: np.ndarray, common: np.ndarray, settings: goce.Screening
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of the (n, 9) modes, as bits: the channels with a fill value, and the frozen ones."""
    filled, frozen = np.zeros(len(common), np.uint32), np.zeros(len(common), np.uint32)
    for first, values in (0, differential), (9, common):
        repeating = _fill_values(values, settings.max_acceleration, first, filled)
        for column in np.flatnonzero(repeating).tolist():
            bit = np.uint32(1 << first + column)
            endless = _frozen(values[:, column].copy(), settings.min_noise, bit, frozen)
            # Far from where it last moved, only noise in the others tells a dead channel from an ideal one.
            if not first and endless.any():
                with np.errstate(all="ignore"):
                    noisy = (np.abs(np.diff(values, 6, axis=0)) > 30 * settings.min_noise).sum(axis=1) > 2
                frozen[3:-3][endless[3:-3] & noisy] |= bit
    return filled, frozen & ~filled


@kernel
def _fill_values(values: np.ndarray, limit: float, first: int, filled: np.ndarray) -> np.ndarray:
    """Set the bits of fill values. Returns the columns in which a value may stand several times in a row."""
    repeating = np.zeros(9, np.bool_)
    for n in range(len(values)):
        total = 0.0
        for c in range(9):
            total += abs(values[n, c])
        if not total <= limit:
            for c in range(9):
                filled[n] |= np.uint32(not abs(values[n, c]) <= limit) << first + c
        elif total == 0.0 and not first:  # gravity is never absent
            filled[n] = ALL
        if n and n % (_REPEATS - 1) == 0:
            for c in range(9):
                repeating[c] |= values[n, c] == values[n - 1, c]
    return repeating


@kernel
def _frozen(values: np.ndarray, noise: float, bit: np.uint32, frozen: np.ndarray) -> np.ndarray:
    """Set the bit where a channel that otherwise moves stands still. Returns the middles of long runs."""
    endless, start = np.zeros(len(values), np.bool_), 0
    for end in range(1, len(values) + 1):
        if end < len(values) and values[end] == values[start]:
            continue
        if end - start >= _REPEATS:
            # Rounding repeats a value too, but briefly, and the next one is close.
            least = max(noise, 2.4e-6 * abs(values[start]) * (end - start < 3 * _REPEATS))
            for edge, way in ((start, -1), (end - 1, 1)):
                if not 0 <= edge + way * _ALIVE < len(values):
                    continue
                changes = 0
                for k in range(_ALIVE):
                    changes += values[edge + way * k] != values[edge + way * (k + 1)]
                if 4 * changes >= 3 * _ALIVE and not abs(values[edge + way] - values[edge]) <= least:
                    for k in range(min(end - start, _FOLLOWED)):
                        frozen[edge - way * k] |= bit
            for n in range(start, end):
                endless[n] = max(n - start, end - 1 - n) >= _FOLLOWED
        start = end
    return endless
