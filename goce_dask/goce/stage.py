"""Steps and kernels as lazy functions of Datasets: inputs on the same epochs, and flags that carry over."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from goce_dask._version import __version__
from goce_dask.chunked.blocks import Block, at_times, blank
from goce_dask.chunked.overlap import Window, core_of, map_series, usual_step
from goce_dask.chunked.segments import Segment, first_of_time, flat, segments, usable_rows
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import REGISTRY, Flag, Schema, flag, refuse_path, schema
from goce_dask.errors import DataError
from goce_dask.goce.step import Step, reach_of, run
from goce_dask.goce.tracked import tracked_parts
from goce_dask.settings import Config, ConfigLike, load_config

ACCELERATIONS = ("acc_differential", "acc_common")

_ARGUMENTS = {  # the argument of a stage that holds a variable, unless it is the first
    **dict.fromkeys(ACCELERATIONS, "accelerations"),
    **dict.fromkeys(("attitude", "trackers"), "combined"),
    **dict.fromkeys(("angular_rate", "angular_acceleration"), "rates"),
}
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


def seconds(epochs: int, step: float, config: Config) -> float:
    """The longest that this many epochs of a segment last, with room for clock drift and one gap."""
    return 1.001 * epochs * step + config.gradiometer.max_gap


def step_of(series: Series) -> float:
    return usual_step(Stream(series, {}, "the input"))


def alone(
    steps: Sequence[Step],
    inputs: Mapping[str, Series],
    config: ConfigLike,
    chunk_size: int | None,
    output: Schema | None = None,
) -> xr.Dataset:
    """Run steps as a stage of their own. By default the `output` is what the last one gives."""
    config, first = load_config(config), next(iter(inputs))
    needs = dict.fromkeys(name for step in steps for name in step.needs if name in REGISTRY)
    named = {
        argument: (series, [it for it in needs if _ARGUMENTS.get(it, first) == argument or len(inputs) == 1])
        for argument, series in inputs.items()
    }
    step = step_of(inputs[first]) if any(it.reach for it in steps) else 0.0
    overlap = seconds(reach_of(steps, config, step), step, config) if step else 0
    output = schema(*steps[-1].gives) if output is None else output
    return stage(
        _Steps(tuple(steps), tuple(needs), output, config), named, output, overlap, config, chunk_size
    )


@dataclass(frozen=True)
class _Steps:
    steps: tuple[Step, ...]
    needs: tuple[str, ...]
    output: Schema
    config: Config

    def __call__(self, window: Window) -> Block:
        config, size = self.config, window.core.stop - window.core.start
        if not any(step.reach for step in self.steps):
            rows = {name: values.copy() for name, values in core_of(window).items()}
            rows = run(
                self.steps, rows | {"flags": np.zeros(size, np.uint16)}, slice(0, size), config, window.step
            )
            return {name: rows[name] for name in (*self.output, "flags")}
        results = blank({**self.output, **schema("flags")}, size)
        for segment, own, rows in self._segments(window):
            rows = run(self.steps, rows, own, config, window.step)
            segment[own].scatter(results, window.core, {name: rows[name] for name in results})
        return results

    def _segments(self, window: Window) -> Iterator[tuple[Segment, slice, Block]]:
        epochs, bridged = window.epochs, [it for it in self.needs if it not in ("attitude", "trackers")]
        known = usable_rows(epochs["time"], *(epochs[name] for name in bridged))
        for whole in segments(epochs["time"], known, self.config.gradiometer.max_gap, window.step):
            rows = {"time": whole.time} | {name: whole.bridge(epochs[name]) for name in bridged}
            if "trackers" not in self.needs:  # a check, which says nothing of the rows that it made up
                yield (
                    whole,
                    whole.within(window.core),
                    rows | {"flags": flag(~whole.known, Flag.NOT_PROCESSED)},
                )
                continue
            rows["flags"] = flag(whole.beside_gap() | ~whole.known, Flag.GAP_BRIDGED)
            rows["attitude"] = whole.gather(epochs["attitude"], np.nan)
            rows["trackers"] = whole.gather(epochs["trackers"], 0) * np.isfinite(rows["attitude"]).all(axis=1)
            yield from tracked_parts(whole, rows, window, self.config)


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
        refuse_path(series)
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
