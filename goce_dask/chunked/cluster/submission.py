"""Feeding batches to a cluster, and ending a run there."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from goce_dask.chunked.cluster.gate import Gate, stop
from goce_dask.chunked.cluster.sharing import Witness
from goce_dask.chunked.cluster.watch import watching
from goce_dask.chunked.parcel import Parcel
from goce_dask.errors import GoceDaskError


def on_cluster(
    client: Any,
    batches: Iterator[list[Any]],
    culled: Callable[[list[Any]], Any],
    finished: Callable[..., None],
    witnesses: Sequence[Witness],
) -> None:
    """Submit the next batch when half of the last one is left, so that workers never wait.

    After a fault or an interrupt, this returns only when no task of the run is left on any worker.
    """
    from distributed import KilledWorker, as_completed

    queue, gate = as_completed(loop=client.loop), Gate(Parcel(witnesses))
    with watching(client) as watch:
        pending = watch.pending = set()

        def submit() -> int:
            keys = next(batches, [])
            futures = client.get(gate.guard(culled(keys)), keys, sync=False) if keys else []
            pending.update(futures)
            queue.update(futures)
            return len(keys)

        try:
            size = submit()
            for future in queue:
                if watch.fault:
                    raise watch.fault
                if len(pending) - 1 <= size // 2:
                    size = submit()
                finished(future.key, future.result())
                pending.discard(future)
                future.release()
        except BaseException as error:
            if client.status == "running":
                with suppress(OSError, CancelledError):  # the first fault is the one to report
                    client.cancel(list(pending))
                    while _running(client, gate):
                        time.sleep(0.1)
                    watch.check_workers()  # another release can cause any fault
            if isinstance(error, KilledWorker):
                raise GoceDaskError(
                    "Workers died again and again on one task, most likely for lack of memory. "
                    "Give each worker more, and run the same command again."
                ) from None
            if isinstance(error, CancelledError):
                raise watch.fault or GoceDaskError(
                    "The Dask scheduler was lost or cancelled the work. Run the same command again."
                ) from None
            raise


def _running(client: Any, gate: Gate) -> bool:
    """Cancelling a future does not end a task that has begun."""
    answers = client.run(stop, gate.token, on_error="return").values()
    return any(isinstance(count, int) and count for count in answers)
