"""Figures of `Statistics`. They are matplotlib Figures without pyplot, and need no display."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from goce_dask.chunked.variables import LABELS
from goce_dask.errors import DataError
from goce_dask.numerics.gpstime import SECOND, to_datetime
from goce_dask.plots.axes import COLOURS, draw_spectra, finish_levels, new_figure
from goce_dask.report.statistics import Statistics, ratio
from goce_dask.report.timeline import Bins

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = {
    "gravity_gradient": ((*LABELS["component"], "trace"), 1e12, "mE/√Hz"),
    "acc_differential": (("14 x", "25 y", "36 z"), 1e12, "pm/s²/√Hz"),
}


def columns(statistics: Statistics) -> tuple[Sequence[str], float, str]:
    """The names of the spectra's columns, and the factor from SI to the unit that is shown."""
    return _COLUMNS[statistics.variable]


def plot_spectra(statistics: Statistics) -> "Figure":
    """Amplitude spectral densities of the components and the trace, against the measurement band."""
    return draw_spectra(statistics.spectrum, *columns(statistics), "Amplitude spectral density")


def plot_differences(statistics: Statistics, reference: str = "truth") -> "Figure":
    """Amplitude spectral densities of the gradients less those of `truth` or `esa_l1b`."""
    difference = statistics.differences.get(reference)
    if difference is None or difference.spectrum is None:
        raise DataError(f"These statistics have no gradients of `{reference}`. Open its store too.")
    names, scale, unit = columns(statistics)
    return draw_spectra(difference.spectrum, names[:6], scale, unit, "Difference")


def plot_noise(statistics: Statistics) -> "Figure":
    """The level in 5-100 mHz of each day, or of each hour for up to four days."""
    figure, axes = new_figure(3.4)
    names, scale, unit = columns(statistics)
    edges = statistics.noise_bins.edges
    middles = to_datetime(edges[:-1] + np.diff(edges) // 2)
    size = 4 if len(middles) < 200 else 1.5
    for name, colour, level in zip(names, COLOURS, statistics.noise.T * scale, strict=False):
        axes.plot(middles, level, "o-", color=colour, label=name, markersize=size, linewidth=size / 4)
    finish_levels(axes, statistics.noise, f"Level in 5–100 mHz ({unit})")
    _time_axis(axes, statistics.noise_bins)
    return figure


def plot_trackers(statistics: Statistics) -> "Figure":
    """The share of epochs with each star tracker, over time."""
    if not statistics.trackers:
        raise DataError("These statistics have no star trackers. Open the store with `l1b` or `str1` too.")
    shares = {name: ratio(counts, statistics.epochs) for name, counts in statistics.trackers.items()}
    return _lanes(shares, statistics.bins, [*COLOURS[:3], "#555f6b", COLOURS[5]], 0)


def plot_flags(statistics: Statistics) -> "Figure":
    """The share of time in gaps, and of epochs with each flag that occurs, over time."""
    shares = {"gaps": statistics.gaps.missing * SECOND / np.diff(statistics.bins.edges)}
    shares |= {name: ratio(n, statistics.epochs) for name, n in statistics.flags.items() if n.any()}
    return _lanes(shares, statistics.bins, [COLOURS[5], *[COLOURS[0]] * len(shares)], 0.15)


def _lanes(shares: Mapping[str, np.ndarray], bins: Bins, colours: Sequence[str], least: float) -> "Figure":
    """A lane from 0 to 100% per share. Any share above zero is drawn at least `least` high."""
    figure, axes = new_figure(1 + 0.42 * len(shares), left=0.2)
    edges = to_datetime(bins.edges)
    for lane, (share, colour) in enumerate(zip(shares.values(), colours, strict=False)):
        heights = np.where(share > 0, np.maximum(share, least), 0)
        axes.axhspan(-lane, 0.8 - lane, color="#f0f2f5", linewidth=0, zorder=0)
        tops = 0.8 * np.r_[heights, 0] - lane
        axes.fill_between(edges, -lane, tops, step="post", color=colour, linewidth=0)
    axes.set_yticks(0.4 - np.arange(len(shares)), list(shares))
    axes.set_ylim(0.9 - len(shares), 0.85)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.spines["left"].set_visible(False)
    _time_axis(axes, bins)
    return figure


def _time_axis(axes: Any, bins: Bins) -> None:
    from matplotlib import dates

    locator = dates.AutoDateLocator(tz="UTC")  # no shift: the values are GPS time already
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz="UTC"))
    axes.set_xlim(*to_datetime(np.array([bins.first, max(bins.last, bins.first + 10 * SECOND)])))
    axes.set_xlabel("GPS time")
