"""The inputs for which JPL publishes no layout. Each is the group `<satellite>/<name>`."""

from dataclasses import replace

import numpy as np

from goce_dask.chunked.grace_variables import EPOCH, schema, time_scale
from goce_dask.chunked.store import Tree
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import Schema, Variable
from goce_dask.grace.inputs import need
from goce_dask.numerics.constants import LIGHT
from goce_dask.numerics.gpstime import SECOND

DAY = 86_400 * SECOND
FIRST_MIDNIGHT = EPOCH - DAY // 2
"""The start of day 0, 2000-01-01, in GPS nanoseconds."""
LIGHT_SPEED = LIGHT / 1000
"""km/s."""
REACH = DAY // 2
"""The furthest that a solution's epochs may lie outside its day."""

_DAY = {"day": Variable({}, "i4", "1", "day of the solution, counted from 2000-01-01")}


def _tagged(name: str, variables: Schema) -> Schema:
    return {key: replace(it, extra=time_scale(name)) for key, it in variables.items()}


_CLOCK = {
    "clock": Variable({}, "f8", "km", "GPS time less receiver time, less CLK1A, times the speed of light"),
    "clock_err": Variable({}, "f8", "km", "formal error of the clock"),
}
TDP = _tagged("tdp", _DAY | _CLOCK)
"""Daily clock solutions, at whole seconds of receiver time."""
GNI1A: Schema = _DAY | {n: v for n, v in schema("gnv1b", "a").items() if n not in ("coord_ref", "qualflg")}
"""Daily Earth-fixed orbit solutions, at whole seconds of GPS time. Unknown errors are NaN."""
NUDGE = _tagged("nudge", {"nudge": Variable({}, "f8", "s", "by how much the receiver delayed its pulse")})
"""Clock nudges, each at the last on-board time tag before it took effect."""

SCHEMAS = {"tdp": TDP, "gni1a": GNI1A, "nudge": NUDGE}
KEYS = {"tdp": ("day",), "gni1a": ("day",), "nudge": ()}


def day_of(time: np.ndarray) -> np.ndarray:
    return (time - FIRST_MIDNIGHT) // DAY


def plain_stream(tree: Tree, satellite: str, name: str) -> Stream:
    return Stream(need(tree, satellite, name), SCHEMAS[name], f"`{satellite}/{name}`")
