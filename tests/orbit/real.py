"""200 minutes of GOCE's precise orbit."""

import numpy as np

from goce_dask.chunked.blocks import to_dataset
from goce_dask.chunked.variables import schema
from goce_dask.numerics.gpstime import instant


def goce_orbit(shared):
    folder = shared / "data/goce/gps_2010-05-31"
    block = {
        "time": instant("1980-01-06") + np.round(np.loadtxt(folder / "t.txt") * 1e3).astype(np.int64) * 10**6
    }
    for name, letter in ("position", "r"), ("velocity", "v"):
        block[name] = 1e3 * np.column_stack([np.loadtxt(folder / f"{letter}{axis}.txt") for axis in "xyz"])
    return to_dataset(block, schema("position", "velocity"))
