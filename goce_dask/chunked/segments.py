"""Segments: runs of data with no gap longer than a limit. Shorter gaps are bridged."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.epochs.timetable import GAP_FACTOR
from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.jit import kernel


def runs(time: np.ndarray, max_gap: float) -> list[slice]:
    """The stretches of ascending times in which no step is longer than `max_gap` seconds."""
    breaks = np.flatnonzero(np.diff(time) > round(max_gap * SECOND)) + 1
    return [slice(a, b) for a, b in pairwise([0, *breaks.tolist(), len(time)]) if b > a]


def stretches(marked: np.ndarray, apart: int = 1) -> list[tuple[int, int]]:
    """The first and end row of each run of marked rows. Runs with fewer than `apart` rows between are one."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    firsts, ends = edges[::2], edges[1::2]
    split = firsts[1:] - ends[:-1] >= apart
    firsts, ends = np.append(firsts[:1], firsts[1:][split]), np.append(ends[:-1][split], ends[-1:])
    return list(zip(firsts.tolist(), ends.tolist(), strict=True))


def first_of_time(time: np.ndarray) -> np.ndarray:
    """False for each row that repeats the time before it."""
    fresh = np.ones(len(time), bool)
    fresh[1:] = time[1:] != time[:-1]
    return fresh


def usable_rows(time: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
    """Rows with a time of their own and only finite values."""
    usable = first_of_time(time)
    for values in arrays:
        _drop_non_finite(flat(values), usable)
    return usable


def flat(values: np.ndarray) -> np.ndarray:
    """One row per epoch, with all other dimensions as columns."""
    return values.reshape(len(values), int(np.prod(values.shape[1:])))


def pick(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`values[rows]` for strictly ascending rows; a view where none is left out."""
    if len(rows) and rows[-1] - rows[0] == len(rows) - 1:
        return values[rows[0] : rows[-1] + 1]
    return values.take(rows, axis=0)


@dataclass(frozen=True)
class Segment:
    """Evenly sampled epochs: the rows of a window, with epochs put in where some are missing."""

    time: np.ndarray
    rows: np.ndarray
    """The window's row of each epoch, or -1 for one that was put in."""
    known: np.ndarray
    """Whether the epoch has data of its own."""

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, part: slice) -> "Segment":
        return Segment(self.time[part], self.rows[part], self.known[part])

    def bridge(self, values: np.ndarray) -> np.ndarray:
        """A window's values at these epochs, linearly interpolated where they are not known."""
        result = np.empty((len(self), *values.shape[1:]))
        _bridge(self.time, self.rows, self.known, flat(values), flat(result))
        return result

    def gather(self, values: np.ndarray, fill: float) -> np.ndarray:
        """A window's values at these epochs, and `fill` at those that were put in."""
        result = values.take(self.rows, axis=0)
        result[self.rows < 0] = fill
        return result

    def beside_gap(self) -> np.ndarray:
        """The epochs next to one that was put in."""
        added, beside = self.rows < 0, np.zeros(len(self), bool)
        beside[1:] |= added[:-1]
        beside[:-1] |= added[1:]
        return beside

    def within(self, core: slice) -> slice:
        """The epochs that span the core rows of the window; empty if there are none."""
        found = np.flatnonzero((self.rows >= core.start) & (self.rows < core.stop))
        return slice(int(found[0]), int(found[-1]) + 1) if len(found) else slice(0, 0)

    def scatter(self, results: Block, core: slice, values: Block) -> None:
        """Put values at these epochs, all within the core, into their rows of the chunk's results."""
        real = np.flatnonzero(self.rows >= 0)
        rows = self.rows[real] - core.start
        whole = len(rows) and rows[-1] - rows[0] == len(rows) - 1
        for name, array in values.items():
            results[name][slice(rows[0], rows[-1] + 1) if whole else rows] = pick(array, real)


def segments(time: np.ndarray, known: np.ndarray, max_gap: float, step: float) -> Iterator[Segment]:
    """Each segment of a window, from a known row to a known row. Rows that repeat a time are in none."""
    anchors, distinct = np.flatnonzero(known), np.flatnonzero(first_of_time(time))
    for run in runs(pick(time, anchors), max_gap):
        first, last = np.searchsorted(distinct, anchors[[run.start, run.stop - 1]])
        grid, rows = _fill_in(time, distinct[first : last + 1], step * SECOND)
        yield Segment(grid, rows, known[rows] & (rows >= 0))


def widened(part: slice, margin: int, size: int) -> slice:
    return slice(max(part.start - margin, 0), min(part.stop + margin, size))


def relative(part: slice, outer: slice) -> slice:
    """`part`, counted from the start of `outer`."""
    return slice(part.start - outer.start, part.stop - outer.start)


@kernel
def _drop_non_finite(values: np.ndarray, usable: np.ndarray) -> None:
    for row in range(len(values)):
        for column in range(values.shape[1]):
            if not np.isfinite(values[row, column]):
                usable[row] = False


@kernel
def _fill_in(time: np.ndarray, rows: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    intervals = np.ones(len(rows), np.int64)
    for i in range(1, len(rows)):
        gap = time[rows[i]] - time[rows[i - 1]]
        if gap > GAP_FACTOR * step:
            intervals[i] = round(gap / step)
    grid, source = np.empty(intervals.sum(), np.int64), np.full(intervals.sum(), -1)
    n = 0
    for i in range(len(rows)):
        for k in range(1, intervals[i]):
            grid[n] = time[rows[i - 1]] + (time[rows[i]] - time[rows[i - 1]]) * k // intervals[i]
            n += 1
        grid[n], source[n] = time[rows[i]], rows[i]
        n += 1
    return grid, source


@kernel
def _bridge(
    time: np.ndarray, rows: np.ndarray, known: np.ndarray, values: np.ndarray, result: np.ndarray
) -> None:
    last = 0
    for i in range(len(time)):
        if not known[i]:
            continue
        for c in range(values.shape[1]):
            result[i, c] = values[rows[i], c]
        for k in range(last + 1, i):
            share = (time[k] - time[last]) / (time[i] - time[last])
            for c in range(values.shape[1]):
                result[k, c] = result[last, c] + share * (result[i, c] - result[last, c])
        last = i
