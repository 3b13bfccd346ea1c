"""The sections on gravity: residuals against a model, and a map of band-passed gradients."""

from dataclasses import dataclass
from functools import partial
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import fft

from goce_dask.chunked.overlap import Window, map_windows, usual_step
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.segments import segments, usable_rows
from goce_dask.chunked.spectra import BAND, Welch
from goce_dask.chunked.store import Tree, group_of
from goce_dask.chunked.streams import Stream, time_range
from goce_dask.chunked.usable import SIGNAL_BRIDGE, SPECTRAL_BRIDGE, bridged, flag_schema, left_out, usable
from goce_dask.chunked.variables import LABELS, schema
from goce_dask.orbit import interpolation
from goce_dask.orbit.level1b import SOURCES
from goce_dask.plots.axes import draw_spectra, new_figure
from goce_dask.report.context import Context
from goce_dask.report.differences import Difference, ratio, usable_spectrum
from goce_dask.report.page import Section, Table
from goce_dask.report.summary import add_sums
from goce_dask.settings.earth import OrbitInterpolation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REACH = 1000.0  # seconds of the filter to either side
_KAISER = 12.0  # about 120 dB, as the orbit's own lines are a thousand times the signal
_BRIDGED_STEPS = 10.5
_ORBIT = OrbitInterpolation()


def residuals(tree: Tree, context: Context) -> Section | None:
    model = group_of(tree, "model")
    if model is None or "residual" not in model:
        return None
    title, found = "Residuals against the model", measure_residuals(model, context)
    if not (epochs := found.epochs["residual"]):
        return Section(title, "No usable epoch has both a measured and a model gradient.")
    plots, rows = [], [["RMS (mE)", *found.rms["residual"] * 1e12]]
    if found.spectrum is not None and found.spectrum.count:
        plots.append(draw_spectra(found.spectrum, LABELS["component"], 1e12, "mE/√Hz", "Residual"))
        rows.insert(0, ["5–100 mHz (mE/√Hz)", *found.spectrum.in_band() * 1e12])
    text = (
        f"Group {model.attrs.get('source_group', 'l1b')} less {model.attrs.get('model') or 'the model'} to "
        f"degree {model.attrs.get('max_degree', 'unknown')}, in the gradiometer frame, at {epochs:,} epochs."
    )
    return Section(title, text, plots, [Table(["residual", *LABELS["component"]], rows)])


def measure_residuals(model: xr.Dataset, context: Context) -> Difference:
    """The spectrum and RMS of `residual`, at the usable epochs."""
    stream = Stream(model, schema("residual", "flags"), "`model`")
    first, end = stream.span(context.start, context.stop)
    welch = Welch.fitting(end - first, usual_step(stream))
    overlap = welch.overlap + SPECTRAL_BRIDGE
    partials = _windows(partial(_residual_sums, welch, _span(context)), stream, {}, overlap, context)
    sums = current_runner().reduce(partials, add_sums, "residuals")
    rms = np.sqrt(ratio(sums["squares"], sums["epochs"]))
    return Difference(sums["spectrum"], {"residual": rms}, {"residual": sums["epochs"]})


def _span(context: Context) -> tuple[float, float]:
    first, end = time_range(context.start, context.stop)
    limits = np.iinfo(np.int64)
    return limits.min if first is None else first, limits.max if end is None else end


def _windows(kernel: Any, stream: Stream, others: dict[str, Stream], overlap: float, it: Context) -> Any:
    return map_windows(
        kernel, stream, others, overlap=overlap, chunk_size=it.chunk_size, start=it.start, stop=it.stop
    )


def _wanted(window: Window, span: tuple[float, float]) -> np.ndarray:
    time = window.epochs["time"]
    return (time >= span[0]) & (time < span[1]) & usable(window.epochs)


def _residual_sums(welch: Welch, span: tuple[float, float], window: Window) -> dict[str, Any]:
    values, good = window.epochs["residual"], _wanted(window, span)
    own = values[window.core][good[window.core]]
    return {
        "spectrum": usable_spectrum(welch, window, values, good),
        "squares": (own**2).sum(axis=0),
        "epochs": len(own),
    }


def gradient_map(tree: Tree, context: Context) -> Section | None:
    if (sums := measure_map(tree, context)) is None:
        return None
    title = "Map of the gradients"
    if not (epochs := int(sums[0].sum())):
        return Section(title, f"There is no usable stretch of {2 * _REACH:,.0f} s with an orbit, so no map.")
    text = (
        f"The gradiometer's zz component, filtered to 5–100 mHz along the track: means of {epochs:,} "
        f"epochs in cells of {180 / sums.shape[1]:g}° of latitude and longitude. Grey cells have no "
        f"data. The filter leaves out {_REACH:,.0f} s beside each long gap."
    )
    labels = ("Measured", "Measured less model")
    return Section(title, text, [_plot(ratio(s, sums[0]), n) for s, n in zip(sums[1:], labels, strict=False)])


