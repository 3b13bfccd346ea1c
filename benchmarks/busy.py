"""How many of 32 small workers each command keeps busy.

    python -m benchmarks.busy [--days 1] [--workers 32]

The workers are threads of this process, so the table shows how work is spread, not how fast it is done.
The client's share is the CPU time of the calling thread, against that of the threads that run tasks.
"""

import argparse
import tempfile
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask
from distributed import Client

from benchmarks.common import peak_memory
from goce_dask import commands
from goce_dask.chunked.cluster.connection import _UNWATCHED


class MeteredThreadPoolExecutor(ThreadPoolExecutor):
    """One worker's thread. It adds its tasks' CPU time to `spent`. Dask goes by the name."""

    def __init__(self, spent: dict[int, float]) -> None:
        super().__init__(1)
        self._spent = spent

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        def metered() -> Any:
            began = time.thread_time()
            try:
                return function(*args, **kwargs)
            finally:
                self._spent[threading.get_ident()] += time.thread_time() - began

        return super().submit(metered)


def steps(work: str, days: float, workers: int) -> dict[str, Callable[[], object]]:
    raw, l1b, field, true = (f"{work}/{name}" for name in ("raw.zarr", "l1b.zarr", "field.gfc", "true.toml"))
    size = round(days * 86400 / workers)
    short = {"angular_rates": {"crossing_frequencies": [0.02] * 3}}  # so that the overlap fits small chunks
    intervals = {"estimation": {"interval_days": 0.15, "passes": 1}}
    arcs = {"arc_length": size}  # an arc is never shared out
    white = {"recovery": {"noise": "white", "gradients": arcs, "potential": arcs}}
    return {
        "simulate": lambda: commands.simulate_goce(
            raw, days, max_degree=8, tides=False, field=field, calibration=true, chunk_size=size
        ),
        "reprocess": lambda: commands.reprocess(raw, l1b, short, chunk_size=size),
        "synthesize": lambda: commands.synthesize([raw, l1b], field, f"{work}/model.zarr", chunk_size=size),
        "report": lambda: commands.report(l1b, f"{work}/report.html", chunk_size=size),
        "export": lambda: commands.export([raw, l1b], f"{work}/products", format="tgz"),
        "ingest": lambda: commands.ingest(f"{work}/products", f"{work}/again.zarr", chunk_size=size),
        "calibrate": lambda: commands.calibrate(raw, field, f"{work}/found.toml", intervals, chunk_size=size),
        "recover": lambda: commands.recover(
            [raw, l1b],
            f"{work}/found.gfc",
            white,
            max_degree=12,
            method="direct",
            report=False,
            chunk_size=size // 5,  # of observations at 5 s
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=1.0)
    parser.add_argument("--workers", type=int, default=32)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    spent: Any = Counter()
    with (
        tempfile.TemporaryDirectory() as work,
        dask.config.set(_UNWATCHED),  # or the workers' watch on themselves takes most of this process
        Client(
            n_workers=options.workers,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            memory_limit=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as client,
    ):
        for worker in client.cluster.workers.values():
            worker.executors["default"] = MeteredThreadPoolExecutor(spent)
        print(
            "| Command | Workers with a task | Busiest worker's share | Client's share |\n|---|---|---|---|"
        )
        for name, step in steps(work, options.days, options.workers).items():
            spent.clear()
            began = time.thread_time()
            step()
            own = time.thread_time() - began
            total = own + spent.total()
            print(
                f"| `{name}` | {len(spent)} | {max(spent.values()) / total:.0%} | {own / total:.0%} |",
                flush=True,
            )
    print(f"Peak memory: {peak_memory():.1f} GB")


if __name__ == "__main__":
    main()
