"""`reprocess` against a plain copy through Zarr, and against the NumPy transcription."""

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.common import INPUT_GROUPS, side_by_side, simulated_input, timed
from goce_dask import commands, load_config, simulate
from goce_dask.chunked.storage.layout import Store, read_rows
from goce_dask.goce.chain import EVENTS, OUTPUT
from goce_dask.numerics.gpstime import to_nanoseconds
from tests.goce import transcription

WORKERS = 2


def copy(raw: Path, result: Path, target: Path) -> None:
    """Read all input and write as many output rows, with the same codec, no Dask and no computation."""
    done = Store(result).arrays("l1b")
    rows, size = done["time"].shape[0], done["time"].chunks[0]
    sample, inputs = read_rows(done, 0, size), [Store(raw).arrays(group) for group in INPUT_GROUPS]
    output = Store(target).create_series("l1b", OUTPUT | EVENTS, rows, size, {})

    def one(chunk: int) -> None:
        for arrays in inputs:
            stored, length = arrays["time"].nchunks, arrays["time"].chunks[0]
            first, end = (stored * c // output["time"].nchunks * length for c in (chunk, chunk + 1))
            read_rows(arrays, first, end)
        for name, array in output.items():
            array[chunk * size : (chunk + 1) * size] = sample[name][: rows - chunk * size]

    with ThreadPoolExecutor(WORKERS) as pool:
        list(pool.map(one, range(output["time"].nchunks)))


def transcription_seconds_per_day(days: float) -> float:
    tree = simulate.goce(days, outages=False, model="j2", tides=False).compute()
    groups = {
        name: {"time": to_nanoseconds(tree[name]["time"].values)}
        | {key: array.values for key, array in tree[name].data_vars.items()}
        for name in INPUT_GROUPS
    }
    settings = simulate.goce_calibration(days).model_dump()
    return timed(lambda: transcription.reprocess(groups, settings, edge_filters=False)).cpu / days


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=30)
    parser.add_argument("--transcription-days", type=float, default=0.25, help="0 leaves it out")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        raw, result, copied = (Path(folder, name) for name in ("raw", "l1b", "copy"))
        config = simulated_input(raw, options.days)

        def reprocess(*more: str) -> None:
            commands.reprocess(raw, result, load_config(config, *more), overwrite=True, workers=WORKERS)

        reprocess()
        runs = lambda: reprocess("note"), reprocess, lambda: copy(raw, result, copied)
        unscreened, ours, plain = side_by_side(*runs, repeats=5)
    print(f"{options.days:g} days, {WORKERS} threads: reprocess {ours}, copy {plain}")
    print(f"reprocess takes {ours.wall / plain.wall:.2f} times as long as the copy")
    print(f"screening adds {ours.wall / unscreened.wall - 1:.1%} to {unscreened}")
    if options.transcription_days:
        slow, fast = transcription_seconds_per_day(options.transcription_days), ours.cpu / options.days
        print(
            f"CPU per day: transcription {slow:.1f} s, reprocess {fast:.3f} s, {slow / fast:.0f} times faster"
        )


if __name__ == "__main__":
    main()