def measure_map(tree: Tree, context: Context) -> np.ndarray | None:
    """(layer, latitude, longitude): the count of epochs, the sum of zz and, with `model`, of its residual."""
    model, orbit, others = group_of(tree, "model"), group_of(tree, "orbit"), {}
    if model is not None and "residual" in model:
        stream = Stream(model, schema("gravity_gradient", "residual", "position", "flags"), "`model`")
    else:
        groups = (group_of(tree, name) for name in SOURCES)
        series = next((it for it in groups if it is not None and "gravity_gradient" in it), None)
        if series is None or orbit is None:
            return None
        stream = Stream(series, schema("gravity_gradient") | flag_schema(series), "`l1b`")
        others["orbit"] = Stream(orbit, schema("position"), "`orbit`")
    first, end = stream.span(context.start, context.stop)
    step = usual_step(stream)
    if step * BAND[0] > 0.25:
        return None
    days = (end - first) * step / 86400
    kernel = _MapSums(60 if days < 8 else 90 if days < 25 else 180, _span(context))
    overlap = max(1.01 * _REACH + 2 * _BRIDGED_STEPS * step + SIGNAL_BRIDGE, interpolation.overlap(_ORBIT))
    return current_runner().reduce(_windows(kernel, stream, others, overlap, context), add, "map")


def band_pass(values: np.ndarray, step: float) -> np.ndarray:
    """Columns through a Kaiser-windowed filter for 5-100 mHz; NaN where it would reach past the ends."""
    half = round(_REACH / step)
    result = np.full(values.shape, np.nan)
    if len(values) > 2 * half:
        lags, taper = np.arange(-half, half + 1), np.kaiser(2 * half + 1, _KAISER)
        low, high = (taper * np.sinc(min(2 * edge * step, 1) * lags) for edge in BAND)
        size = fft.next_fast_len(len(values), real=True)
        response = fft.rfft(high / high.sum() - low / low.sum(), size)[:, np.newaxis]
        filtered = fft.irfft(fft.rfft(values, size, axis=0) * response, size, axis=0)
        result[half:-half] = filtered[2 * half : len(values)]
    return result


@dataclass(frozen=True)
class _MapSums:
    rows: int
    span: tuple[float, float]

    def __call__(self, window: Window) -> np.ndarray:
        epochs, time = window.epochs, window.epochs["time"]
        wanted = _wanted(window, self.span)
        values = left_out(epochs["gravity_gradient"][:, 2:3], wanted)
        if "residual" in epochs:
            values = np.column_stack([values[:, 0] + epochs["residual"][:, 2], epochs["residual"][:, 2]])
            position = epochs["position"][window.core]
        else:
            position = interpolation.state_at(time[window.core], window.others["orbit"], _ORBIT)["position"]
        values = bridged(time, values, wanted, SIGNAL_BRIDGE)
        known = usable_rows(time, values)
        filtered = np.full(values.shape, np.nan)
        for segment in segments(time, known, _BRIDGED_STEPS * window.step, window.step):
            whole = segment.bridge(values)
            filtered[segment.rows[segment.known]] = band_pass(whole, window.step)[segment.known]
        filtered = filtered[window.core]
        good = wanted[window.core] & np.isfinite(filtered[:, 0]) & np.isfinite(position).all(axis=1)
        x, y, z = position[good].T
        row = np.minimum((np.arctan2(z, np.hypot(x, y)) / np.pi + 0.5) * self.rows, self.rows - 1).astype(int)
        column = ((np.arctan2(y, x) / np.pi + 1) * self.rows).astype(int) % (2 * self.rows)
        cell, cells = row * 2 * self.rows + column, 2 * self.rows**2
        layers = [np.bincount(cell, weights, cells) for weights in (None, *filtered[good].T)]
        return np.array(layers, float).reshape(-1, self.rows, 2 * self.rows)


def _plot(means: np.ndarray, label: str) -> "Figure":
    figure, axes = new_figure(4.6, left=0.07)
    limit = float(np.nanpercentile(np.abs(means), 98)) * 1e12 or 1.0
    image = axes.imshow(
        means * 1e12, "RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=(-180, 180, -90, 90)
    )
    image.set_interpolation("nearest")
    axes.grid(False)
    axes.set(xticks=range(-180, 181, 60), yticks=range(-90, 91, 30), facecolor="#c9cdd3", title=label)
    axes.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
    figure.colorbar(image, axes.inset_axes((1.02, 0, 0.02, 1)), extend="both", label="zz in 5–100 mHz (mE)")
    axes.set_anchor("W")
    return figure
