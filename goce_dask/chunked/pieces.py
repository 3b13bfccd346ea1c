"""A time series that is read many times: cut on a grid of GPS time, and left where the workers are."""

import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any, TypeVar

import dask
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef

from goce_dask.chunked.blocks import Block, between
from goce_dask.chunked.cluster.connection import active_client
from goce_dask.chunked.cluster.gate import Gate
from goce_dask.chunked.parcel import Parcel
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.streams import Stream

T = TypeVar("T")

_PIECES, _MOST_ROWS = 128, 131_072


@dataclass(frozen=True)
class _Read:
    """Reads a piece from its store when it is due, and not when its task starts."""

    task: Task

    def __call__(self) -> Block:
        return self.task()


class Pieces:
    """Each piece lasts a whole number of `period` nanoseconds.

    A stored series is read anew in each pass. Any other is computed once and held in memory; on a
    cluster, in that of the workers.
    """

    def __init__(self, stream: Stream, period: int, rows: int | None = None) -> None:
        table, client = stream.table, active_client()
        rows = rows or min(stream.size // (_PIECES // 8 if stream.stored else _PIECES), _MOST_ROWS)
        span = period * max(rows * table.step // period, 1)
        reads = []
        for start in range(table.first // span * span, table.last + 1, span) if stream.size else ():
            first, end = table.rows_around(start, start + span)
            if end > first:
                reads.append(Task(None, between, stream.read(first, end), start, start + span))
        self._items: list[Any] = [_Read(task) for task in reads]
        self._client = None if stream.stored else client
        if stream.stored:
            return
        name = f"piece-{uuid.uuid4().hex}"
        graph = {key: task for array in stream.dependencies for key, task in array.dask.items()}
        graph |= {(name, i): Task((name, i), _owned, task) for i, task in enumerate(reads)}
        keys = [(name, i) for i in range(len(reads))]
        if client:
            self._items = client.get(Gate(Parcel(())).guard(cull(graph, keys)[0]), keys, sync=False)
            # Waiting through the runner reports a fault, or a lack of workers, as any other run does.
            held = {it.key: it for it in self._items}
            done = {
                (name, "rows", i): Task((name, "rows", i), len, TaskRef(key)) for i, key in enumerate(keys)
            }
            try:
                current_runner().run(held | done, list(done), f"prepare {stream.place}", lambda *_: None)
            except BaseException:
                for piece in self._items:  # a kept traceback would keep the workers at them
                    piece.release()
                raise
        else:
            current_runner().run(graph, keys, f"prepare {stream.place}", self._items.__setitem__)

    def total(
        self,
        function: Callable[[Iterator[Block]], T],
        combine: Callable[[T, T], T],
        label: str,
        width: int | None = None,
    ) -> T:
        """Deal the pieces out to the workers, at most `width`, and combine what `function` makes of them.

        The function travels once, and the sum is made on the workers.
        """
        runner, name = current_runner(), f"{label.partition(' ')[0]}-{uuid.uuid4().hex}"
        graph: dict[Any, Any] = {name: DataNode(name, function)}
        level, homes = [], defaultdict[Any, list[str]](list)
        for i, (workers, share) in enumerate(self._shares(width or runner.workers)):
            graph |= {it.key: it for it in share if self._client}
            items = [TaskRef(it.key) if self._client else DataNode(None, it) for it in share]
            graph[name, i], homes[name, i] = Task((name, i), _apply, TaskRef(name), *items), workers
            level.append((name, i))
        while len(level) > 1:
            key = (f"sum-{name}", len(level))
            graph[key] = Task(key, partial(combine), TaskRef(level.pop(0)), TaskRef(level.pop(0)))
            level.append(key)
        found: dict[int, T] = {}
        # Left to itself, a scheduler sends the shares to where the function is, and the pieces after them.
        with dask.annotate(workers=homes.__getitem__, allow_other_workers=True):
            runner.run(graph, level, label, found.__setitem__)
        return found[0]

    def _shares(self, width: int) -> list[tuple[list[str], list[Any]]]:
        """The pieces of each task, and the worker that is to run it, if that matters."""
        client = self._client or active_client()
        threads = client.nthreads() if client else {}
        if self._client and threads and self._items:
            return self._resident(threads)
        count = max(min(width, len(self._items)), 1)
        seats = [it for _, it in sorted((k, worker) for worker, n in threads.items() for k in range(n))]
        return [(seats[i : i + 1], self._items[i::count]) for i in range(count)]

    def _resident(self, threads: dict[str, int]) -> list[tuple[list[str], list[Any]]]:
        """A share for each thread, of pieces that its worker holds. New workers take some over."""
        client: Any = self._client
        holders = client.who_has(self._items)
        room = {worker: ceil(len(self._items) * n / sum(threads.values())) for worker, n in threads.items()}
        own, homeless = defaultdict[str, list[int]](list), list[int]()
        for i, piece in enumerate(self._items):
            worker = next((it for it in holders.get(piece.key, ()) if len(own[it]) < room.get(it, 0)), None)
            (homeless if worker is None else own[worker]).append(i)
        for i in homeless:
            worker = min(threads, key=lambda it: len(own[it]) / room[it])
            self._items[i] = client.submit(
                dict, self._items[i], workers=[worker], allow_other_workers=True, pure=False
            )
            own[worker].append(i)
        shares = ((worker, own[worker][k::n]) for worker, n in threads.items() for k in range(n))
        return [([worker], [self._items[i] for i in share]) for worker, share in shares if share]


def _owned(block: Block) -> Block:
    """A view would keep all of a chunk alive."""
    return {name: values.copy() for name, values in block.items()}


def _apply(function: Callable[[Iterator[Block]], T], *items: Block | _Read) -> T:
    return function(item() if isinstance(item, _Read) else item for item in items)
