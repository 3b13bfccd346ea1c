"""Clock nudges in the receiver's log, ILG1A (ATBD 7.3.4, step 1).

JPL does not publish the wording. So a message counts only if it can mean one thing: a word that starts
with "nudg", then one number, and no other word that could change its sense.
"""

import re
import warnings

import numpy as np

from goce_dask.chunked.blocks import Block, join
from goce_dask.chunked.overlap import Window, core_of, map_windows
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.store import Tree, group_of
from goce_dask.errors import DataWarning
from goce_dask.grace.inputs import stream
from goce_dask.numerics.gpstime import iso

_MESSAGE = re.compile(
    rb"(?:(?:ipu|clock|time|1?pps)\W*)*nudg[a-z]*(?:[\s:=]+(?:the|clock|time|1?pps|by|of|size|is))*[\s:=]*"
    rb"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(ms|us|ns|s|secs?|seconds?)?\.?"
)
_UNITS = {b"ms": 1e-3, b"us": 1e-6, b"ns": 1e-9}


def logged_nudges(tree: Tree, satellite: str) -> Block:
    """Receiver times and sizes in seconds; NaN for a message that is not understood. They are few."""
    if group_of(tree, f"{satellite}/ilg1a") is None:
        return {"time": np.empty(0, np.int64), "nudge": np.empty(0)}
    log = stream(tree, satellite, "ilg1a", "logpacket")
    found = join(current_runner().collect(map_windows(_search, log, overlap=0.0), "reading the log"))
    if len(time := found["time"]):
        unclear = time[np.isnan(found["nudge"])]
        rest = f"; {len(unclear)} are not understood, the first at {iso(unclear[0])}" if len(unclear) else ""
        warnings.warn(
            f"`{satellite}/ilg1a` has {len(time)} messages on clock nudges, from {iso(time[0])}{rest}. "
            "Their wording is not documented, so check TIM1B there. A table of nudges overrides them.",
            DataWarning,
            stacklevel=3,
        )
    return found


def _search(window: Window) -> Block:
    log = core_of(window)
    width, text = log["logpacket"].shape[1], log["logpacket"].tobytes().lower()
    rows = sorted({found.start() // width for found in re.finditer(b"nudg", text)})
    messages = {row: text[row * width : (row + 1) * width].strip(b"\0 \t\r") for row in rows}
    sizes = {row: _size(message) for row, message in messages.items() if re.search(rb"\d(?!pps)", message)}
    return {"time": log["time"][list(sizes)], "nudge": np.array(list(sizes.values()), float)}


def _size(message: bytes) -> float:
    found = _MESSAGE.fullmatch(message)
    if not found or not (found[2] or b"." in found[1]):  # a bare whole number may be a count
        return np.nan
    seconds = float(found[1]) * _UNITS.get(found[2], 1.0)
    return seconds if abs(seconds) <= 1 else np.nan
