"""A time series as graphs see it: checked variables, a time table, and a task for any range of rows."""

import uuid
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from goce_dask.chunked.blocks import Block, assemble
from goce_dask.chunked.epochs.axis import AXES, remember_table, table_of
from goce_dask.chunked.epochs.timetable import TimeTable
from goce_dask.chunked.parcel import Parcel
from goce_dask.chunked.variables import Schema, conform, refuse_path, schema_of
from goce_dask.errors import StoreError, UsageError
from goce_dask.numerics.gpstime import TimeLike, instant, to_datetime, to_nanoseconds

# Keyed by Dask name. Any selection or arithmetic changes the name, so it cannot go stale.
_STORED: "weakref.WeakValueDictionary[str, Stored]" = weakref.WeakValueDictionary()


class Stored:
    """A variable on disk. Tasks read the rows they need from it, whatever its chunks."""

    def __init__(self, variable: xr.Variable, place: str, *, gps_time: bool = False) -> None:
        self._variable, self._gps_time, self._place = Parcel(variable), gps_time, place
        self.shape, self.ndim = variable.shape, variable.ndim
        self.dtype = np.dtype("datetime64[ns]") if gps_time else variable.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        try:
            values = self._variable.content[key].values
        except (RuntimeError, ValueError) as error:
            raise StoreError(f"{self._place} has a damaged chunk ({error}). Write it again.") from None
        return to_datetime(values) if self._gps_time else values

    def __dask_tokenize__(self) -> str:
        return self._variable.__dask_tokenize__()

    def lazy(self, chunks: Sequence[int]) -> da.Array:
        name = f"stored-{uuid.uuid4().hex}"
        _STORED[name] = self
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, tuple(chunks), name=name, meta=meta, fancy=False, asarray=False)


class Stream:
    def __init__(self, series: xr.Dataset | xr.DataTree, variables: Schema | None, place: str) -> None:
        """`variables` are the ones to read, or None for all; `place` names the series in messages."""
        refuse_path(series)
        dataset = series.to_dataset() if isinstance(series, xr.DataTree) else series
        self.place = dataset.encoding.get("place", place)
        self.variables = schema_of(dataset) if variables is None else variables
        self.size = dataset.sizes.get("time", 0)
        self._columns = {name: _column(v) for name, v in conform(dataset, self.variables, self.place).items()}
        self._time = dataset["time"].variable.data
        self._edges = {
            name: np.cumsum([0, *column.chunks[0]])
            for name, column in self._columns.items()
            if isinstance(column, da.Array)
        }

    @property
    def dependencies(self) -> list[da.Array]:
        """The Dask arrays whose keys the tasks of `read` refer to."""
        return [self._columns[name] for name in self._edges]

    @property
    def stored(self) -> bool:
        """Whether its rows are read straight from a store."""
        return all(isinstance(column, Stored) for column in self._columns.values())

    def count(self, start: TimeLike | None = None, stop: TimeLike | None = None) -> int:
        """About how many rows have start <= time < stop. Reads nothing."""
        first, end = time_range(start, stop)
        if (first is None and end is None) or not self.size:
            return self.size
        rows = self.table.rows_around(
            self.table.first if first is None else first, self.table.last if end is None else end
        )
        return rows[1] - rows[0]

    @cached_property
    def table(self) -> TimeTable:
        return table_of(self._time, self.place)

    def lend_epochs(self, series: xr.Dataset, start: int, stop: int) -> xr.Dataset:
        """Note that a lazy series has these rows' epochs, so that aligning the two reads nothing."""
        own = AXES.get(getattr(self._time, "name", ""))
        if own is not None and own.origin is not None:
            AXES[series["time"].data.name].origin = (own.origin[0], own.origin[1][start:stop])
        return series

    def read(self, start: int, stop: int, *, time_only: bool = False) -> Task:
        """A task, to nest in another, that gives these rows as a Block."""
        types = {"time": "M"} | ({} if time_only else {n: v.dtype for n, v in self.variables.items()})
        return Task(None, _block, tuple(types.items()), *[self._rows(name, start, stop) for name in types])

    def _rows(self, name: str, start: int, stop: int) -> Any:
        column = self._columns[name]
        if stop <= start:
            return DataNode(None, np.empty((0, *column.shape[1:]), column.dtype))
        if isinstance(column, np.ndarray):
            return DataNode(None, column[start:stop])
        if isinstance(column, Stored):
            return Task(None, _slice, column, start, stop)
        edges = self._edges[name]
        first, end = (
            int(np.searchsorted(edges, start, "right")) - 1,
            int(np.searchsorted(edges, stop, "left")),
        )
        parts = List(*[TaskRef((column.name, i, *[0] * (column.ndim - 1))) for i in range(first, end)])
        return Task(None, _gather, parts, start - int(edges[first]), stop - int(edges[first]))

    def locate(self, time: int) -> int:
        """The first row at or after `time`. Reads only the few times around it."""
        start, stop = self.table.rows_around(time, time)
        return start + int(np.searchsorted(self.read_times(start, stop), time))

    def read_times(self, start: int, stop: int) -> np.ndarray:
        """The GPS nanoseconds of a few rows, at once."""
        return to_nanoseconds(np.asarray(self._columns["time"][start:stop]))

    def span(self, start: TimeLike | None, stop: TimeLike | None) -> tuple[int, int]:
        """The rows with start <= time < stop."""
        first, end = time_range(start, stop)
        return 0 if first is None else self.locate(first), self.size if end is None else self.locate(end)


