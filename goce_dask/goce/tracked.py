"""Where the star trackers cut a segment, and which of its ends a fault made."""

from collections.abc import Iterator

import numpy as np

from goce_dask.chunked.blocks import Block, take
from goce_dask.chunked.overlap import Window
from goce_dask.chunked.segments import Segment, runs
from goce_dask.numerics.gpstime import SECOND
from goce_dask.settings import Config

SHORTEST_SEGMENT = 4
"""Epochs with a star tracker that a segment needs: those of one cubic."""


def tracked_parts(
    whole: Segment, rows: Block, window: Window, config: Config
) -> Iterator[tuple[Segment, slice, Block]]:
    """Each part that starts and ends with a star tracker and has no long outage, its core epochs, its rows.

    The rows gain `cut`, which is true at an end beyond which the gradiometer went on recording.
    """
    seen, recorded = np.flatnonzero(rows["trackers"]), window.epochs["time"]
    gap = round(config.gradiometer.max_gap * SECOND)
    for run in runs(whole.time[seen], config.star_trackers.max_outage):
        part = slice(int(seen[run.start]), int(seen[run.stop - 1]) + 1)
        time, own = whole.time[part], whole[part].within(window.core)
        if run.stop - run.start >= SHORTEST_SEGMENT and own.stop:
            cut = np.zeros(len(time), bool)
            cut[0] = np.diff(np.searchsorted(recorded, [time[0] - gap, time[0]]))[0] > 0
            cut[-1] = np.diff(np.searchsorted(recorded, [time[-1], time[-1] + gap], "right"))[0] > 0
            yield whole[part], own, {**take(rows, part), "cut": cut}
