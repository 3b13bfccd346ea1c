"""What every simulator needs: checked arguments, and lazy series from functions of the sample number."""

import uuid
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any, Protocol, TypeVar

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import DataNode, Task, TaskRef

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.epochs.timetable import TimeTable
from goce_dask.chunked.overlap import DEFAULT_CHUNK_SIZE
from goce_dask.chunked.streams import lazy_series
from goce_dask.chunked.variables import schema
from goce_dask.errors import ConfigError
from goce_dask.numerics.gpstime import TimeLike, instant
from goce_dask.simulate.signals import PIECE, Samples

_MAX_CHUNKS = 200_000


class Plan(Protocol):
    """All that the samples depend on."""

    @property
    def start(self) -> int: ...


P = TypeVar("P", bound=Plan)
Maker = Callable[[P, Samples], Block]
Runs = Sequence[tuple[int, int]]


def check(name: str, value: Any, low: float, high: float, unit: str = "", *, whole: bool = False) -> None:
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high):
        kind = "a whole number" if whole else "a number"
        raise ConfigError(f"{name} is {value!r}; it must be {kind} from {low:.10g} to {high:.10g}{unit}.")


def first_epoch(start: TimeLike) -> int:
    try:
        return instant(start)
    except ValueError as error:
        raise ConfigError(f"start: {error}.") from None


def rows_per_chunk(chunk_size: int | None, epochs: int, default: int = DEFAULT_CHUNK_SIZE) -> int:
    size = default if chunk_size is None else chunk_size
    check("chunk_size", size, epochs // _MAX_CHUNKS + 1, 2**31, " epochs", whole=True)
    return size


def ticks(offset: int, step: int, stop: int) -> Samples:
    return Samples(offset, step, 0, -((offset - stop) // step))


def series(
    make: Maker[P], flight: P, clock: Samples, runs: Runs, size: int, names: Sequence[str]
) -> xr.Dataset:
    """One task per chunk makes all variables of a group; another gives its times alone."""
    chunks: list[list[tuple[int, int]]] = []
    room = 0
    for first, end in runs:
        while first < end:
            if not room:
                chunks.append([])
                room = int(size)
            count = min(room, end - first)
            chunks[-1].append((first, first + count))
            first, room = first + count, room - count
    name = f"simulate-{uuid.uuid4().hex}"
    places = [DataNode(None, (flight, clock, tuple(chunk))) for chunk in chunks]
    layer = {(name, i): Task((name, i), _values, make, place) for i, place in enumerate(places)}
    blocks = da.Array(layer, name, ((1,) * len(chunks),), meta=np.empty(0, object))
    starts = [flight.start + clock.offset + first * clock.step for first, _ in runs]
    return lazy_series(
        [TaskRef(key) for key in layer],
        [Task(None, _times, place) for place in places],
        [sum(end - first for first, end in chunk) for chunk in chunks],
        schema(*names),
        TimeTable.regular(starts, [end - first for first, end in runs], clock.step),
        dependencies=[blocks],
    )


def _values(make: Maker[P], place: tuple[P, Samples, Runs]) -> Block:
    flight, clock, runs = place
    block: Block = {}
    row, rows = 0, sum(end - first for first, end in runs)
    for first, end in runs:
        for edge in range(first - first % PIECE, end, PIECE):
            samples = clock.cut(max(first, edge), min(end, edge + PIECE))
            for name, values in make(flight, samples).items():
                if not row:
                    block[name] = np.empty((rows, *values.shape[1:]), values.dtype)
                block[name][row : row + len(samples)] = values
            row += len(samples)
    return block


def _times(place: tuple[P, Samples, Runs]) -> Block:
    flight, clock, runs = place
    return {"time": flight.start + np.concatenate([clock.cut(*run).nanoseconds for run in runs])}
