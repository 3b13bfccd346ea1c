"""The sections on GRACE Level-1B: range, accelerations and attitude, with their flags."""

from functools import partial
from typing import Any

import numpy as np

from goce_dask.chunked.overlap import Window, core_of, map_windows, usual_step
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.spectra import Welch
from goce_dask.chunked.store import Tree, group_of
from goce_dask.grace import inputs
from goce_dask.numerics.gpstime import iso
from goce_dask.plots.axes import draw_spectra, new_figure
from goce_dask.report.context import Context
from goce_dask.report.page import Section, Table

_POINTS = 4000  # that a plot shows
_FILLED = {5: "filled beyond 15 s", 6: "filled within 15 s", 7: "filled within 5 s"}
_CLOCK = {3: "clock extrapolated beyond 5 s", 4: "clock extrapolated within 5 s"}
_KBR = {0: "phase break", 1: "light time or antenna term unknown", 2: "antenna term interpolated", **_CLOCK}
_KBR |= {5: "time tag bias corrected", 6: "filled beyond 5 s", 7: "filled within 5 s"}
_ACC = {0: "proof mass voltage off nominal", 2: "large residual", **_CLOCK, **_FILLED}
_SCA = {0: "filled", 3: "one camera", 4: "clock extrapolated"}
_ACCELERATIONS = "Accelerations", ("lin_accl_x", "lin_accl_y", "lin_accl_z"), "m/s²", _ACC

# For each product: its title, the variables to show, their unit, and the flag bits.
_PANELS: dict[str, tuple[str, tuple[str, ...], str, dict[int, str]]] = {
    "kbr1b": ("Range rate", ("range_rate",), "m/s", _KBR),
    "acc1b": _ACCELERATIONS,
    "act1b": _ACCELERATIONS,
    "ach1b": _ACCELERATIONS,
    "sca1b": ("Attitude", ("quatangle", "quaticoeff", "quatjcoeff", "quatkcoeff"), "1", _SCA),
}


def panel(satellite: str, product: str, tree: Tree, context: Context) -> Section | None:
    if group_of(tree, f"{satellite}/{product}") is None:
        return None
    title, names, unit, bits = _PANELS[product]
    stream = inputs.stream(tree, satellite, product, *names, "qualflg")
    first, end = stream.span(context.start, context.stop)
    if end <= first:
        return None
    welch = Welch.fitting(end - first, usual_step(stream))
    kernel = partial(_sums, names, max((end - first) // _POINTS, 1), welch)
    windows = map_windows(kernel, stream, overlap=welch.overlap, start=context.start, stop=context.stop)
    usable, flagged, spectrum, times, samples = current_runner().reduce(windows, _add, product)
    if not usable:
        text = f"None of the {end - first:,} epochs has a value, so there is nothing to draw. "
        text += "This happens where the input is shorter than the filter, or has no clock solution."
        return Section(f"{title}: {satellite}/{product}", text)
    time = np.concatenate(times)
    figure, axes = new_figure(2.8)
    axes.plot((time - time[0]) / 3.6e12, np.concatenate(samples), linewidth=0.8, label=names)
    axes.set(xlabel=f"Hours since {iso(time[0])}", ylabel=unit)
    axes.legend(loc="upper right")
    plots = [figure]
    if product != "sca1b" and spectrum is not None and spectrum.count:
        plots.append(draw_spectra(spectrum, names, 1.0, f"{unit}/√Hz", "Amplitude spectrum"))
    table = Table(
        ["bit of qualflg", "epochs"], [[f"{b}: {text}", int(flagged[b])] for b, text in bits.items()]
    )
    text = f"{usable:,} of {end - first:,} epochs have values."
    return Section(f"{title}: {satellite}/{product}", text, plots, [table])


def _sums(names: tuple[str, ...], every: int, welch: Welch, window: Window) -> tuple:
    values, own = np.column_stack([window.epochs[name] for name in names]), core_of(window)
    good = np.isfinite(values).all(axis=1)
    flagged = (own["qualflg"][good[window.core], np.newaxis] >> np.arange(8) & 1).sum(axis=0)
    sample = [own["time"][::every].copy()], [values[window.core][::every].copy()]
    return int(good[window.core].sum()), flagged, welch.spectrum(window, values, good), *sample


def _add(first: tuple, second: tuple) -> tuple[Any, ...]:
    return tuple(b if a is None else a if b is None else a + b for a, b in zip(first, second, strict=True))


SECTIONS = [
    partial(panel, satellite, product)
    for product in _PANELS
    for satellite in ("xy" if product == "kbr1b" else "abcd")
]
