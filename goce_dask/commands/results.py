"""What several commands do with their results: count the values, and clear away a field's old report."""

import html
import os
import re
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from goce_dask.chunked.overlap import Window, core_of, map_windows
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.streams import Stream
from goce_dask.errors import DataWarning
from goce_dask.locations import Location, display, retry

FIELD_TITLE = "goce-dask gravity field"


def count_values(series: xr.Dataset, names: Sequence[str], label: str) -> int:
    """The rows at which any of these variables has a value; with no variables, all rows."""
    if not names or not series.sizes["time"]:
        return int(series.sizes["time"])
    parts = map_windows(_count, Stream(series[list(names)], None, f"`{label}`"), overlap=0)
    return int(sum(current_runner().collect(parts, f"count {label}")))


def _count(window: Window) -> int:
    columns = [np.isfinite(values) for name, values in core_of(window).items() if name != "time"]
    return int(np.any([it.any(axis=tuple(range(1, it.ndim))) for it in columns], axis=0).sum())


def without_suffix(field: Location) -> str:
    return re.sub(r"(\.gfc)?(\.gz)?$", "", os.fspath(field), count=1, flags=re.IGNORECASE)


def retire_report(field: Location, *, overwrite: bool, quietly: bool = False) -> None:
    """Remove the page that `recover` wrote beside an earlier field of this name. Other pages stay."""
    page, name = Store(f"{without_suffix(field)}.html"), os.path.basename(without_suffix(display(field)))
    with page.faults():
        if not retry(page.fs.isfile, page.path):
            return
        head = retry(page.fs.cat_file, page.path, start=0, end=1 << 14).decode(errors="replace")
        if f"<h1>{FIELD_TITLE}</h1>\n<p>{name}</p>" not in html.unescape(head):
            return
        if overwrite:
            retry(page.fs.rm_file, page.path)
    if not quietly:
        fate = "It was removed" if overwrite else "Delete it"
        message = f"{page.name} is out of date: it describes an earlier {display(field)}. {fate}."
        warnings.warn(message, DataWarning, stacklevel=3)
