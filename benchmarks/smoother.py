"""`reprocess` with the smoother against the note's filter."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import side_by_side, simulated_input
from goce_dask import commands, load_config


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=9)
    days = parser.parse_args().days
    with tempfile.TemporaryDirectory() as folder:
        raw, result = Path(folder, "raw"), Path(folder, "l1b")
        calibration = simulated_input(raw, days)
        configs = [load_config(calibration, {"angular_rates": {"method": m}}) for m in ("filter", "smoother")]
        runs = [partial(commands.reprocess, raw, result, c, overwrite=True, workers=2) for c in configs]
        runs[1](stop="2010-03-01T01:00")  # loads the kernels
        filtered, smoothed = side_by_side(*runs)
    print(f"{days:g} days: filter {filtered}, smoother {smoothed}: {smoothed.wall / filtered.wall:.2f} times")


if __name__ == "__main__":
    main()
