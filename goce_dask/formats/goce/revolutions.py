"""Where one orbit's product ends and the next begins."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from goce_dask.chunked.overlap import Window, map_windows
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import schema
from goce_dask.formats.jobs import Source
from goce_dask.numerics.gpstime import SECOND, iso

PERIOD = 5383 * SECOND
"""GOCE's usual time from node to node."""
_LONGEST_STEP = 300
_SEARCH = 86_400 * SECOND


class Revolution(NamedTuple):
    """The part from `start` to before `stop`. `node` is the time and longitude of its node, if known."""

    start: int
    stop: int
    node: tuple[int, float] | None


def revolutions(source: Source) -> list[Revolution]:
    """Cut at ascending nodes, and every `PERIOD` from the nearest earlier one where the orbit has none."""
    nodes = _nodes(source)
    known = sorted(nodes) or [0]
    cuts = [*reversed(range(known[0] - PERIOD, source.start - PERIOD, -PERIOD))]
    for since, until in pairwise(known):
        cuts += range(since, max(until - PERIOD // 2, since + 1), PERIOD)
    cuts += range(known[-1], source.stop + PERIOD, PERIOD)
    return [
        Revolution(max(since, source.start), min(until, source.stop), nodes.get(since))
        for since, until in pairwise(cuts)
        if until > source.start and since < source.stop
    ]


def _nodes(source: Source) -> dict[int, tuple[int, float]]:
    orbit = source.other("orbit")
    if orbit is None:
        return {}
    stream = Stream(orbit, schema("position"), "orbit")
    start, stop = iso(source.start - _SEARCH), iso(source.stop + _SEARCH)
    first, end = stream.span(start, stop)
    if end <= first:
        return {}
    partials = map_windows(_crossings, stream, overlap=_LONGEST_STEP, start=start, stop=stop)
    return {node[0]: node for part in current_runner().collect(partials, "ascending nodes") for node in part}


def _crossings(window: Window) -> list[tuple[int, float]]:
    time, position = window.epochs["time"], window.epochs["position"]
    z = position[:, 2]
    rows = np.flatnonzero((z[:-1] < 0) & (z[1:] >= 0) & (np.diff(time) <= _LONGEST_STEP * SECOND))
    rows = rows[(rows >= window.core.start) & (rows < window.core.stop)]
    share = z[rows] / (z[rows] - z[rows + 1])
    x, y, _ = (position[rows] + share[:, None] * (position[rows + 1] - position[rows])).T
    times = time[rows] + np.rint(share * (time[rows + 1] - time[rows])).astype(np.int64)
    return list(zip(times.tolist(), np.nan_to_num(np.degrees(np.arctan2(y, x))).tolist(), strict=True))
