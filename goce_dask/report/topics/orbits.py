"""The sections on orbits: differences from a reference, and the arcs of a determination."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from goce_dask.chunked.overlap import Window, core_of, map_windows
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.store import Tree, group_of
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import LABELS, schema
from goce_dask.numerics.gpstime import iso, to_nanoseconds
from goce_dask.plots.axes import new_figure
from goce_dask.report.context import Context
from goce_dask.report.page import Section, Table
from goce_dask.report.statistics import ratio

_POINTS = 4000  # that a plot shows
_ARCS = 200  # that a table or plot shows


@dataclass(frozen=True)
class Differences:
    epochs: int
    mean: np.ndarray
    rms: np.ndarray
    time: np.ndarray
    """A sample to plot."""
    values: np.ndarray


def measure_differences(orbit: xr.Dataset, context: Context | None = None) -> Differences:
    stream = Stream(orbit, schema("difference"), "`orbit`")
    start, stop = (None, None) if context is None else (context.start, context.stop)
    first, end = stream.span(start, stop)
    kernel = partial(_sums, max((end - first) // _POINTS, 1))
    parts = current_runner().collect(map_windows(kernel, stream, overlap=0, start=start, stop=stop), "orbit")
    counts, sums, squares, times, samples = zip(*parts, strict=True)
    mean, rms = ratio(np.sum(sums, 0), sum(counts)), np.sqrt(ratio(np.sum(squares, 0), sum(counts)))
    return Differences(sum(counts), mean, rms, np.concatenate(times), np.concatenate(samples))


def _sums(every: int, window: Window) -> tuple:
    own = core_of(window)
    good = own["difference"][np.isfinite(own["difference"]).all(axis=1)]
    sample = own["time"][::every].copy(), own["difference"][::every].copy()
    return len(good), good.sum(axis=0), (good**2).sum(axis=0), *sample


def against_reference(tree: Tree, context: Context) -> Section | None:
    orbit = group_of(tree, "orbit")
    if orbit is None or "difference" not in orbit:
        return None
    title, found = "The orbit against its reference", measure_differences(orbit, context)
    if not found.epochs:
        return Section(title, "The two orbits have no epoch in common.")
    plots = []
    for name, values in zip(LABELS["direction"], found.values.T, strict=True):
        figure, axes = new_figure(2.4)
        axes.plot((found.time - found.time[0]) / 3.6e12, values, linewidth=0.8)
        axes.set(xlabel=f"Hours since {iso(found.time[0])}", ylabel="m", title=name.replace("_", "-"))
        plots.append(figure)
    table = Table(["m", *LABELS["direction"]], [["mean", *found.mean], ["RMS", *found.rms]])
    headlines = {"3D RMS": f"{np.linalg.norm(found.rms):.3g} m"}
    return Section(
        title, f"This orbit less the reference, at {found.epochs:,} epochs.", plots, [table], headlines
    )


def arcs(tree: Tree, _: Context) -> Section | None:
    if (table := group_of(tree, "orbit_arcs")) is None:
        return None
    converged = table["converged"].values
    shown = table.isel(time=np.sort(np.argsort(converged, kind="stable")[:_ARCS])).compute()
    change, labels = shown["iteration_change"].values, LABELS["component"]
    figure, axes = new_figure(3.2)
    axes.semilogy(np.arange(1, change.shape[1] + 1), change.T, ".-", linewidth=0.8)
    axes.set(xlabel="Iteration, through all estimators", ylabel="Change of the positions (m)")
    starts = [iso(time) for time in to_nanoseconds(shown["time"].values)]
    states = ["converged" if good else "NOT CONVERGED" for good in shown["converged"].values]
    columns = starts, states, np.isfinite(change).sum(axis=1).tolist(), shown["misfit"].values.tolist()
    tables = [Table(["arc", "state", "iterations", "misfit"], list(zip(*columns, strict=True)))]
    for name, scale, caption in ("bias", 1e9, "Biases (E)"), ("drift", 3.6e15, "Drifts (mE/h)"):
        rows = [[start, *row] for start, row in zip(starts, shown[name].values * scale, strict=True)]
        tables.append(Table(["arc", *labels], rows, caption, folded=True))
    text = f"{converged.sum()} of {len(converged)} arcs converged. "
    text += f"Up to {_ARCS} are shown, failed ones first."
    return Section("Orbit determination", text, [figure], tables)
