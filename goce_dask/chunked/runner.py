"""Runs graphs in bounded batches: on threads, on local processes, or on a `distributed` scheduler."""

import sys
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import islice
from typing import Any, Self, TypedDict, TypeVar

import dask
import dask.array as da
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.optimization import cull
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from threadpoolctl import threadpool_limits

from goce_dask.errors import GoceDaskError, UsageError
from goce_dask.locations import cause_of, display

T = TypeVar("T")
Graph = Mapping[Any, Any]

CHUNKS_PER_WORKER = 16
"""The size of a batch. The two chunks beside a batch are read again for their overlap."""
CONNECT_TIMEOUT = 15

_ENVIRONMENT = "distributed.nanny.pre-spawn-environ"
_LOCAL_CLUSTER = {
    # Dask makes glibc hand freed memory back at once, and page faults then cost as much as the kernels.
    f"{_ENVIRONMENT}.MALLOC_TRIM_THRESHOLD_": 1 << 29,
    f"{_ENVIRONMENT}.MALLOC_MMAP_THRESHOLD_": 1 << 25,
    f"{_ENVIRONMENT}.MALLOC_TOP_PAD_": 1 << 26,
    # With no dashboard, nobody would see what these measure.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "500ms",
}

_ACTIVE: ContextVar["Runner | None"] = ContextVar("runner", default=None)


class Execution(TypedDict, total=False):
    """The keyword arguments that every command passes to its `Runner`."""

    workers: int | None
    scheduler: str | None
    progress: bool


