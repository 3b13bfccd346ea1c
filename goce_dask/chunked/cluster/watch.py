"""Watching a cluster while a command runs, so that no wait is silent and no other release takes part."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from goce_dask._version import __version__
from goce_dask.chunked.cluster import gate
from goce_dask.errors import GoceDaskError
from goce_dask.locations import display

POLL_SECONDS = 5.0
REPEAT_SECONDS = 60.0
PAUSED_SECONDS = 45.0
"""How long all workers may be paused with nothing running, before the run ends."""

# Source text, because a process without this release could not unpickle a function of ours.
_RELEASE = "__import__('goce_dask').__version__"

_ACTIVE: ContextVar["Watch | None"] = ContextVar("watch", default=None)


class Watch:
    def __init__(self, client: Any) -> None:
        self.client, self.address = client, display(client.scheduler.address)
        self.pending: set[Any] = set()
        """The futures to cancel when there is a `fault`."""
        self.fault: GoceDaskError | None = None
        self._checked: set[str] = set()
        self._next_message = 0.0
        self._stuck_since: float | None = None

    def check_scheduler(self) -> None:
        try:
            release = self.client.run_on_scheduler(eval, _RELEASE)
        except ImportError:
            release = None
        gate.check_release(f"scheduler at {self.address}", release, __version__)

    def check_workers(self) -> dict[str, Any]:
        """Refuse workers of another release. Returns what the scheduler knows of all."""
        workers = dict(self.client.scheduler_info(n_workers=-1).get("workers", {}))
        if new := [address for address in workers if address not in self._checked]:
            for address, answer in self.client.run(eval, _RELEASE, workers=new, on_error="return").items():
                if isinstance(answer, str | ImportError):  # else it has just died
                    release = answer if isinstance(answer, str) else None
                    gate.check_release(f"worker {address}", release, __version__)
                    self._checked.add(address)
        return workers

    def _look(self) -> None:
        workers, now = self.check_workers(), time.monotonic()
        paused = [address for address, it in workers.items() if it.get("status") == "paused"]
        if paused:
            self.client.run(gate.trim, workers=paused, on_error="ignore")
        if len(paused) < len(workers):
            self._next_message, self._stuck_since = 0.0, None
            return
        if now >= self._next_message:
            why = "all are paused for lack of memory" if paused else "none is running"
            print(f"Waiting for workers at {self.address}: {why}.", file=sys.stderr, flush=True)
            self._next_message = now + REPEAT_SECONDS
        if not paused or any(
            it["metrics"].get("task_counts", {}).get("executing") for it in workers.values()
        ):
            self._stuck_since = None
        elif self._stuck_since is None:
            self._stuck_since = now
        elif now - self._stuck_since > PAUSED_SECONDS:
            raise GoceDaskError(
                f"All workers at {self.address} stay paused for lack of memory. "
                "Give each worker more, or choose a smaller --chunk-size, and run the command again."
            )

    def keep(self, done: threading.Event) -> None:
        while not done.wait(POLL_SECONDS):
            with suppress(Exception):  # the run itself reports a lost scheduler
                try:
                    self._look()
                except GoceDaskError as error:
                    self.fault = error
                    self.client.cancel(list(self.pending))


@contextmanager
def watching(client: Any) -> Iterator[Watch]:
    """Check the cluster, and keep an eye on it. Inner contexts share the watch of an outer one."""
    if (watch := _ACTIVE.get()) and watch.client is client:
        yield watch
        return
    watch, done = Watch(client), threading.Event()
    watch.check_scheduler()
    watch.check_workers()
    threading.Thread(target=watch.keep, args=(done,), daemon=True).start()
    token = _ACTIVE.set(watch)
    try:
        yield watch
    finally:
        done.set()
        _ACTIVE.reset(token)
