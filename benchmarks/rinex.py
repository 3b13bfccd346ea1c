"""The RINEX reader against georinex, on the same excerpt of a real day of GRACE-B, as RINEX 2 and 3."""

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


def as_version_3(text: bytes) -> bytes:
    """The same records, each of two lines, under the names and in the layout of RINEX 3."""
    header = {
        b"RINEX VERSION / TYPE": b"     3.04           OBSERVATION DATA    G",
        b"SYS / # / OBS TYPES": b"G    9 L1W L2W C1C C1W C2W L1C S1C S1W S2W",
        b"TIME OF FIRST OBS": b"  2010     7    27     0     0    0.0000000     GPS",
        b"END OF HEADER": b"",
    }
    written = [content.ljust(60) + label for label, content in header.items()]
    lines = iter(text.partition(b"END OF HEADER")[2].splitlines()[1:])
    for top in lines:
        written.append(b"> 20" + top[1:32])
        for at in range(33, 33 + 3 * int(top[29:32]), 3):
            written.append(b"G%02d" % int(top[at : at + 2]) + next(lines).ljust(80) + next(lines))
    return b"\n".join(written) + b"\n"


def compare(path: Path, kind: str) -> None:
    (product,), peer = read_file(path), georinex.load(path)
    assert isinstance(product, Product)
    ranges = product.series["gps"].block["range_p2"][:, [int(it[1:]) - 1 for it in peer.sv.values]]
    np.testing.assert_array_equal(ranges, peer[kind])
    ours, theirs = side_by_side(lambda: read_file(path), lambda: georinex.load(path))
    print(f"{path.name}, {len(ranges)} epochs: {1e3 * ours.wall:.1f} ms; georinex {theirs}")
    print(f"{theirs.wall / ours.wall:.0f} times as fast as georinex")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=360)
    options = parser.parse_args()
    if not (data := os.environ.get("GOCE_DASK_TEST_DATA")):
        raise SystemExit("Set GOCE_DASK_TEST_DATA to the folder that holds data/leo_gps/GRCB2080.10D.")
    day = Path(data) / "data/leo_gps/GRCB2080.10D"
    warnings.filterwarnings("ignore", category=FutureWarning)
    text = excerpt(hatanaka.crx2rnx(day.read_bytes()), options.epochs)
    with tempfile.TemporaryDirectory() as folder:
        for name, content, kind in (("rinex2.10o", text, "P2"), ("rinex3.rnx", as_version_3(text), "C2W")):
            (path := Path(folder) / name).write_bytes(content)
            compare(path, kind)
    (whole,) = side_by_side(lambda: read_file(day))
    print(f"The whole day, with Hatanaka expansion: {whole}")


if __name__ == "__main__":
    main()
