"""`goce-dask demo`."""

import os
from typing import Unpack

from goce_dask.chunked.runner import Execution, Runner
from goce_dask.commands.report import report
from goce_dask.commands.reprocess import Reprocessed, reprocess
from goce_dask.commands.simulate import simulate_goce
from goce_dask.commands.synthesize import synthesize
from goce_dask.locations import Location, check_unused, resolve

_TITLE = "goce-dask demo"


def demo(
    folder: Location = "goce-demo", *, overwrite: bool = False, **execution: Unpack[Execution]
) -> Reprocessed:
    """Simulate a day of GOCE into `raw.zarr`, `calibration.toml` and `field.gfc`, and process it.

    The results are `l1b.zarr`, `model.zarr` and `report.html`, which replaces the page of an earlier demo.
    """
    names = "raw.zarr", "calibration.toml", "field.gfc", "l1b.zarr", "model.zarr", "report.html"
    raw, calibration, field, l1b, model, page = (f"{os.fspath(folder)}/{name}" for name in names)
    check_unused(page, overwrite or _is_demo_page(page))
    progress = execution.get("progress", False)
    with Runner(**execution):
        simulate_goce(
            raw, days=1.0, calibration=calibration, field=field, overwrite=overwrite, progress=progress
        )
        result = reprocess(raw, l1b, calibration, overwrite=overwrite, progress=progress)
        synthesize([raw, l1b], field, model, overwrite=overwrite, progress=progress)
        report([raw, l1b, model], page, title=_TITLE, overwrite=True, progress=progress)
    return result


def _is_demo_page(page: str) -> bool:
    fs, path = resolve(page)
    return bool(fs.isfile(path)) and f"<title>{_TITLE}</title>".encode() in fs.cat_file(
        path, start=0, end=256
    )
