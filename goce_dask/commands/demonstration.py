"""`goce-dask demo`."""

import os
from typing import Unpack

from goce_dask.chunked.runner import Execution, Runner
from goce_dask.commands.level1b import Reprocessed, reprocess
from goce_dask.commands.simulation import simulate_goce
from goce_dask.locations import Location


def demo(
    folder: Location = "goce-demo", *, overwrite: bool = False, **execution: Unpack[Execution]
) -> Reprocessed:
    """Simulate a day of GOCE into `raw.zarr` and `calibration.toml`, and reprocess it into `l1b.zarr`."""
    raw, calibration, l1b = (
        f"{os.fspath(folder)}/{name}" for name in ("raw.zarr", "calibration.toml", "l1b.zarr")
    )
    progress = execution.get("progress", False)
    with Runner(**execution):
        simulate_goce(raw, days=1.0, calibration=calibration, overwrite=overwrite, progress=progress)
        return reprocess(raw, l1b, calibration, overwrite=overwrite, progress=progress)
