"""A time axis that stays in its chunks: its table, and what can be learnt without reading all of it."""

import weakref
from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from goce_dask.chunked.epochs.timetable import TimeTable
from goce_dask.numerics.gpstime import to_nanoseconds

# Both are keyed by Dask name. Any selection or arithmetic changes the name, so neither can go stale.
AXES: "weakref.WeakValueDictionary[str, Axis]" = weakref.WeakValueDictionary()
_TABLES: OrderedDict[str, Callable[[], TimeTable | None]] = OrderedDict()
_TABLES_KEPT = 1024


def remember_table(time: da.Array, table: Callable[[], TimeTable | None]) -> None:
    """Spare later stages the reading of this time axis."""
    _TABLES[time.name] = table
    while len(_TABLES) > _TABLES_KEPT:
        _TABLES.popitem(last=False)


def table_of(time: Any, place: str) -> TimeTable:
    """The table of a datetime64 array. A lazy one that has none yet is read chunk by chunk."""
    if not isinstance(time, da.Array):
        return TimeTable.of(to_nanoseconds(np.asarray(time)), place)
    known = _TABLES[time.name]() if time.name in _TABLES else None
    if known is None:
        parts = dask.compute(*[dask.delayed(table_of)(block, place) for block in time.to_delayed()])
        known = TimeTable.join(parts, place)
        remember_table(time, lambda: known)
    return known


class Axis:
    """Lazy times, and the same in memory once something has needed them all."""

    def __init__(self, lazy: da.Array | None, loaded: pd.Index | None = None) -> None:
        self.lazy, self.loaded = lazy, loaded
        self.size = len(loaded) if lazy is None else len(lazy)  # type: ignore[arg-type]
        # The table is that of `_whole`, of which this axis is the rows `_rows`.
        self._whole, self._rows = lazy, range(self.size)
        self.origin = None if lazy is None else (lazy.name, self._rows)
        """Axes that are the same rows of the same source are equal."""

    def __reduce__(self) -> tuple[Any, ...]:
        return (Axis, (None, self.loaded)) if self.loaded is not None else (Axis, (self.lazy,), vars(self))

    def read(self, start: int, stop: int) -> pd.Index:
        if self.loaded is not None:
            return self.loaded[start:stop]
        return pd.DatetimeIndex(np.asarray(self.lazy[start:stop]))  # type: ignore[index]

    def take(self, rows: slice | np.ndarray) -> "Axis":
        part = Axis(
            None if self.lazy is None else self.lazy[rows], None if self.loaded is None else self.loaded[rows]
        )
        if isinstance(rows, slice) and self.origin is not None:
            part.origin = (self.origin[0], self.origin[1][rows])
            if self._rows[rows].step > 0:
                part._whole, part._rows = self._whole, self._rows[rows]
        return part

    def equals(self, other: "Axis") -> bool:
        if self.size != other.size:
            return False
        if self is other or (self.origin is not None and self.origin == other.origin):
            return True
        a, b = (axis.lazy if axis.loaded is None else axis.loaded.values for axis in (self, other))
        return bool(np.all((a == b) | ((a != a) & (b != b))))  # NaT differs from itself

    def rows_around(self, first: int, last: int) -> tuple[int, int]:
        """Rows that hold every epoch between two GPS times, and the two next on either side."""
        start, stop = table_of(self._whole, "`time`").rows_around(first, last + 1)
        return max(bisect_left(self._rows, start) - 2, 0), min(bisect_left(self._rows, stop) + 2, self.size)
