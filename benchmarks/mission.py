"""The whole mission's length, simulated lazily, reprocessed, written and summarised. Needs about 30 GB."""

import argparse
import tempfile
import time
from pathlib import Path

from dask.callbacks import Callback

from benchmarks.common import peak_memory
from goce_dask import goce, open_store, simulate
from goce_dask.chunked.runner import Runner
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import write
from goce_dask.report import summarize


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=1270)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--folder", help="where to put the output for the time of the run")
    options = parser.parse_args()
    starts: list[float] = []
    first_task = Callback(pretask=lambda *_: starts or starts.append(time.perf_counter()))
    with tempfile.TemporaryDirectory(dir=options.folder) as folder, first_task:
        began = time.perf_counter()
        with Runner(options.workers, progress=True) as runner:
            l1b = goce.reprocess(
                simulate.goce(options.days, model="j2", tides=False), simulate.goce_calibration(options.days)
            )
            chunks = write(Store(folder), {"l1b": l1b}, Recipe("benchmark", {})).computed
            written, tasks = time.perf_counter(), runner.tasks
            summary = summarize(open_store(folder)["l1b"])
        ended = time.perf_counter()
        files = [path.stat().st_size for path in Path(folder).rglob("*") if path.is_file()]
    print(f"{summary.epochs:,} epochs in {summary.segments} segments, {chunks} chunks, {tasks:,} tasks")
    print(f"first task after {starts[0] - began:.1f} s, written after {written - began:.0f} s")
    print(f"summarised after {ended - began:.0f} s; trace noise {summary.trace_noise * 1e12:.1f} mE/sqrt(Hz)")
    print(f"peak memory {peak_memory():.2f} GB; output {sum(files) / 1e9:.1f} GB in {len(files):,} objects")


if __name__ == "__main__":
    main()
