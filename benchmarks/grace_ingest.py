"""`ingest` of GRACE-FO Level-1A text against `pandas.read_csv` of the same records."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import side_by_side
from goce_dask import commands
from goce_dask.formats.readers import read_file

START, DAY = 738_849_600, 86_400
HEADER = "header:\n  dimensions:\n    num_records: {}\n# End of YAML header\n"
RECORDS = {
    "ACC1A": ("R  C  00000000   00000100000000000000000000111111  " + "%.16g " * 6 + "0", 1e-6),
    "KBR1A": ("C  51  9  0011000000000000   00000000   %.16g  %.16g", 5e7),
}
"""What follows the time tag, spaced as JPL does, and the size of the values."""


def write_day(folder: Path, product: str, day: int, rows: int) -> Path:
    record, size = RECORDS[product]
    values = np.random.default_rng(day).normal(0, size, (rows, record.count("%"))).tolist()
    path = folder / f"{product}_{np.datetime64('2023-06-01') + day}_C_04.txt"
    with path.open("w") as file:
        file.write(HEADER.format(rows))
        for row, own in enumerate(values):
            file.write(f"{START + day * DAY + row // 10}  {row % 10 * 100_000}  {record % tuple(own)}\n")
    return path


def compare(folder: Path, product: str, days: int, rows: int, workers: int) -> None:
    paths = [write_day(folder, product, day, rows) for day in range(days)]
    stores = (folder / f"{product}-{run}.zarr" for run in range(100))

    def with_pandas() -> None:
        for path in paths:
            pd.read_csv(path, sep=r"\s+", header=None, skiprows=HEADER.count("\n"))

    def read() -> None:
        for path in paths:
            read_file(path)

    timings = side_by_side(with_pandas, read, lambda: commands.ingest(paths, next(stores), workers=workers))
    for label, timing in zip(("pandas.read_csv", "read_file", "ingest"), timings, strict=True):
        print(
            f"{product} {label:16}{timing.wall:7.2f} s, {timing.cpu:7.2f} s of CPU, "
            f"{timing.wall / timings[0].wall:5.2f} times pandas"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=2)
    parser.add_argument("--rows", type=int, default=10 * DAY, help="records a day")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    for product in RECORDS:
        with tempfile.TemporaryDirectory() as folder:
            compare(Path(folder), product, options.days, options.rows, options.workers)


if __name__ == "__main__":
    main()
