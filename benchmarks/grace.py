"""GRACE Level-1A to Level-1B for both satellites, against a copy through Zarr, on two threads."""

import argparse
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.common import in_new_process, peak_memory, timed
from goce_dask import commands, open_store
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.variables import schema_of
from goce_dask.grace.chain import groups_of


def process(folder: Path) -> None:
    shutil.rmtree(folder / "l1b", ignore_errors=True)
    commands.grace(folder / "l1a", folder / "l1b", workers=2)


def copy(folder: Path) -> None:
    """Read every chunk of the input and write it again, with the same codec, no Dask and no computation."""
    shutil.rmtree(folder / "copy", ignore_errors=True)
    source, target = Store(folder / "l1a"), Store(folder / "copy")
    with ThreadPoolExecutor(2) as pool:
        for name, series in groups_of(open_store(folder / "l1a")).items():
            old = source.arrays(name)
            rows, size = old["time"].shape[0], old["time"].chunks[0]
            new = target.create_series(name, schema_of(series), rows, size, {})
            list(pool.map(partial(_copy_rows, old, new, size), range(0, rows, size)))


def _copy_rows(old: dict, new: dict, size: int, first: int) -> None:
    for name, array in new.items():
        array[first : first + size] = old[name][first : first + size]


def compare(folder: Path) -> tuple[float, str]:
    ours, memory, plain = timed(partial(process, folder)), peak_memory(), timed(partial(copy, folder))
    return memory, f"{ours} in {memory:.2f} GB; the copy {plain}: {ours.wall / plain.wall:.1f} times as long"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, nargs="+", default=(3, 30))
    peaks = {}
    for days in parser.parse_args().days:
        with tempfile.TemporaryDirectory() as name:
            commands.simulate_grace(Path(name, "l1a"), days=days, scheduler="processes")
            peaks[days], line = in_new_process(compare, Path(name))
            print(f"{days:g} days: {line}", flush=True)
    if (short := min(peaks)) < (long := max(peaks)):
        print(f"peak memory, {long:g} days over {short:g}: {peaks[long] / peaks[short]:.2f}")


if __name__ == "__main__":
    main()
