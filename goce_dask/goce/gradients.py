"""Algorithm 16: gravity gradients. Each epoch stands alone."""

import numpy as np
import xarray as xr

from goce_dask.chunked.blocks import Block
from goce_dask.goce.stage import Series, alone
from goce_dask.goce.step import Step
from goce_dask.numerics.jit import fast_kernel
from goce_dask.settings import Config, ConfigLike


@fast_kernel
def gradients(differential: np.ndarray, rates: np.ndarray, arms: np.ndarray) -> np.ndarray:
    """xx yy zz xy xz yz in 1/s², from accelerations (n, pair, axis) and the full arm lengths."""
    a, lx, ly, lz = differential, 1.0 / arms[0], 1.0 / arms[1], 1.0 / arms[2]
    tensor = np.empty((len(a), 6))
    for n in range(len(a)):
        x, y, z = rates[n, 0], rates[n, 1], rates[n, 2]
        tensor[n, 0] = -2.0 * a[n, 0, 0] * lx - y * y - z * z
        tensor[n, 1] = -2.0 * a[n, 1, 1] * ly - x * x - z * z
        tensor[n, 2] = -2.0 * a[n, 2, 2] * lz - x * x - y * y
        tensor[n, 3] = -a[n, 1, 0] * ly - a[n, 0, 1] * lx + x * y
        tensor[n, 4] = -a[n, 0, 2] * lx - a[n, 2, 0] * lz + x * z
        tensor[n, 5] = -a[n, 2, 1] * lz - a[n, 1, 2] * ly + y * z
    return tensor


def _gradients(rows: Block, _: slice, config: Config, __: float) -> Block:
    arms = np.array(config.gradiometer.arm_lengths)
    return {"gravity_gradient": gradients(rows["acc_differential"], rows["angular_rate"], arms)}


GRADIENTS = Step(_gradients, needs=("acc_differential", "angular_rate"), gives=("gravity_gradient",))


def gravity_gradients(
    accelerations: Series, rates: Series, config: ConfigLike = None, *, chunk_size: int | None = None
) -> xr.Dataset:
    """Algorithm 16: `gravity_gradient` in the gradiometer frame."""
    return alone([GRADIENTS], {"accelerations": accelerations, "rates": rates}, config, chunk_size)
