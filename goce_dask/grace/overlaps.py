"""How well the daily clock and orbit solutions agree around each midnight (ATBD 6.1.2 and 7.2.2)."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.grace_variables import time_scale
from goce_dask.chunked.overlap import Window
from goce_dask.chunked.ragged import map_rows
from goce_dask.chunked.store import Tree, group_of
from goce_dask.chunked.variables import Schema, Variable
from goce_dask.grace.daily import owned
from goce_dask.grace.plain import DAY, FIRST_MIDNIGHT, SCHEMAS, day_of, plain_stream
from goce_dask.numerics.gpstime import SECOND, TimeLike
from goce_dask.settings import ConfigLike

WINDOW = 7200.0
"""Seconds, centred on midnight: the ATBD's `-stats_window`."""
FACTOR = 3.0
"""The ATBD's `-fac`."""

_COMPARED = {"tdp": ["clock"], "gni1a": [axis + kind for kind in ("pos", "vel") for axis in "xyz"]}
_DEGREES = {"tdp": 1, "gni1a": 0}  # of the polynomial about which differences are edited
_STATISTICS = {"mean": "mean", "rms": "root mean square"}


def overlap_statistics(
    tree: Tree,
    satellite: str,
    config: ConfigLike = None,
    *,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    chunk_size: int | None = None,
) -> dict[str, xr.Dataset]:
    """Statistics of the later day's solution less the earlier day's.

    Parameters
    ----------
    tree, satellite
        Where `<satellite>/tdp` and `<satellite>/gni1a` are looked for.

    Returns
    -------
    dict
        `<satellite>/tdp_overlap` and `<satellite>/gni1a_overlap`, where solutions overlap. Each midnight has
        a row, at the shared epoch nearest to it, in the units and frame of the solutions.
    """
    made = {}
    for kind in _COMPARED:
        if group_of(tree, f"{satellite}/{kind}") is not None:
            made[f"{satellite}/{kind}_overlap"] = map_rows(
                partial(_compare, kind),
                plain_stream(tree, satellite, kind),
                overlap=WINDOW + 1,
                output=_schema(kind),
                chunk_size=chunk_size,
                start=start,
                stop=stop,
            )
    return {name: series for name, series in made.items() if series.sizes["time"]}


def _schema(kind: str) -> Schema:
    counts = {"used": "shared epochs in the statistics", "edited": "shared epochs left out as outliers"}
    return {name: Variable({}, "i4", "1", text, extra=time_scale(kind)) for name, text in counts.items()} | {
        f"{name}_{key}": replace(SCHEMAS[kind][name], long_name=f"{text} of {name}, later less earlier day")
        for name in _COMPARED[kind]
        for key, text in _STATISTICS.items()
    }


def _compare(kind: str, window: Window) -> Block:
    time, day = window.epochs["time"], window.epochs["day"]
    values = np.column_stack([window.epochs[name] for name in _COMPARED[kind]])
    coming = day_of(time + DAY // 2)
    since = (time - FIRST_MIDNIGHT - coming * DAY) / SECOND
    usable = (np.abs(since) <= WINDOW / 2) & np.isfinite(values).all(axis=1)
    earlier, later = (np.flatnonzero(usable & (day == coming - back)) for back in (1, 0))
    _, first, second = np.intersect1d(time[earlier], time[later], return_indices=True)
    earlier, later = earlier[first], later[second]
    midnights = np.unique(coming[later])
    result = {name: it.blank(len(midnights)) for name, it in _schema(kind).items()}
    result["time"] = np.zeros(len(midnights), np.int64)
    for row, midnight in enumerate(midnights):
        own = coming[later] == midnight
        seconds, differences = since[later[own]], values[later[own]] - values[earlier[own]]
        kept = _edited(seconds, differences, _DEGREES[kind])
        result["time"][row] = time[later[own]][np.abs(seconds).argmin()]
        result["used"][row], result["edited"][row] = len(kept), len(seconds) - len(kept)
        for name, column in zip(_COMPARED[kind], kept.T, strict=True):
            result[f"{name}_mean"][row] = column.mean()
            result[f"{name}_rms"][row] = np.sqrt(np.mean(column**2))
    return owned(window, result)


def _edited(seconds: np.ndarray, differences: np.ndarray, degree: int) -> np.ndarray:
    """The rows left when none is more than `FACTOR` times the RMS from the fit, in any column."""
    while True:
        design = np.vander(seconds / WINDOW, degree + 1)
        residual = np.abs(differences - design @ np.linalg.lstsq(design, differences)[0])
        rounding = 1e-9 * np.abs(differences).max(axis=0)
        kept = (residual <= np.maximum(FACTOR * np.sqrt(np.mean(residual**2, axis=0)), rounding)).all(axis=1)
        if kept.all():
            return differences
        seconds, differences = seconds[kept], differences[kept]
