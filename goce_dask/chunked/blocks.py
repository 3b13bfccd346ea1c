"""A block is a stretch of one time series in memory: a dict of arrays, with `time` in GPS nanoseconds."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from goce_dask.chunked.epochs.timeindex import time_coordinate
from goce_dask.chunked.variables import LABELS, Schema
from goce_dask.numerics.gpstime import to_datetime

Block = dict[str, np.ndarray]

TIME_ATTRS = {"long_name": "GPS time"}


def time_attrs(described: Iterable[Mapping[str, Any]]) -> dict[str, str]:
    """The label of `time`, from its variables' attributes: GPS time, unless they state a `time_scale`."""
    return next(({"long_name": it["time_scale"]} for it in described if "time_scale" in it), dict(TIME_ATTRS))


def take(block: Block, rows: slice | np.ndarray) -> Block:
    return {name: values[rows] for name, values in block.items()}


def join(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def between(block: Block, start: int, stop: int) -> Block:
    """The rows with start <= time < stop."""
    first, end = np.searchsorted(block["time"], [start, stop])
    return take(block, slice(first, end))


def blank(variables: Schema, rows: int) -> Block:
    return {name: variable.blank(rows) for name, variable in variables.items()}


def assemble(
    time: Any, arrays: Mapping[str, Any], variables: Schema, attrs: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """A labelled Dataset of NumPy or Dask arrays."""
    used = {dim for variable in variables.values() for dim in variable.dims}
    labels: dict[str, np.ndarray] = {
        dim: np.array(LABELS[dim], dtype=_label_type(dim)) for dim in LABELS if dim in used
    }
    data = {name: (("time", *spec.dims), arrays[name], spec.attrs) for name, spec in variables.items()}
    series = xr.Dataset(data, coords=labels, attrs=dict(attrs or {}))
    label = time_attrs(spec.extra for spec in variables.values())
    return series.assign_coords(time_coordinate(xr.Variable("time", time, label)))


def to_dataset(block: Block, variables: Schema, attrs: Mapping[str, Any] | None = None) -> xr.Dataset:
    return assemble(to_datetime(block["time"]), block, variables, attrs)


def _label_type(dim: str) -> type:
    return object if isinstance(LABELS[dim][0], str) else np.int64


def at_times(block: Block, time: np.ndarray, variables: Schema) -> Block:
    """The rows of a block at exactly these times, and blank rows where it has none."""
    if np.array_equal(block["time"], time):
        return block
    result = blank(variables, len(time))
    if len(block["time"]):
        rows = np.minimum(np.searchsorted(block["time"], time), len(block["time"]) - 1)
        found = block["time"][rows] == time
        for name in result:
            result[name][found] = block[name][rows[found]]
    return {"time": time, **result}
