"""Algorithm 7: from the star trackers' common frame to the gradiometer's. Each epoch stands alone."""

from functools import partial

import numpy as np
import xarray as xr

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.overlap import Window, core_of
from goce_dask.chunked.variables import Flag, schema
from goce_dask.goce.calibration import Intervals
from goce_dask.goce.stage import Series, flag, stage
from goce_dask.numerics.jit import fast_kernel
from goce_dask.numerics.quaternions import canonical, load, multiply, store, undo
from goce_dask.settings import ConfigLike, load_config


def align(time: np.ndarray, attitude: np.ndarray, intervals: Intervals) -> np.ndarray:
    aligned = attitude.copy()
    for number, rows, share in intervals.covering(time):
        _rotate(aligned[rows], share, intervals.misalignment[number])
    return aligned


@fast_kernel
def _rotate(attitude: np.ndarray, share: np.ndarray, angles: np.ndarray) -> None:
    for n in range(len(share)):
        alpha = angles[0, 0] + share[n] * (angles[1, 0] - angles[0, 0])
        beta = angles[0, 1] + share[n] * (angles[1, 1] - angles[0, 1])
        gamma = angles[0, 2] + share[n] * (angles[1, 2] - angles[0, 2])
        store(attitude, n, canonical(multiply(load(attitude, n), undo((alpha, beta, gamma)))))


def adjust_misalignment(
    combined: Series, config: ConfigLike = None, *, chunk_size: int | None = None
) -> xr.Dataset:
    """Algorithm 7: the combined `attitude`, turned into the gradiometer frame. `trackers` carries over."""
    config = load_config(config)
    kernel = partial(_adjust_misalignment, Intervals.of(config.calibration))
    names = ("attitude", "trackers")
    return stage(kernel, {"combined": (combined, names)}, schema(*names), 0, config, chunk_size)


def _adjust_misalignment(intervals: Intervals, window: Window) -> Block:
    rows = core_of(window)
    return {
        "attitude": align(rows["time"], rows["attitude"], intervals),
        "trackers": rows["trackers"],
        "flags": flag(intervals.outside(rows["time"]), Flag.NO_SCIENCE_CALIBRATION),
    }
