"""Position GRACE-B's real day of 8,640 epochs on one core, from store to store. Needs GOCE_DASK_TEST_DATA."""

import os
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import side_by_side
from goce_dask import DataWarning, commands
from goce_dask.commands.position import Positioned

CASES = {
    "default": {},
    "carrier smoothing": {"gps_editing": {"carrier_smoothing": 300}},
    "no editing": {"gps": {"edit": False}},
}
HEADER = "date,time,x [km],y [km],z [km],vx [dm/s],vy [dm/s],vz [dm/s]\n"


def main() -> None:
    if not (data := os.environ.get("GOCE_DASK_TEST_DATA")):
        sys.exit("Set GOCE_DASK_TEST_DATA to the folder that holds data/leo_gps.")
    folder = Path(data, "data/leo_gps")
    warnings.simplefilter("ignore", DataWarning)
    with tempfile.TemporaryDirectory() as scratch:
        raw, truth, table = (Path(scratch, name) for name in ("raw.zarr", "truth.zarr", "truth.csv"))
        table.write_text(HEADER + (folder / "grcb_truth.csv").read_text())
        commands.ingest([folder / "GRCB2080.10D", *folder.glob("*.EPH")], raw)
        commands.ingest(table, truth)

        def run(settings: dict, reference: Path | None = None) -> Positioned:
            # A new store each time, since a finished one would not be computed again.
            to = Path(tempfile.mkdtemp(dir=scratch), "orbit.zarr")
            return commands.position(raw, to, settings, reference=reference, workers=1)

        results = [run(settings, truth) for settings in CASES.values()]
        timings = side_by_side(*(partial(run, settings) for settings in CASES.values()))
    for case, found, timing in zip(CASES, results, timings, strict=True):
        rms = np.linalg.norm(found.difference)
        print(f"{case}: {found.solved} of {found.epochs} solved, {rms:.2f} m 3D RMS, {timing}")


if __name__ == "__main__":
    main()
