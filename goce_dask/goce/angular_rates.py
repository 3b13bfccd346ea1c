"""Algorithms 11 and 12, and with the filters the whole rate reconstruction."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from goce_dask.chunked.blocks import Block, blank
from goce_dask.chunked.overlap import Window, core_of, usual_step
from goce_dask.chunked.segments import Segment, relative, runs, segments, usable_rows, widened
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import Flag, schema
from goce_dask.goce import bridges, harm, rate_filters, rate_smoother
from goce_dask.goce.stage import Series, flag, stage
from goce_dask.numerics import splines
from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.jit import fast_kernel
from goce_dask.numerics.quaternions import conjugate, load, make_continuous, multiply, normalise_rows
from goce_dask.settings import Config, ConfigLike, load_config

SHORTEST_SEGMENT = 4
"""Epochs with a star tracker that a segment needs: those of one cubic."""


def reach(config: Config, step: float) -> int:
    """Epochs to either side that one result depends on: the filter, and splines that cross outages."""
    if config.angular_rates.method == "smoother":
        return rate_smoother.reach(config) + round(2 * config.star_trackers.max_outage / step)
    return rate_filters.reach(config.angular_rates) + spline_reach(config, step)


def spline_reach(config: Config, step: float) -> int:
    return 3 * splines.REACH + round(4 * config.star_trackers.max_outage / step)


def seconds(epochs: int, step: float, config: Config) -> float:
    """The longest that this many epochs of a segment last, with room for clock drift and one gap."""
    return 1.001 * epochs * step + config.gradiometer.max_gap


def tracked_parts(time: np.ndarray, trackers: np.ndarray, config: Config) -> Iterator[slice]:
    """The parts of a segment that start and end with a star tracker and have no long outage."""
    seen = np.flatnonzero(trackers)
    for run in runs(time[seen], config.star_trackers.max_outage):
        if run.stop - run.start >= SHORTEST_SEGMENT:
            yield slice(int(seen[run.start]), int(seen[run.stop - 1]) + 1)


def cut_ends(time: np.ndarray, window: Window, config: Config) -> np.ndarray:
    """True at an end of a segment beyond which the gradiometer went on recording: a fault made that end."""
    cut, recorded = np.zeros(len(time), bool), window.epochs["time"]
    gap = round(config.gradiometer.max_gap * SECOND)
    cut[0] = np.diff(np.searchsorted(recorded, [time[0] - gap, time[0]]))[0] > 0
    cut[-1] = np.diff(np.searchsorted(recorded, [time[-1], time[-1] + gap], "right"))[0] > 0
    return cut


def near_edge(part: slice, rows: Block, config: Config, step: float) -> np.ndarray:
    """Flags for epochs within one period of the lowest crossing frequency from either end of a segment.

    They reach further where a fault made the end, and the data there are hard to continue.
    """
    period, size = round(1 / min(config.angular_rates.crossing_frequencies)), len(rows["time"])
    arms, widths = np.array(config.gradiometer.arm_lengths), [period, period]
    for end, near in enumerate((slice(period), slice(-period, None))):
        if not config.screening.enabled or (part.start, size - part.stop)[end] > reach(config, step):
            continue
        time, attitude, trackers = (rows[name][near] for name in ("time", "attitude", "trackers"))
        rates = splines.integrate(time, euler_acceleration(rows["acc_differential"][near], arms))
        sizes, drift = bridges.unsteadiness(time, attitude, trackers, rates)
        if rows["cut"][-end] or drift.max() > config.screening.max_offset:
            widths[end] = max(period, harm.of_angle_step(sizes.tolist(), config, step))
    epochs = np.arange(part.start, part.stop)
    return flag((epochs < widths[0]) | (epochs >= size - widths[1]), Flag.SEGMENT_EDGE)


def fill_attitude(time: np.ndarray, attitude: np.ndarray, trackers: np.ndarray) -> np.ndarray:
    """Algorithm 11, steps 1-5: continuous unit quaternions at every epoch."""
    filled = make_continuous(attitude, trackers > 0)
    splines.fill(time, filled, trackers > 0)
    normalise_rows(filled)
    return filled


def rates_of_attitude(time: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """Algorithm 11, steps 6-16: ω = 2 vec(q* dq/dt)."""
    return _body_rates(filled, splines.differentiate(time, filled))


@fast_kernel
def _body_rates(attitude: np.ndarray, derivative: np.ndarray) -> np.ndarray:
    rates = np.empty((len(attitude), 3))
    for n in range(len(attitude)):
        w = multiply(conjugate(load(attitude, n)), load(derivative, n))
        rates[n, 0], rates[n, 1], rates[n, 2] = 2.0 * w[1], 2.0 * w[2], 2.0 * w[3]
    return rates


@fast_kernel
def euler_acceleration(differential: np.ndarray, arms: np.ndarray) -> np.ndarray:
    """Algorithm 12, steps 1-3: the angular acceleration that the gradiometer feels."""
    a, x, y, z = differential, 1.0 / arms[0], 1.0 / arms[1], 1.0 / arms[2]
    result = np.empty((len(a), 3))
    for n in range(len(a)):
        result[n, 0] = a[n, 1, 2] * y - a[n, 2, 1] * z
        result[n, 1] = a[n, 2, 0] * z - a[n, 0, 2] * x
        result[n, 2] = a[n, 0, 1] * x - a[n, 1, 0] * y
    return result


def reconstruct(rows: Block, config: Config, step: float, wanted: slice) -> tuple[np.ndarray, np.ndarray]:
    """Angular rate and acceleration at the `wanted` epochs of one segment, whose `attitude` is filled.

    The integral of Algorithm 12 starts anew in each chunk. That changes it by a line, which filter and
    smoother both take out again exactly.
    """
    time, settings = rows["time"], config.angular_rates
    padded = widened(wanted, splines.REACH, len(time))
    measured = euler_acceleration(rows["acc_differential"], np.array(config.gradiometer.arm_lengths))
    rates = splines.integrate(time, measured)
    if settings.method == "smoother":
        rates = rate_smoother.smooth(time, rows["attitude"], rows["trackers"], rates, config, step)
    else:
        if config.screening.enabled:
            bridges.through_outages(time, rows["attitude"], rows["trackers"], rates)
        difference = rates_of_attitude(time, rows["attitude"])
        difference -= rates
        for axis in range(3):
            cut = rows["cut"][[0, -1]]
            rates[padded, axis] += bridges.low_pass(difference[:, axis], axis, cut, config, step, padded)
    return rates[wanted], splines.differentiate(time[padded], rates[padded])[relative(wanted, padded)]


def tracked_segments(window: Window, config: Config, *bridged: str) -> Iterator[tuple[Segment, slice, Block]]:
    """For a single stage: each segment that reaches into the core, its core epochs, and its data.

    The data are `trackers`, `flags`, the filled `attitude`, and the `bridged` variables.
    """
    epochs = window.epochs
    known = usable_rows(epochs["time"], *(epochs[name] for name in bridged))
    seen = epochs["trackers"] * usable_rows(epochs["time"], epochs["attitude"])
    for whole in segments(epochs["time"], known, config.gradiometer.max_gap, window.step):
        trackers, attitude = whole.gather(seen, 0), whole.gather(epochs["attitude"], np.nan)
        values = {name: whole.bridge(epochs[name]) for name in bridged}
        values["flags"] = flag(whole.beside_gap() | ~whole.known, Flag.GAP_BRIDGED)
        values["flags"] |= flag(trackers == 0, Flag.NO_STAR_TRACKER)
        for part in tracked_parts(whole.time, trackers, config):
            segment = whole[part]
            own = segment.within(window.core)
            if own.stop:
                data = {name: array[part] for name, array in values.items()}
                data["cut"] = cut_ends(segment.time, window, config)
                filled = fill_attitude(segment.time, attitude[part], trackers[part])
                yield segment, own, {**data, "trackers": trackers[part], "attitude": filled}


def step_of(series: Series) -> float:
    return usual_step(Stream(series, {}, "the input"))


def star_tracker_rates(
    combined: Series, config: ConfigLike = None, *, chunk_size: int | None = None
) -> xr.Dataset:
    """Algorithm 11: `angular_rate` from the combined `attitude` alone."""
    config, step = load_config(config), step_of(combined)
    overlap = seconds(spline_reach(config, step), step, config)
    inputs = {"combined": (combined, ("attitude", "trackers"))}
    return stage(
        partial(_star_tracker_rates, config), inputs, schema("angular_rate"), overlap, config, chunk_size
    )


def _star_tracker_rates(config: Config, window: Window) -> Block:
    results = blank(schema("angular_rate", "flags"), window.core.stop - window.core.start)
    for segment, own, data in tracked_segments(window, config):
        rates = rates_of_attitude(segment.time, data["attitude"])[own]
        segment[own].scatter(results, window.core, {"angular_rate": rates, "flags": data["flags"][own]})
    return results


def gradiometer_angular_acceleration(
    accelerations: Series, config: ConfigLike = None, *, chunk_size: int | None = None
) -> xr.Dataset:
    """Algorithm 12 before the integral: `angular_acceleration` from the differential mode alone."""
    config = load_config(config)
    kernel = partial(_gradiometer_angular_acceleration, np.array(config.gradiometer.arm_lengths))
    inputs = {"accelerations": (accelerations, ["acc_differential"])}
    return stage(kernel, inputs, schema("angular_acceleration"), 0, config, chunk_size)


def _gradiometer_angular_acceleration(arms: np.ndarray, window: Window) -> Block:
    return {"angular_acceleration": euler_acceleration(core_of(window)["acc_differential"], arms)}


def reconstruct_angular_rates(
    accelerations: Series, combined: Series, config: ConfigLike = None, *, chunk_size: int | None = None
) -> xr.Dataset:
    """Algorithms 11 to 14, or the smoother: `angular_rate` and `angular_acceleration` from both sensors."""
    config, step = load_config(config), step_of(accelerations)
    inputs = {
        "accelerations": (accelerations, ["acc_differential"]),
        "combined": (combined, ["attitude", "trackers"]),
    }
    output, overlap = (
        schema("angular_rate", "angular_acceleration"),
        seconds(reach(config, step), step, config),
    )
    return stage(partial(_reconstruct_angular_rates, config), inputs, output, overlap, config, chunk_size)


def _reconstruct_angular_rates(config: Config, window: Window) -> Block:
    results = blank(
        schema("angular_rate", "angular_acceleration", "flags"), window.core.stop - window.core.start
    )
    for segment, own, data in tracked_segments(window, config, "acc_differential"):
        data["time"] = segment.time
        rates, acceleration = reconstruct(data, config, window.step, own)
        flags = data["flags"][own] | near_edge(own, data, config, window.step)
        values = {"angular_rate": rates, "angular_acceleration": acceleration, "flags": flags}
        segment[own].scatter(results, window.core, values)
    return results
