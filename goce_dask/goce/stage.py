"""What the single stages share: inputs on the same epochs, and flags that carry over."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from goce_dask._version import __version__
from goce_dask.chunked.blocks import Block, at_times
from goce_dask.chunked.overlap import Window, map_series
from goce_dask.chunked.segments import first_of_time, flat
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import Flag, Schema, schema
from goce_dask.errors import DataError
from goce_dask.settings import Config

ACCELERATIONS = ("acc_differential", "acc_common")

_MAY_BE_NAN = {"tracker_quaternion", "tracker_temperature"}  # `trackers` says which of them count

Series = xr.Dataset | xr.DataTree


def provenance(config: Config) -> dict[str, str]:
    return {"goce_dask_version": __version__, "configuration": config.model_dump_json(include=GOCE_SECTIONS)}


GOCE_SECTIONS = {
    "conventions",
    "gradiometer",
    "screening",
    "outliers",
    "star_trackers",
    "angular_rates",
    "attitude",
    "quality",
    "calibration",
}


def stage(
    kernel: Callable[[Window], Block],
    inputs: Mapping[str, tuple[Series, Sequence[str]]],
    output: Schema,
    overlap: float,
    config: Config,
    chunk_size: int | None,
    others: Mapping[str, Stream] | None = None,
) -> xr.Dataset:
    """Run `kernel` on the epochs of the first input, with the named variables of all inputs in `epochs`.

    The result's `flags` are those that the kernel sets and those that any input has, but `not_processed`
    marks the rows in which the result itself is not finite.
    """
    streams = {}
    for argument, (series, names) in inputs.items():
        flags = ["flags"] if "flags" in series.data_vars else []
        streams[argument] = Stream(series, schema(*names, *flags), f"`{argument}`")
    epochs = streams.pop(next(iter(inputs)))
    return map_series(
        _Joined(kernel, {name: stream.variables for name, stream in streams.items()}),
        epochs,
        {**streams, **(others or {})},
        overlap=overlap,
        output={**output, **schema("flags")},
        chunk_size=chunk_size,
        attrs=provenance(config),
    )


@dataclass(frozen=True)
class _Joined:
    func: Callable[[Window], Block]
    joined: Mapping[str, Schema]

    def __call__(self, window: Window) -> Block:
        time = window.epochs["time"]
        epochs, flags = {}, np.zeros(len(time), np.uint16)
        for block in (window.epochs, *(_matched(window.others[n], time, v) for n, v in self.joined.items())):
            epochs.update(block)
            flags |= block.get("flags", np.uint16(0))
        if "trackers" in epochs and epochs["trackers"].max() > 7:
            raise DataError(f"`trackers` holds {epochs['trackers'].max()}; only bits 0 to 2 may be set.")
        result = self.func(Window(epochs, window.others, window.core, window.step))
        # A stage may fill in what the one before could not compute, so this one flag does not carry over.
        flags = flags[window.core] & ~np.uint16(Flag.NOT_PROCESSED) | result.get("flags", np.uint16(0))
        for name in result.keys() - _MAY_BE_NAN:
            if result[name].dtype.kind == "f":
                flags |= flag(~np.isfinite(flat(result[name])).all(axis=1), Flag.NOT_PROCESSED)
        return {**result, "flags": flags}


def _matched(block: Block, time: np.ndarray, variables: Schema) -> Block:
    """The rows of a block at these times. Where a time repeats, its k-th row meets the block's k-th."""
    result = at_times(block, time, variables)
    repeats = np.flatnonzero(~first_of_time(time))
    if result is not block and len(repeats):
        at = time[repeats]
        rows = np.searchsorted(block["time"], at) + repeats - np.searchsorted(time, at)
        found = rows < np.searchsorted(block["time"], at, "right")
        for name, variable in variables.items():
            result[name][repeats] = variable.fill_value
            result[name][repeats[found]] = block[name][rows[found]]
    return result


def flag(where: np.ndarray, bit: int) -> np.ndarray:
    """Flags with this bit set in the marked rows."""
    return where * np.uint16(bit)
