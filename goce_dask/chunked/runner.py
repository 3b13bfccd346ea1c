"""Runs graphs in bounded batches: on threads, on local processes, or on a `distributed` scheduler."""

import sys
import threading
import time
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial, reduce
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

from goce_dask.chunked.cluster.connection import active_client, connect, dashboard_of
from goce_dask.chunked.cluster.sharing import Witness
from goce_dask.chunked.cluster.submission import on_cluster
from goce_dask.chunked.cluster.watch import watching
from goce_dask.errors import UsageError

T = TypeVar("T")
Graph = Mapping[Any, Any]

CHUNKS_PER_WORKER = 16
"""The size of a batch. The two chunks beside a batch are read again for their overlap."""
LINE_SECONDS = 30.0
"""Between progress lines, where standard error is no terminal."""

_OUTPUTS: ContextVar[tuple[Witness, ...]] = ContextVar("outputs", default=())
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
        self._next_line = time.monotonic() + LINE_SECONDS
        self.tasks = 0
        """How many tasks were submitted so far."""

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self._workers:
                stack.enter_context(dask.config.set(num_workers=self._workers))
            if self._scheduler in ("threads", "synchronous"):
                stack.enter_context(dask.config.set(scheduler=self._scheduler))
            elif self._scheduler:
                own = connect(stack, self._scheduler, self._workers, dashboard=self._progress)
                stack.enter_context(own.as_current())
            if client := active_client():
                stack.enter_context(watching(client))
                if self._progress and not _ACTIVE.get() and (link := dashboard_of(client)):
                    print(f"Dashboard: {link}", file=sys.stderr, flush=True)
            stack.callback(_ACTIVE.reset, _ACTIVE.set(self))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def workers(self) -> int:
        """How many tasks can run at once."""
        if client := active_client():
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
        graph = dict(partials.dask)
        roots = _add_trees(graph, partials.__dask_keys__(), combine)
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

    def reduce_each(
        self,
        jobs: Sequence[tuple[da.Array, Callable[[Any], T]]],
        combine: Callable[[Any, Any], Any],
        label: str,
    ) -> list[T]:
        """Reduce several results of `map_windows` at once. A worker finishes each total."""
        graph: dict[Any, Any] = {}
        name = f"finish-{uuid.uuid4().hex}"
        for i, (partials, finish) in enumerate(jobs):
            graph.update(partials.dask)
            roots = _add_trees(graph, partials.__dask_keys__(), combine)
            graph[name, i] = Task((name, i), partial(_finish, combine, finish), *map(TaskRef, roots))
        results: dict[int, T] = {}
        self.run(graph, [(name, i) for i in range(len(jobs))], label, results.__setitem__)
        return [results[i] for i in range(len(jobs))]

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

        if client := active_client():
            on_cluster(client, batches, culled, finished, _OUTPUTS.get())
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
        """Progress on standard error, if it is wanted. Yields the function that advances it."""
        columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn())
        console, done = Console(stderr=True), threading.Event()
        wanted = bool(self._progress and total)
        with Progress(
            *columns,
            TimeRemainingColumn(elapsed_when_finished=True),
            console=console,
            disable=not (wanted and console.is_terminal),
        ) as bar:
            task = bar.add_task(label, total=total)

            def print_lines() -> None:
                while not done.wait(max(self._next_line - time.monotonic(), 0)):
                    print(f"{label}: {bar.tasks[0].completed:.0f} of {total}", file=sys.stderr, flush=True)
                    self._next_line = time.monotonic() + LINE_SECONDS

            if wanted and not console.is_terminal:
                threading.Thread(target=print_lines, daemon=True).start()
            try:
                yield lambda: bar.advance(task)
            finally:
                done.set()


def current_runner() -> Runner:
    """The innermost active Runner, else one with the defaults."""
    return _ACTIVE.get() or Runner()


@contextmanager
def shared_output(store: Any, key: str = "zarr.json") -> Iterator[None]:
    """Within this context, a worker runs no task until it has found the client's `key` in a Zarr store."""
    witness = Witness.of(store, key) if active_client() else None
    token = _OUTPUTS.set((*_OUTPUTS.get(), witness) if witness else _OUTPUTS.get())
    try:
        yield
    finally:
        _OUTPUTS.reset(token)


def _combine_cells(combine: Callable[[Any, Any], Any], first: Any, second: Any = None) -> list[Any]:
    return [first[0] if second is None else combine(first[0], second[0])]


def _finish(combine: Callable[[Any, Any], Any], finish: Callable[[Any], T], *roots: Any) -> T:
    return finish(reduce(combine, (cells[0] for cells in roots)))


def _add_trees(graph: dict[Any, Any], leaves: list[Any], combine: Callable[[Any, Any], Any]) -> list[Any]:
    """Add tasks that combine each `CHUNKS_PER_WORKER` leaves pairwise. Returns the keys of their results."""
    name, roots = f"combine-{uuid.uuid4().hex}", []
    for first in range(0, len(leaves), CHUNKS_PER_WORKER):
        level = leaves[first : first + CHUNKS_PER_WORKER]
        while len(level) > 1:
            pairs, level = [level[i : i + 2] for i in range(0, len(level), 2)], []
            for pair in pairs:
                key = (name, len(graph))
                graph[key] = Task(key, partial(_combine_cells, combine), *map(TaskRef, pair))
                level.append(key)
        roots.append(level[0])
    return roots
