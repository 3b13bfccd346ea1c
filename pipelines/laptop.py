"""Reprocess GOCE out of core on one machine.

    python pipelines/laptop.py WORK_FOLDER [FOLDER_OF_ESA_PRODUCTS [SETTINGS.toml]]

Without products, half a day is simulated.
"""

import sys

import goce_dask
from goce_dask import commands


def main(work: str = "goce-laptop", products: str | None = None, settings: str | None = None) -> None:
    raw, l1b = f"{work}/raw.zarr", f"{work}/l1b.zarr"
    if products:
        commands.ingest(products, raw, progress=True)
    else:
        settings = f"{work}/calibration.toml"
        commands.simulate_goce(raw, days=0.5, calibration=settings, progress=True)

    summary = commands.reprocess(raw, l1b, settings, workers=2, progress=True).summary
    print(f"{summary.epochs} epochs; trace noise {summary.trace_noise * 1e12:.1f} mE/sqrt(Hz) in 5-100 mHz")

    # The result is lazy: this reads it chunk by chunk.
    result = goce_dask.open_store(l1b)["l1b"]
    radial = result["gravity_gradient"].sel(component="zz").where(result["flags"] == 0)
    print(f"Mean Vzz of the unflagged epochs: {float(radial.mean()) * 1e9:.1f} E")


if __name__ == "__main__":
    main(*sys.argv[1:])
