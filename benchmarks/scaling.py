"""How `reprocess` scales with the length of the data, and with the number of worker processes."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import in_new_process, peak_memory, simulated_input, timed
from goce_dask import commands, simulate
from goce_dask.chunked.runner import Runner


def reprocess(folder: Path, days: float, **options: object) -> None:
    config = simulate.goce_calibration(days)
    commands.reprocess(folder / f"raw{days}", folder / "l1b", config, overwrite=True, **options)


def on_threads(folder: Path, days: float) -> tuple[float, float]:
    reprocess(folder, days, stop="2010-03-01T01:00")  # loads the kernels
    return timed(partial(reprocess, folder, days, workers=2)).wall / days, peak_memory()


def on_processes(folder: Path, days: float, workers: int) -> float:
    with Runner(workers, "processes"):
        reprocess(folder, days, stop="2010-03-07")  # every worker loads the kernels
        return timed(partial(reprocess, folder, days)).wall


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, nargs=2, default=(10, 100))
    parser.add_argument("--only", choices=("length", "processes"))
    options = parser.parse_args()
    short, long = options.days
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        in_new_process(simulated_input, folder / f"raw{long}", long)
        if options.only != "processes":
            in_new_process(simulated_input, folder / f"raw{short}", short)
            results = [in_new_process(on_threads, folder, days) for days in (short, long)]
            for days, (seconds, peak) in zip((short, long), results, strict=True):
                print(f"{days:g} days, two threads: {seconds:.3f} s per day, peak {peak:.2f} GB")
            time, memory = (after / before - 1 for before, after in zip(*results, strict=True))
            print(f"time per day {time:+.0%}, peak memory {memory:+.0%}", flush=True)
        if options.only != "length":
            one, two = (on_processes(folder, long, workers) for workers in (1, 2))
            print(f"{long:g} days: one process {one:.1f} s, two {two:.1f} s, {one / two:.2f} times as fast")


if __name__ == "__main__":
    main()
