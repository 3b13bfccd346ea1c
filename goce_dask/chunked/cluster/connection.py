"""Finding, starting or reaching a `distributed` cluster."""

import sys
from contextlib import ExitStack
from importlib.util import find_spec
from typing import Any

import dask
from dask.base import get_scheduler
from dask.system import CPU_COUNT

from goce_dask.errors import UsageError
from goce_dask.locations import cause_of, display

CONNECT_TIMEOUT = 15

_ENVIRONMENT = "distributed.nanny.pre-spawn-environ"
_MALLOC = {
    # Dask makes glibc hand freed memory back at once, and page faults then cost as much as the kernels.
    # A worker that nears its limit hands it back after each task; see `gate.trim`.
    f"{_ENVIRONMENT}.MALLOC_TRIM_THRESHOLD_": 1 << 29,
    f"{_ENVIRONMENT}.MALLOC_MMAP_THRESHOLD_": 1 << 25,
    f"{_ENVIRONMENT}.MALLOC_TOP_PAD_": 1 << 26,
}
_UNWATCHED = {
    # With no dashboard, nobody would see what these measure.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "500ms",
}


def active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, sys.modules["distributed"].Client) else None


def connect(stack: ExitStack, scheduler: str, workers: int | None, *, dashboard: bool) -> Any:
    """A client that `stack` closes. A local cluster has a dashboard if one is wanted and bokeh is there."""
    from distributed import Client, LocalCluster

    if scheduler == "processes":
        dashboard = dashboard and find_spec("bokeh") is not None
        stack.enter_context(dask.config.set(_MALLOC if dashboard else _MALLOC | _UNWATCHED))
        cluster = LocalCluster(
            n_workers=workers or CPU_COUNT,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_kwargs={"dashboard": dashboard, "dashboard_address": "127.0.0.1:0"},
            silence_logs=40,
        )
        return stack.enter_context(Client(stack.enter_context(cluster)))
    if ":" not in scheduler:
        raise UsageError(
            f"The scheduler {scheduler!r} is not threads, processes or an address such as tcp://host:8786."
        )
    try:
        return stack.enter_context(Client(scheduler, timeout=CONNECT_TIMEOUT))
    except (OSError, ValueError) as error:
        raise UsageError(f"No Dask scheduler answers at {display(scheduler)}: {cause_of(error)}.") from None


def dashboard_of(client: Any) -> str | None:
    """Dask gives a link even where the scheduler serves no dashboard."""
    return display(client.dashboard_link) if client.run_on_scheduler(_has_dashboard) else None


def _has_dashboard(dask_scheduler: Any) -> bool:
    return any("Bokeh" in type(it).__name__ for it in dask_scheduler.http_application.applications)