class Runner:
    """Where work runs, as a context.

    `scheduler` is "threads", "processes" (a LocalCluster on loopback) or the address of a `distributed`
    scheduler. Without one, the caller's Dask client or scheduler setting holds, and else threads.
    """

    def __init__(
        self, workers: int | None = None, scheduler: str | None = None, progress: bool = False
    ) -> None:
        if workers is not None and workers < 1:
            raise UsageError(f"The number of workers is {workers}; it must be at least 1.")
        self._workers, self._scheduler, self._progress = workers, scheduler, progress
        self._stack = ExitStack()
        self.tasks = 0
        """How many tasks were submitted so far."""

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self._workers:
                stack.enter_context(dask.config.set(num_workers=self._workers))
            if self._scheduler in ("threads", "synchronous"):
                stack.enter_context(dask.config.set(scheduler=self._scheduler))
            elif self._scheduler:
                stack.enter_context(self._connect(stack, self._scheduler).as_current())
            stack.callback(_ACTIVE.reset, _ACTIVE.set(self))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _connect(self, stack: ExitStack, scheduler: str) -> Any:
        from distributed import Client, LocalCluster

        if scheduler == "processes":
            stack.enter_context(dask.config.set(_LOCAL_CLUSTER))
            cluster = LocalCluster(
                n_workers=self._workers or CPU_COUNT,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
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
            raise UsageError(
                f"No Dask scheduler answers at {display(scheduler)}: {cause_of(error)}."
            ) from None

    @property
    def workers(self) -> int:
        """How many tasks can run at once."""
        if client := _client():
            return max(1, sum(client.nthreads().values()))
        return int(self._workers or dask.config.get("num_workers", None) or CPU_COUNT)

    def run(
        self, graph: Graph, keys: Sequence[Any], label: str, on_result: Callable[[int, Any], None]
    ) -> None:
        """Compute `keys`, roughly in order, and hand each result with its position to `on_result`."""
        positions = {key: i for i, key in enumerate(keys)}
        with self.bar(label, len(keys)) as advance:

            def finished(key: Hashable, value: Any) -> None:
                if key in positions:
                    on_result(positions.pop(key), value)
                    advance()

            self._execute(graph, self._batches(keys, CHUNKS_PER_WORKER), finished)

    def map(self, function: Callable[[Any], T], items: Sequence[Any], label: str) -> list[T]:
        """`function` of each item, in parallel."""
        name = f"{label.replace(' ', '_')}-{uuid.uuid4().hex}"
        graph = {(name, i): Task((name, i), function, DataNode(None, item)) for i, item in enumerate(items)}
        results: dict[int, T] = {}
        self.run(graph, list(graph), label, results.__setitem__)
        return [results[i] for i in range(len(items))]

    def collect(self, partials: da.Array, label: str) -> list[Any]:
        """The results of `map_windows`, in time order. They must be small."""
        results: dict[int, Any] = {}
        self.run(dict(partials.dask), partials.__dask_keys__(), label, results.__setitem__)
        return [results[i][0] for i in range(len(results))]

    def reduce(self, partials: da.Array, combine: Callable[[T, T], T], label: str) -> T:
        """Combine the results of `map_windows` pairwise, in a tree whose shape no worker count changes."""
        graph, name = dict(partials.dask), f"combine-{uuid.uuid4().hex}"
        leaves: list[Any] = partials.__dask_keys__()
        roots = []
        for first in range(0, len(leaves), CHUNKS_PER_WORKER):
            level = leaves[first : first + CHUNKS_PER_WORKER]
            while len(level) > 1:
                pairs, level = [level[i : i + 2] for i in range(0, len(level), 2)], []
                for pair in pairs:
                    key = (name, len(graph))
                    graph[key] = Task(key, partial(_combine_cells, combine), *map(TaskRef, pair))
                    level.append(key)
            roots.append(level[0])
        waiting: dict[Hashable, Any] = {}
        order, total = list(roots), []  # type: ignore[var-annotated]
        with self.bar(label, len(roots)) as advance:

            def finished(key: Hashable, value: Any) -> None:
                if key in order and key not in waiting:
                    waiting[key] = value
                    advance()
                while order and order[0] in waiting:
                    cells = waiting.pop(order.pop(0))
                    total[:] = _combine_cells(combine, total, cells) if total else cells

            self._execute(graph, self._batches(roots, 1), finished)
        return total[0]

    def _batches(self, keys: Sequence[Any], per_worker: int) -> Iterator[list[Any]]:
        """Each batch is sized when it is due, since workers join a cluster as their jobs leave the queue."""
        left = iter(keys)
        while batch := list(islice(left, per_worker * self.workers)):
            yield batch

    def _execute(
        self, graph: Graph, batches: Iterator[list[Any]], finished: Callable[[Any, Any], None]
    ) -> None:
        def culled(keys: list[Any]) -> Any:
            tasks = cull(graph, keys)[0]
            self.tasks += len(tasks)
            return tasks

        if client := _client():
            _on_cluster(client, batches, culled, finished)
            return
        get = get_scheduler() or dask.threaded.get
        watch = Callback(posttask=lambda key, value, *_: finished(key, value))
        # Leaving the pool waits for running tasks, so nothing writes after a failure is reported.
        with threadpool_limits(1), watch, ThreadPoolExecutor(self.workers) as pool:
            options = {"pool": pool} if get is dask.threaded.get else {}
            for keys in batches:
                for key, value in zip(keys, get(culled(keys), keys, **options), strict=True):
                    finished(key, value)

    @contextmanager
    def bar(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        """A progress bar on standard error, if one is wanted. Yields the function that advances it."""
        columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn())
        console = Console(stderr=True)
        hidden = not (self._progress and total and console.is_terminal)
        with Progress(
            *columns, TimeRemainingColumn(elapsed_when_finished=True), console=console, disable=hidden
        ) as bar:
            task = bar.add_task(label, total=total)
            yield lambda: bar.advance(task)


def current_runner() -> Runner:
    """The innermost active Runner, else one with the defaults."""
    return _ACTIVE.get() or Runner()


def _combine_cells(combine: Callable[[Any, Any], Any], first: Any, second: Any = None) -> list[Any]:
    return [first[0] if second is None else combine(first[0], second[0])]


def _client() -> Any:
    if "distributed" not in sys.modules:
        return None
    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, sys.modules["distributed"].Client) else None


def _on_cluster(
    client: Any,
    batches: Iterator[list[Any]],
    culled: Callable[[list[Any]], Any],
    finished: Callable[..., None],
) -> None:
    """Submit the next batch when half of the last one is left, so that workers never wait."""
    from distributed import KilledWorker, as_completed

    queue = as_completed(loop=client.loop)
    pending: set[Any] = set()

    def submit() -> int:
        keys = next(batches, [])
        futures = client.get(culled(keys), keys, sync=False) if keys else []
        pending.update(futures)
        queue.update(futures)
        return len(keys)

    try:
        size = submit()
        for future in queue:
            pending.discard(future)
            if len(pending) <= size // 2:
                size = submit()
            finished(future.key, future.result())
            future.release()
    except KilledWorker:
        raise GoceDaskError(
            "Workers died again and again on one task, most likely for lack of memory. "
            "Give each worker more, and run the same command again."
        ) from None
    except CancelledError:
        raise GoceDaskError(
            "The Dask scheduler was lost or cancelled the work. Run the same command again."
        ) from None
    finally:
        if client.status == "running":
            client.cancel(list(pending))
