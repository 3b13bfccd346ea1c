"""What a worker does around each task. It travels with the tasks, so late joiners do it too."""

import ctypes
import threading
import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import psutil
from dask.task_spec import Task, TaskRef

from goce_dask._version import __version__
from goce_dask.chunked.cluster.sharing import Witness, this_worker
from goce_dask.chunked.parcel import Parcel
from goce_dask.errors import GoceDaskError, UsageError

_TRIM_ABOVE = 0.6  # of a worker's memory limit; Dask spills from 0.7 and pauses at 0.8

_LOCK = threading.Lock()
_RUNNING: Counter[str] = Counter()
_STOPPED: set[str] = set()


def check_release(who: str, theirs: str | None, ours: str) -> None:
    if theirs != ours:
        has = "lacks goce-dask" if theirs is None else f"runs goce-dask {theirs}"
        raise UsageError(
            f"The {who} {has}, and this command runs {ours}. "
            "Install the same release for the scheduler and every worker, and restart them."
        )


@dataclass(frozen=True)
class Gate:
    """Lets the tasks of one run pass on workers of this release that see its outputs, until it is stopped."""

    witnesses: Parcel[Sequence[Witness]]
    release: str = field(default_factory=lambda: __version__)
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def guard(self, graph: Mapping[Any, Any]) -> dict[Any, Any]:
        def guarded(key: Any, task: Task) -> Task:
            needs = tuple(task.dependencies)
            return Task(key, _Guarded(self, task, needs), *map(TaskRef, needs))

        return {key: guarded(key, it) if isinstance(it, Task) else it for key, it in graph.items()}


@dataclass(frozen=True)
class _Guarded:
    gate: Gate
    task: Task
    needs: tuple[Any, ...]

    def __call__(self, *values: Any) -> Any:
        worker, token = this_worker(), self.gate.token
        check_release(f"worker {worker.address}", __version__, self.gate.release)
        _admit(worker.address, self.gate.witnesses)
        with _LOCK:
            if token in _STOPPED:
                raise GoceDaskError("The run that this task belongs to was stopped.")
            _RUNNING[token] += 1
        try:
            return self.task(dict(zip(self.needs, values, strict=True)))
        finally:
            with _LOCK:
                _RUNNING[token] -= 1
                if not _RUNNING[token]:
                    del _RUNNING[token]
            limit = worker.memory_manager.memory_limit
            if limit and psutil.Process().memory_info().rss > _TRIM_ABOVE * limit:
                trim()

    def __dask_tokenize__(self) -> Any:
        return self.task.key


@lru_cache(maxsize=256)
def _admit(worker: str, witnesses: Parcel[Sequence[Witness]]) -> None:
    for witness in witnesses.content:
        witness.check()


def stop(token: str) -> int:
    """Start no more tasks of a run in this process. Returns how many are still running."""
    with _LOCK:
        _STOPPED.add(token)
        return _RUNNING[token]


def trim() -> None:
    """Hand freed memory back. Dask counts what glibc keeps, and would pause the worker for good."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
