"""Reprocess GOCE on a Dask cluster.

    python pipelines/cluster.py WORK_FOLDER [SCHEDULER [FOLDER_OF_ESA_PRODUCTS [SETTINGS.toml]]]

SCHEDULER is an address such as tcp://HOST:8786, or "processes" (the default) for a LocalCluster,
or "jobqueue" for dask-jobqueue's local stand-in for a batch system. Put your SLURMCluster in its place.
Without products, a quarter of a day is simulated. Every worker must see the folders under the same paths.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from distributed import Client

from goce_dask import commands


@contextmanager
def connect(scheduler: str) -> Iterator[Client]:
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    if scheduler == "jobqueue":
        from dask_jobqueue.local import LocalCluster

        extra = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        with LocalCluster(cores=1, memory="2GB", scheduler_options=loopback, worker_extra_args=extra) as jobs:
            jobs.scale(jobs=2)  # commands use the workers as they come
            with Client(jobs) as client:
                yield client
    elif scheduler == "processes":
        with Client(n_workers=2, threads_per_worker=1, **loopback) as client:
            yield client
    else:
        with Client(scheduler) as client:
            yield client


def main(
    work: str = "goce-cluster",
    scheduler: str = "processes",
    products: str | None = None,
    settings: str | None = None,
) -> None:
    raw, l1b = f"{work}/raw.zarr", f"{work}/l1b.zarr"
    with connect(scheduler):  # commands use the client that is active
        if products:
            commands.ingest(products, raw, progress=True)
        else:
            settings = f"{work}/calibration.toml"
            commands.simulate_goce(raw, days=0.25, calibration=settings, progress=True)
        summary = commands.reprocess(raw, l1b, settings, progress=True).summary
    print(f"{summary.epochs} epochs; trace noise {summary.trace_noise * 1e12:.1f} mE/sqrt(Hz) in 5-100 mHz")


if __name__ == "__main__":
    main(*sys.argv[1:])
