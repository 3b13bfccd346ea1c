"""Stages whose output has epochs of its own, which only the data can tell."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import xarray as xr
from dask.task_spec import Task, TaskRef

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.epochs.timetable import TimeTable
from goce_dask.chunked.overlap import Window, map_windows
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.streams import Stream, lazy_series
from goce_dask.chunked.variables import Schema
from goce_dask.numerics.gpstime import TimeLike


def map_rows(
    kernel: Callable[[Window], Block],
    epochs: Stream,
    others: Mapping[str, Stream] | None = None,
    *,
    overlap: float,
    output: Schema,
    times: Callable[[Window], Block] | None = None,
    times_from: Stream | None = None,
    chunk_size: int | None = None,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
) -> xr.Dataset:
    """A lazy Dataset of the rows that `kernel` returns, with their `time`, which must not run backwards.

    A first pass, made at once, counts the rows. `times` is a cheaper kernel for it that gives `time` alone,
    and `times_from` is `epochs` with only the variables that it needs.
    """
    windows = partial(
        map_windows,
        epochs=epochs,
        others=others,
        overlap=overlap,
        chunk_size=chunk_size,
        start=start,
        stop=stop,
    )
    counted = windows(partial(_table, times or kernel, epochs.place), epochs=times_from or epochs)
    tables = current_runner().collect(counted, "counting")
    results, kept = windows(kernel), [i for i, table in enumerate(tables) if table.size] or [0]
    return lazy_series(
        [
            Task(None, _typed, TaskRef((results.name, i)), tuple((n, v.dtype) for n, v in output.items()))
            for i in kept
        ],
        [Task(None, _typed, TaskRef((results.name, i)), (("time", "i8"),)) for i in kept],
        [tables[i].size for i in kept],
        output,
        TimeTable.join(tables, epochs.place),
        dependencies=[results],
    )


def _table(kernel: Callable[[Window], Block], place: str, window: Window) -> TimeTable:
    return TimeTable.of(kernel(window)["time"], place)


def _typed(cells: np.ndarray, types: tuple[tuple[str, str], ...]) -> Block:
    return {name: cells[0][name].astype(dtype, copy=False) for name, dtype in types}
