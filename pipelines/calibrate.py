"""Calibrate GOCE from its own data, reprocess with the result, and report.

    python pipelines/calibrate.py WORK_FOLDER [RAW_STORE MODEL.gfc [SETTINGS.toml]]

Without a store, a flight is simulated, and only its shaking matrices are taken as known.
"""

import sys
from typing import Any

import goce_dask
from goce_dask import commands


def main(
    work: str = "goce-calibrate", raw: str | None = None, model: str | None = None, settings: Any = None
) -> None:
    if raw is None:
        raw, model, true = f"{work}/raw.zarr", f"{work}/field.gfc", f"{work}/true.toml"
        commands.simulate_goce(raw, days=0.3, max_degree=20, field=model, calibration=true, progress=True)
        settings = {"calibration": {"shaking": goce_dask.load_config(true).calibration.shaking}}
    elif model is None:
        sys.exit(__doc__)

    estimate, l1b = f"{work}/calibration.toml", f"{work}/l1b.zarr"
    commands.calibrate(raw, model, estimate, settings, report=f"{work}/calibration.html", progress=True)
    summary = commands.reprocess(raw, l1b, estimate, progress=True).summary
    commands.report(l1b, f"{work}/report.html")
    print(f"{summary.epochs} epochs; trace noise {summary.trace_noise * 1e12:.1f} mE/sqrt(Hz) in 5-100 mHz")


if __name__ == "__main__":
    main(*sys.argv[1:])
