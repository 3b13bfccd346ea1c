"""The look that all figures share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from goce_dask.chunked.spectra import BAND, Spectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#1a1a1a")


def new_figure(height: float = 4.2, left: float = 0.09) -> tuple["Figure", Any]:
    """A figure of the page's width, and its axes. Give users' text to it with `parse_math=False`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, height), dpi=130)
    axes = figure.add_axes((left, 0.55 / height, 0.97 - left, 1 - 0.95 / height))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e3e6ea", linewidth=0.6)
    axes.set_axisbelow(True)
    return figure, axes


def draw_spectra(spectrum: Spectrum, names: Sequence[str], scale: float, unit: str, label: str) -> "Figure":
    figure, axes = new_figure()
    # Means over a hundredth of a decade keep the high frequencies readable.
    frequencies, density = spectrum.frequencies[1:], spectrum.density[1:]
    _, starts, counts = np.unique(np.floor(100 * np.log10(frequencies)), True, return_counts=True)
    amplitudes = np.sqrt(np.add.reduceat(density, starts) / counts[:, np.newaxis]) * scale
    middles = np.add.reduceat(frequencies, starts) / counts
    for name, colour, amplitude in zip(names, COLOURS, amplitudes.T, strict=False):
        axes.plot(middles, amplitude, color=colour, label=name, linewidth=1.8 if name == "trace" else 1.1)
    axes.axvspan(*BAND, color="#0072b2", alpha=0.07, linewidth=0)
    axes.text(
        np.sqrt(BAND[0] * BAND[1]),
        0.95,
        "measurement band, 5–100 mHz",
        transform=axes.get_xaxis_transform(),
        ha="center",
        color="#3d5a73",
    )
    limits = min(frequencies[0], BAND[0] / 2), max(frequencies[-1], BAND[1] * 2)
    axes.set(xlim=limits, xscale="log", xlabel="Frequency (Hz)")
    axes.xaxis.set_major_formatter("{x:g}")
    finish_levels(axes, amplitudes, f"{label} ({unit})")
    return figure


def finish_levels(axes: Any, values: np.ndarray, label: str) -> None:
    axes.set_ylabel(label)
    if not (np.isfinite(values) & (values > 0)).any():
        note = "zero throughout" if np.isfinite(values).any() else "too little data"
        axes.text(0.5, 0.6, note, transform=axes.transAxes, ha="center", color="#555f6b")
        axes.set_yticks([])
        return
    axes.set_yscale("log", nonpositive="mask")
    low, high = axes.get_ylim()
    if high < 100 * low:
        axes.set_ylim(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high)))
    axes.yaxis.set_major_formatter(_tick)
    axes.yaxis.set_minor_formatter("")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=7, frameon=False, borderaxespad=0.1)


def _tick(value: float, _: int) -> str:
    power = round(np.log10(value))
    return "10" + str(power).translate(_RAISED)


_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
