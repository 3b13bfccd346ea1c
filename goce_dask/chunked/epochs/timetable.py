"""A small stand-in for a long time axis.

The table holds the times of a few rows: the ends of each chunk and both sides of each gap. Between them,
linear interpolation is right to within `slack`. That is enough to plan a computation without reading data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from goce_dask.errors import DataError
from goce_dask.numerics.gpstime import MISSING, SECOND, iso

GAP_FACTOR = 1.5
"""A step this many times the usual one has lost an epoch."""

_GAPS_LISTED = 256  # per chunk, longest first
_SLACK_STEPS, _SLACK_FLOOR = 4, 30 * SECOND


@dataclass(frozen=True)
class TimeTable:
    rows: np.ndarray
    times: np.ndarray
    step: int
    """The usual time between epochs, in nanoseconds; 0 with fewer than two distinct epochs."""
    slack: int = 0
    """The largest error of linear interpolation between the listed rows, in nanoseconds."""

    @property
    def size(self) -> int:
        return int(self.rows[-1]) + 1 if len(self.rows) else 0

    @property
    def first(self) -> int:
        return int(self.times[0])

    @property
    def last(self) -> int:
        return int(self.times[-1])

    @classmethod
    def of(cls, time: np.ndarray, place: str = "the series") -> "TimeTable":
        """The table of one chunk of GPS nanoseconds, which must not run backwards."""
        if len(time) and time.min() == MISSING:
            raise DataError(f"{place} has epochs with no time (NaT). Drop them, or finish writing the store.")
        if len(time) < 2:
            return cls(np.arange(len(time)), time.copy(), 0)
        steps = np.diff(time)
        if steps.min() < 0:
            row = int(np.argmax(steps < 0))
            raise _backwards(place, time[row], time[row + 1])
        positive = steps if steps.min() else steps[steps > 0]
        step = _median(positive) if len(positive) else 0
        gaps = np.flatnonzero(steps > GAP_FACTOR * step)
        gaps = gaps[np.argsort(-steps[gaps], kind="stable")[:_GAPS_LISTED]]
        rows = np.unique(np.concatenate([[0, len(time) - 1], gaps, gaps + 1])).tolist()
        tolerance, slack = max(_SLACK_STEPS * step, _SLACK_FLOOR), 0.0
        pending = list(pairwise(rows))
        while pending:
            a, b = pending.pop()
            error = np.abs(time[a : b + 1] - time[a] - np.linspace(0, time[b] - time[a], b - a + 1))
            worst = a + int(error.argmax())
            if error[worst - a] > tolerance:
                rows.append(worst)
                pending += [(a, worst), (worst, b)]
            else:
                slack = max(slack, error[worst - a])
        knots = np.array(sorted(rows))
        return cls(knots, time[knots], step, int(slack))

    @classmethod
    def regular(cls, starts: Sequence[int], counts: Sequence[int], step: int) -> "TimeTable":
        """The table of evenly spaced runs, given by their first times and lengths."""
        runs = [np.unique([0, count - 1]) for count in counts if count]
        firsts = [start for start, count in zip(starts, counts, strict=True) if count]
        return cls.join([cls(rows, t + rows * step, step) for rows, t in zip(runs, firsts, strict=True)])

    @classmethod
    def join(cls, tables: Sequence["TimeTable"], place: str = "the series") -> "TimeTable":
        """The table of consecutive chunks."""
        tables = [table for table in tables if table.size]
        if not tables:
            return cls(np.empty(0, np.int64), np.empty(0, np.int64), 0)
        for before, after in pairwise(tables):
            if after.first < before.last:
                raise _backwards(place, before.last, after.first)
        sizes = np.array([table.size for table in tables])
        offsets = np.cumsum(sizes) - sizes
        # Each chunk's step counts once per interval in it, each seam between chunks once.
        steps = np.array([t.step for t in tables] + [b.first - a.last for a, b in pairwise(tables)])
        weights = np.concatenate([sizes - 1, np.ones(len(tables) - 1)]) * (steps > 0)
        order = np.argsort(steps)
        total = np.cumsum(weights[order])
        return cls(
            np.concatenate([table.rows + offset for table, offset in zip(tables, offsets, strict=True)]),
            np.concatenate([table.times for table in tables]),
            int(steps[order][np.searchsorted(total, total[-1] / 2)]),
            max(table.slack for table in tables),
        )

    def part(self, start: int, stop: int) -> "TimeTable":
        """The table of rows start to stop. Its end times are estimates."""
        if stop <= start:
            return TimeTable.join([])
        inner = self.rows[(self.rows > start) & (self.rows < stop - 1)]
        rows = np.unique(np.concatenate([[start, stop - 1], inner]))
        return TimeTable(rows - start, self.estimate(rows), self.step, 2 * self.margin)

    @property
    def margin(self) -> int:
        """`slack`, and room for the rounding of an estimate."""
        return self.slack + 1000

    def estimate(self, rows: np.ndarray) -> np.ndarray:
        """The times of rows, to within `margin`."""
        knot = np.searchsorted(self.rows, rows, "right") - 1
        after = np.minimum(knot + 1, len(self.rows) - 1)
        share = (rows - self.rows[knot]) / np.maximum(self.rows[after] - self.rows[knot], 1)
        return self.times[knot] + np.round(share * (self.times[after] - self.times[knot])).astype(np.int64)

    def rows_around(self, start: int, stop: int) -> tuple[int, int]:
        """A range of rows that holds every epoch with start <= time < stop, and hardly more."""
        if not self.size or start > self.last + self.margin or stop < self.first - self.margin:
            edge = self.size if self.size and start > self.last else 0
            return edge, edge
        return self._rows_before(start - self.margin), min(
            self._rows_before(stop + self.margin) + 2, self.size
        )

    def _rows_before(self, time: int) -> int:
        knot = int(np.searchsorted(self.times, time, "left"))
        if knot in (0, len(self.rows)):
            return self.size if knot else 0
        share = (time - int(self.times[knot - 1])) / int(self.times[knot] - self.times[knot - 1])
        return int(self.rows[knot - 1]) + int(share * int(self.rows[knot] - self.rows[knot - 1]))

    def gaps(self) -> np.ndarray:
        """The times before and after each listed gap, (n, 2). A chunk lists its 256 longest."""
        found = (np.diff(self.rows) == 1) & (np.diff(self.times) > GAP_FACTOR * self.step)
        return np.stack([self.times[:-1][found], self.times[1:][found]], axis=1)


def _median(steps: np.ndarray) -> int:
    middle = (len(steps) - 1) // 2
    return int(np.partition(steps, middle)[middle])


def _backwards(place: str, before: int, after: int) -> DataError:
    return DataError(
        f"{place}: time runs backwards, from {iso(before)} to {iso(after)}. "
        "Sort it (xarray: `sortby('time')`), or build the store with `goce-dask ingest`."
    )
