"""The RINEX reader against georinex, on the same excerpt of a real day of GRACE-B."""

import argparse
import os
import re
import tempfile
import warnings
from pathlib import Path

import georinex
import hatanaka
import numpy as np

from benchmarks.common import side_by_side
from goce_dask.formats.product import Product
from goce_dask.formats.readers import read_file


def excerpt(text: bytes, epochs: int) -> bytes:
    """The header and the first epochs, unchanged."""
    lines = text.splitlines(keepends=True)
    tops = [i for i, line in enumerate(lines) if re.match(rb"( [ \d]\d){6}\.\d{7}  0", line)]
    return b"".join(lines[: tops[epochs]] if epochs < len(tops) else lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=360)
    options = parser.parse_args()
    if not (data := os.environ.get("GOCE_DASK_TEST_DATA")):
        raise SystemExit("Set GOCE_DASK_TEST_DATA to the folder that holds data/leo_gps/GRCB2080.10D.")
    day = Path(data) / "data/leo_gps/GRCB2080.10D"
    warnings.filterwarnings("ignore", category=FutureWarning)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "grcb2080.10o"
        path.write_bytes(excerpt(hatanaka.crx2rnx(day.read_bytes()), options.epochs))
        (product,), peer = read_file(path), georinex.load(path)
        assert isinstance(product, Product)
        ranges = product.series["gps"].block["range_p2"][:, [int(it[1:]) - 1 for it in peer.sv.values]]
        np.testing.assert_array_equal(ranges, peer["P2"])
        ours, theirs, whole = side_by_side(
            lambda: read_file(path), lambda: georinex.load(path), lambda: read_file(day)
        )
    print(f"{len(ranges)} epochs: {1e3 * ours.wall:.1f} ms; georinex {theirs}")
    print(f"{theirs.wall / ours.wall:.0f} times as fast as georinex")
    print(f"The whole day, with Hatanaka expansion: {whole}")


if __name__ == "__main__":
    main()
