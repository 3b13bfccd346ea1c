"""The figures that close a reprocessing, from one pass over its chunks."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from goce_dask.chunked.blocks import Block, at_times
from goce_dask.chunked.overlap import Window, core_of, map_windows, usual_step
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.spectra import Welch
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import Flag, schema
from goce_dask.goce.combination import sigma_of, variance_sums
from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.quaternions import small_angles
from goce_dask.settings import ConfigLike, load_config

COMPARED = ("gravity_gradient", "angular_rate", "attitude")
LEFT_OUT = Flag.NOT_PROCESSED | Flag.SEGMENT_EDGE


@dataclass(frozen=True)
class Summary:
    """In SI units. Noise and errors leave out segment edges, and are NaN if that leaves too little."""

    epochs: int
    segments: int
    flags: dict[str, int]
    """The number of epochs with each flag."""
    trace_noise: float
    """In 5-100 mHz, per √Hz."""
    star_tracker_sigma: float
    """The estimate of σ0 (Eq. 97)."""
    gradient_error: tuple[float, ...] | None = None
    """Of each component against the truth, in 5-100 mHz, per √Hz."""
    rate_error: tuple[float, ...] | None = None
    """RMS against the truth, about each axis."""
    attitude_error: tuple[float, ...] | None = None
    """RMS against the truth, about each axis."""


def summarize(
    l1b: xr.Dataset | xr.DataTree, truth: xr.Dataset | xr.DataTree | None = None, config: ConfigLike = None
) -> Summary:
    """Count and measure a Level-1b result, and compare it with the truth where there is one."""
    config = load_config(config)
    names = COMPARED if truth is not None else COMPARED[:1]
    stream = Stream(l1b, schema(*names, "flags", "trackers", "tracker_misfit"), "`l1b`")
    others = {} if truth is None else {"truth": Stream(truth, schema(*names), "`truth`")}
    welch, max_gap = Welch.fitting(stream.size, usual_step(stream)), config.gradiometer.max_gap
    partials = map_windows(partial(_sums, welch, max_gap), stream, others, overlap=welch.overlap + max_gap)
    sums = current_runner().reduce(partials, add_sums, "summary")
    errors = []
    if others:
        rms = np.sqrt(sums["squares"] / sums["compared"]) if sums["compared"] else np.full(6, np.nan)
        errors = [tuple(part.tolist()) for part in (sums["errors"].in_band(), rms[:3], rms[3:])]
    return Summary(
        stream.size,
        sums["segments"],
        {str(bit.name).lower(): int(count) for bit, count in zip(Flag, sums["flags"], strict=True)},
        float(sums["trace"].in_band()[0]),
        sigma_of(sums["variance"]),
        *errors,
    )


def add_sums(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    return {name: value + second[name] for name, value in first.items()}


def _sums(welch: Welch, max_gap: float, window: Window) -> dict[str, Any]:
    epochs, own = window.epochs, core_of(window)
    good, gradients = epochs["flags"] & LEFT_OUT == 0, epochs["gravity_gradient"]
    processed = np.flatnonzero(epochs["flags"] & Flag.NOT_PROCESSED == 0)
    starts = np.ones(len(processed), bool)
    starts[1:] = np.diff(epochs["time"][processed]) > max_gap * SECOND
    sums = {
        "segments": int(
            np.count_nonzero(starts & (processed >= window.core.start) & (processed < window.core.stop))
        ),
        "flags": np.array([np.count_nonzero(own["flags"] & bit.value) for bit in Flag]),
        "trace": welch.spectrum(window, gradients[:, 0] + gradients[:, 1] + gradients[:, 2], good),
        "variance": variance_sums(own),
    }
    if "truth" in window.others:
        truth: Block = at_times(window.others["truth"], epochs["time"], schema(*COMPARED))
        true = core_of(window, truth)
        errors = np.hstack(
            [own["angular_rate"] - true["angular_rate"], small_angles(true["attitude"], own["attitude"])]
        )
        errors = errors[good[window.core] & np.isfinite(errors).all(axis=1)]
        sums["errors"] = welch.spectrum(window, gradients - truth["gravity_gradient"], good)
        sums["squares"], sums["compared"] = np.einsum("ij,ij->j", errors, errors), len(errors)
    return sums