def time_range(start: TimeLike | None, stop: TimeLike | None) -> tuple[int | None, int | None]:
    """A user's time range, checked, in GPS nanoseconds."""
    try:
        first, end = (None if time is None else instant(time) for time in (start, stop))
    except ValueError as error:
        raise UsageError(f"start and stop: {error}.") from None
    if first is not None and end is not None and end <= first:
        raise UsageError(f"stop ({stop}) must come after start ({start}).")
    return first, end


def lazy_series(
    blocks: Sequence[Task | TaskRef],
    times: Sequence[Task],
    sizes: Sequence[int],
    variables: Schema,
    table: TimeTable,
    *,
    dependencies: Sequence[Any] = (),
    pick: Callable[[Any], Block] | None = None,
    attrs: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """A lazy Dataset from one Block per chunk.

    `blocks` refer to keys of `dependencies`, and `pick` finds the Block in what such a key holds. `times`
    are cheap tasks that give Blocks with `time`, so that looking at the epochs runs no kernel.
    """
    token = uuid.uuid4().hex

    def array(name: str, tasks: Sequence[Any], shape: tuple[int, ...], dtype: str) -> da.Array:
        label = f"{name}-{token}"
        layer: dict[Any, Task] = {}
        for i, task in enumerate(tasks):
            key = (label, i, *[0] * len(shape))
            layer[key] = Task(key, _times, task) if name == "time" else Task(key, _variable, task, pick, name)
        graph = HighLevelGraph.from_collections(label, layer, dependencies)
        meta = np.empty((0,) * (1 + len(shape)), dtype)
        return da.Array(graph, label, (tuple(sizes), *[(size,) for size in shape]), meta=meta)

    time = array("time", times, (), "datetime64[ns]")
    remember_table(time, lambda: table)
    arrays = {name: array(name, blocks, spec.shape, spec.dtype) for name, spec in variables.items()}
    return assemble(time, arrays, variables, attrs)


def regular_epochs(first: int, last: int, step: int) -> xr.Dataset:
    """A lazy series with no variables: the multiples of `step` from `first` to `last`, all in nanoseconds."""
    start, size = -(-first // step) * step, 1 << 17
    count = max((last - start) // step + 1, 0)
    rows = [(a, min(a + size, count)) for a in range(0, max(count, 1), size)]
    times = [Task(None, _multiples, start + a * step, b - a, step) for a, b in rows]
    return lazy_series([], times, [b - a for a, b in rows], {}, TimeTable.regular([start], [count], step))


def _multiples(start: int, count: int, step: int) -> Block:
    return {"time": start + step * np.arange(count)}


def _column(variable: xr.Variable) -> Any:
    data = variable.data
    if not isinstance(data, da.Array):
        return np.asarray(data)
    return _STORED.get(data.name) or data.rechunk(dict.fromkeys(range(1, data.ndim), -1))


def _slice(column: Stored, start: int, stop: int) -> np.ndarray:
    return column[start:stop]


def _gather(parts: list[np.ndarray], start: int, stop: int) -> np.ndarray:
    kept = []
    for part in parts:
        kept.append(part[max(start, 0) : stop])
        start, stop = start - len(part), stop - len(part)
    return kept[0] if len(kept) == 1 else np.concatenate(kept)


def _block(types: tuple[tuple[str, str], ...], *columns: np.ndarray) -> Block:
    block = {}
    for (name, dtype), values in zip(types, columns, strict=True):
        if dtype == "M":
            block[name] = to_nanoseconds(values)
        else:
            block[name] = np.require(values, dtype, ["C_CONTIGUOUS", "ALIGNED", "WRITEABLE"])
    return block


def _times(block: Block) -> np.ndarray:
    return to_datetime(block["time"])


def _variable(result: Any, pick: Callable[[Any], Block] | None, name: str) -> np.ndarray:
    return (pick(result) if pick else result)[name]
