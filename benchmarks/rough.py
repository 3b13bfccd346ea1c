"""The main job with no settings, from rough days in ESA's archives to a report."""

import argparse
import gzip
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import timed
from goce_dask import commands, open_store, simulate
from goce_dask.chunked.blocks import Block, between
from goce_dask.chunked.usable import usable
from goce_dask.numerics.gpstime import SECOND, iso
from tests.formats import products
from tests.goce.flights import arrays

ORBIT = 5400 * SECOND
_NUMBER = "%+15.8e"
_MODE = "".join(f"<{axis}>{' '.join([_NUMBER] * 3)}</{axis}>" for axis in "XYZ")
_EGG = f"<Tt_GPS>%010d.%09d</Tt_GPS><Acc_Ccm>{_MODE}</Acc_Ccm><Acc_Cdm>{_MODE}</Acc_Cdm>"
_STR = (
    "<Tt_GPS_Str>%010d.%09d</Tt_GPS_Str><Str_Attitude>"
    + "".join(f"<Q{i}>{_NUMBER}</Q{i}>" for i in range(1, 5))
    + "</Str_Attitude><Stid>%d</Stid><Val_Flag>%d</Val_Flag><Bbo_Flag>%d</Bbo_Flag>"
)


def table(block: Block, tracker: int) -> np.ndarray:
    """A row for each record, in the order of its elements. Tracker 0 is the gradiometer."""
    if tracker:
        ids = np.full(len(block["time"]), tracker)
        values = [np.roll(block["quaternion"], -1, axis=1), ids, block["valid"], block["big_bright_object"]]
    else:
        values = [block[name].swapaxes(1, 2).reshape(-1, 9) for name in ("acc_common", "acc_differential")]
    return np.column_stack([*np.divmod(block["time"], SECOND), *values])


def write_archives(groups: dict[str, Block], folder: Path) -> None:
    time = groups["egg_calibrated"]["time"]
    for start in range(time[0] - 10 * SECOND, time[-1], ORBIT):
        parts = [
            between(groups[name], start, start + ORBIT) for name in ("egg_calibrated", "str1", "str2", "str3")
        ]
        egg, first, second, third = (table(part, tracker) for tracker, part in enumerate(parts))
        both = np.concatenate([second, third])
        both = both[np.lexsort((both[:, 1], both[:, 0]))]
        utc = "_".join(
            iso(it - 15 * SECOND)[:19].replace("-", "").replace(":", "") for it in (start, start + ORBIT)
        )
        for kind, name, rows in (
            ("EGG_NOM", "EGG_CCD", egg),
            ("STR_VC2",) * 2 + (first,),
            ("STR_VC3",) * 2 + (both,),
        ):
            record = f"<{name}_1i>{_EGG if rows is egg else _STR}</{name}_1i>\n"
            body = f"<{name}_DS>{record * len(rows) % tuple(rows.ravel().tolist())}</{name}_DS>"
            text, stem = (
                f"<Earth_Explorer_File><Data_Block>{body}</Data_Block></Earth_Explorer_File>",
                f"GO_TEST_{kind}_1b_{utc}_0001",
            )
            if len(rows):
                (folder / f"{stem}.TGZ").write_bytes(
                    gzip.compress(products.tar({f"{stem}.EEF": text.encode()}), 1)
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=10)
    days = parser.parse_args().days
    flight = simulate.goce(days, model="j2", tides=False, calibration_errors=False, rough=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "in").mkdir()
        groups = {
            it: arrays(flight[it].to_dataset()) for it in ("egg_calibrated", "str1", "str2", "str3", "truth")
        }
        write_archives(groups, folder / "in")
        print("ingest", timed(lambda: commands.ingest([folder / "in"], folder / "raw")))
        summary = commands.reprocess(folder / "raw", folder / "l1b").summary
        print(
            "report", timed(lambda: commands.report([folder / "raw", folder / "l1b"], folder / "report.html"))
        )
        l1b = arrays(open_store(folder / "l1b")["l1b"].to_dataset()[["gravity_gradient", "flags"]])
    print(f"{summary.usable / summary.epochs:.1%} of {summary.epochs:,} epochs are usable; {summary.flags}")
    print(f"{simulate.goce_faults(days).sizes} were put in, and found were {summary.event_counts}")
    _, ours, theirs = np.intersect1d(l1b["time"], groups["truth"]["time"], return_indices=True)
    errors = (l1b["gravity_gradient"][ours] - groups["truth"]["gravity_gradient"][theirs])[:, [0, 1, 2, 4]]
    good = usable(l1b)[ours]
    changes = np.diff(errors, axis=0)[good[1:] & good[:-1]] / np.sqrt(2) * 1e12
    print(f"Errors of xx, yy, zz, xz between usable neighbours: {changes.std(axis=0).round(1)} mE RMS")
    print(f"and at most {np.abs(changes).max(axis=0).round(1)} mE.")
    print(f"The trace has {summary.trace_noise * 1e12:.1f} mE/sqrt(Hz).")


if __name__ == "__main__":
    main()
