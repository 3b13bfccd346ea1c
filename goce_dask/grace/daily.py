"""Daily solutions that overlap, joined by cosine weights (ATBD 6.1.4, and 7.2.4 steps 5, 6 and 10)."""

from typing import NamedTuple

import numpy as np

from goce_dask.chunked.blocks import Block, between
from goce_dask.chunked.overlap import Window
from goce_dask.grace.plain import DAY, FIRST_MIDNIGHT, day_of
from goce_dask.numerics.gpstime import SECOND
from goce_dask.settings.grace import Smoothing

_NO_EARLIER, _NO_LATER = 4, 16  # the flags before the centre; those after it are one bit higher


class Blend(NamedTuple):
    """For each epoch two rows of the solutions, which are the same row where only one counts."""

    time: np.ndarray
    earlier: np.ndarray
    later: np.ndarray
    weight: np.ndarray
    """Of the earlier solution."""
    own: np.ndarray
    """Of the two rows, that of the epoch's own day."""
    flags: np.ndarray

    def values(self, values: np.ndarray) -> np.ndarray:
        later = values[self.later]
        return later + self.weight * (values[self.earlier] - later)

    def errors(self, errors: np.ndarray) -> np.ndarray:
        return np.hypot(self.weight * errors[self.earlier], (1 - self.weight) * errors[self.later])


def blend(time: np.ndarray, day: np.ndarray, settings: Smoothing) -> Blend:
    new = np.diff(time, prepend=time[:1] - 1) > 0
    epochs, number = time[new], np.cumsum(new) - 1
    centre, half = round(settings.centre * SECOND), settings.smooth_window
    coming = day_of(epochs - centre + DAY // 2)
    since = (epochs - centre - FIRST_MIDNIGHT - coming * DAY) / SECOND
    earlier, later = np.full(len(epochs), -1), np.full(len(epochs), -1)
    for rows, wanted in (earlier, coming - 1), (later, coming):
        found = np.flatnonzero(day == wanted[number])
        rows[number[found]] = found

    after, inside = since >= 0, np.abs(since) <= half
    own: np.ndarray = np.where(after, later, earlier)
    other: np.ndarray = np.where(after, earlier, later)
    kept = (own >= 0) | (other >= 0) & (np.abs(since) <= max(half, settings.margin))
    both = inside & (own >= 0) & (other >= 0)
    flags = np.where(earlier < 0, _NO_EARLIER, _NO_LATER) << after
    flags *= ~both & (inside | (own < 0))
    own = np.where(own < 0, other, own)
    weight = both * (1 + np.cos(0.5 * np.pi * (since + half) / half)) / 2
    columns = epochs, np.where(both, earlier, own), np.where(both, later, own), weight, own, flags
    return Blend(*(column[kept] for column in columns))


def owned(window: Window, block: Block) -> Block:
    """The rows of a block at the window's own epochs. An epoch is owned by the chunk with its first row."""
    time, core = window.epochs["time"], window.core
    first = time[core.start - 1] + 1 if core.start else time[0]
    return between(block, first, time[core.stop - 1] + 1)
