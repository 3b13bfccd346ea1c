"""The figures that close a reprocessing, from one pass over its chunks."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.overlap import Window, core_of, map_windows, usual_step
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.spectra import Welch
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.usable import SPECTRAL_BRIDGE, SPOILING, left_out, usable
from goce_dask.chunked.variables import Flag, refuse_path, schema
from goce_dask.goce.combination import sigma_of, variance_sums
from goce_dask.goce.screening.events import Event, Tally, event_schema
from goce_dask.numerics.gpstime import SECOND
from goce_dask.report.differences import (
    COMPARED,
    Comparison,
    Difference,
    difference_sums,
    reference_stream,
    usable_spectrum,
)
from goce_dask.settings import ConfigLike, load_config

_MUCH_SCREENING = 0.01  # of the epochs


@dataclass(frozen=True)
class Summary:
    """In SI units. Noise and errors are those of the usable epochs, and NaN if these are too few."""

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
    usable: int = 0
    """The number of epochs with no spoiling flag."""
    event_counts: dict[tuple[str, str], int] | None = None
    """Screening's events by sensor and kind; None if there was no screening."""
    events: tuple[Event, ...] = ()
    """Up to 300: the largest of each sensor and kind, then the second largest, and so on."""
    against_esa: dict[str, Comparison] = field(default_factory=dict)
    """For those of `gravity_gradient`, `angular_rate` and `attitude` that `esa_l1b` has."""
    warnings: tuple[str, ...] = ()
    """Reasons to doubt the result. The command `reprocess` issues each as a `DataWarning`."""


def summarize(
    l1b: xr.Dataset | xr.DataTree,
    truth: xr.Dataset | xr.DataTree | None = None,
    config: ConfigLike = None,
    *,
    esa_l1b: xr.Dataset | xr.DataTree | None = None,
) -> Summary:
    """Count and measure a Level-1b result. Compare it with the truth and with ESA's, where given."""
    refuse_path(l1b)
    config = load_config(config)
    others = {} if truth is None else {"truth": Stream(truth, schema(*COMPARED), "`truth`")}
    if (esa := reference_stream(l1b, esa_l1b, "`esa_l1b`")) is not None:
        others["esa_l1b"] = esa
    names = [it for it in COMPARED if any(it in other.variables for other in others.values())]
    variables = schema("gravity_gradient", *names, "flags", "trackers", "tracker_misfit")
    stream = Stream(l1b, variables | event_schema(l1b), "`l1b`")
    step, max_gap = usual_step(stream), config.gradiometer.max_gap
    welch = Welch.fitting(stream.size, step)
    welches = {name: Welch.fitting(min(stream.size, it.size), step) for name, it in others.items()}
    overlap = welch.overlap + SPECTRAL_BRIDGE + max_gap
    partials = map_windows(partial(_sums, welch, welches, max_gap), stream, others, overlap=overlap)
    sums = current_runner().reduce(partials, add_sums, "summary")

    flags = {str(bit.name).lower(): int(count) for bit, count in zip(Flag, sums["flags"], strict=True)}
    errors, from_esa = Difference.of(sums, "truth").comparisons(), Difference.of(sums, "esa_l1b")
    tally = sums.get("events")
    warnings = [
        "" if sums["usable"] else _nothing_usable(flags, stream.size),
        screening_warning(tally.touched, stream.size) if tally else "",
        from_esa.warning(),
    ]
    return Summary(
        stream.size,
        sums["segments"],
        flags,
        float(sums["trace"].in_band()[0]),
        sigma_of(sums["variance"]),
        errors["gravity_gradient"].in_band if errors else None,
        errors["angular_rate"].rms if errors else None,
        errors["attitude"].rms if errors else None,
        usable=sums["usable"],
        event_counts=tally.counts if tally else None,
        events=tally.largest if tally else (),
        against_esa=from_esa.comparisons(),
        warnings=tuple(filter(None, warnings)),
    )


def screening_warning(touched: int, epochs: int) -> str:
    """Empty unless screening repaired or flagged many of the epochs."""
    if touched <= _MUCH_SCREENING * epochs:
        return ""
    return (
        f"Screening repaired or flagged {touched:,} of {epochs:,} epochs ({touched / epochs:.1%}). "
        "Look through the events before you use the result."
    )


def _nothing_usable(flags: dict[str, int], epochs: int) -> str:
    spoiling = {name: n for name, n in flags.items() if n and Flag[name.upper()] in SPOILING}
    counts = ", ".join(f"{name} {n:,}" for name, n in spoiling.items())
    text = f"None of the {epochs:,} epochs is usable, so later commands have nothing to work on: {counts}."
    if 2 * flags["segment_edge"] > epochs - flags["not_processed"]:
        text += " The segments are too short for the rate filters. Give a longer span without gaps."
    return text


def add_sums(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    return {name: value + second[name] for name, value in first.items()}


def _sums(welch: Welch, welches: dict[str, Welch], max_gap: float, window: Window) -> dict[Any, Any]:
    epochs, own = window.epochs, core_of(window)
    good = usable(epochs)
    gradients = left_out(epochs["gravity_gradient"][:, :3], good)
    processed = np.flatnonzero(epochs["flags"] & Flag.NOT_PROCESSED == 0)
    starts = np.ones(len(processed), bool)
    starts[1:] = np.diff(epochs["time"][processed]) > max_gap * SECOND
    sums: dict[Any, Any] = {
        "segments": int(
            np.count_nonzero(starts & (processed >= window.core.start) & (processed < window.core.stop))
        ),
        "flags": np.array([np.count_nonzero(own["flags"] & bit.value) for bit in Flag]),
        "usable": int(np.count_nonzero(good[window.core])),
        "trace": usable_spectrum(welch, window, gradients[:, 0] + gradients[:, 1] + gradients[:, 2], good),
        "variance": usable_variance(own),
    }
    if "fault" in epochs:
        sums["events"] = Tally.of(window)
    for name, fitting in welches.items():
        sums |= difference_sums(fitting, window, good, name)
    return sums


def usable_variance(rows: Block) -> np.ndarray:
    """The star trackers' `variance_sums` of the usable epochs."""
    return variance_sums(rows | {"trackers": rows["trackers"] * usable(rows)})
