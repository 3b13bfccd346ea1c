"""The Level-1b quality checks that need no voltages: the trace, and agreement of the common modes.

Accelerometer biases put large, slow offsets into both, so each is compared with its own moving median.
"""

from functools import partial

import numpy as np
import xarray as xr

from goce_dask.chunked.blocks import Block, blank
from goce_dask.chunked.overlap import Window
from goce_dask.chunked.segments import segments, usable_rows
from goce_dask.chunked.variables import Flag, schema
from goce_dask.goce.angular_rates import seconds, step_of
from goce_dask.goce.stage import Series, flag, stage
from goce_dask.numerics.jit import kernel
from goce_dask.numerics.medians import departs_from_median
from goce_dask.settings import Config, ConfigLike, goce, load_config


def reach(config: Config) -> int:
    """Epochs to either side that one result depends on."""
    return config.quality.half_window


def check(gradients: np.ndarray, common: np.ndarray, settings: goce.Quality) -> np.ndarray:
    """The flags `trace` and `common_mode` of one segment."""
    trace, disagreement = _checked(gradients, common)
    half = settings.half_window
    bad_trace = departs_from_median(trace, np.full(1, settings.trace_threshold), half)
    bad_common = departs_from_median(disagreement, np.full(9, settings.common_mode_threshold), half)
    return flag(bad_trace, Flag.TRACE) | flag(bad_common, Flag.COMMON_MODE)


@kernel
def _checked(gradients: np.ndarray, common: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    trace, disagreement = np.empty((len(common), 1)), np.empty((len(common), 9))
    for n in range(len(common)):
        trace[n, 0] = gradients[n, 0] + gradients[n, 1] + gradients[n, 2]
        for pair in range(3):
            for axis in range(3):
                disagreement[n, 3 * pair + axis] = common[n, pair, axis] - common[n, (pair + 1) % 3, axis]
    return trace, disagreement


def check_quality(
    gradients: Series, accelerations: Series, config: ConfigLike = None, *, chunk_size: int | None = None
) -> xr.Dataset:
    """`flags`, with `trace` and `common_mode` set where a check fails."""
    config = load_config(config)
    inputs = {
        "gradients": (gradients, ["gravity_gradient"]),
        "accelerations": (accelerations, ["acc_common"]),
    }
    overlap = seconds(reach(config), step_of(gradients), config)
    return stage(partial(_check_quality, config), inputs, {}, overlap, config, chunk_size)


def _check_quality(config: Config, window: Window) -> Block:
    time, gradients, common = (window.epochs[name] for name in ("time", "gravity_gradient", "acc_common"))
    results = blank(schema("flags"), window.core.stop - window.core.start)
    for segment in segments(
        time, usable_rows(time, gradients, common), config.gradiometer.max_gap, window.step
    ):
        own = segment.within(window.core)
        flags = check(segment.bridge(gradients), segment.bridge(common), config.quality)
        flags[~segment.known] = Flag.NOT_PROCESSED
        segment[own].scatter(results, window.core, {"flags": flags[own]})
    return results
