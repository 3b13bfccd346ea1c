"""Running the jobs of an export, and writing their files."""

import posixpath
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from dask.task_spec import Task

from goce_dask import locations
from goce_dask.chunked.blocks import Block
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.storage.layout import Store
from goce_dask.errors import DataError, StoreError
from goce_dask.formats.jobs import File, Job


@dataclass(frozen=True)
class Exported:
    """The names of the files in time order, their epochs and bytes, and the epochs that became gaps.

    Where several groups were written, `group` lists them with commas, and the files come group by group.
    """

    group: str
    files: tuple[str, ...]
    epochs: int
    left_out: int
    size: int


def run(group: str, jobs: Sequence[Job], to: locations.Location, options: Any, overwrite: bool) -> Exported:
    """Write the jobs' files. Unless `overwrite`, nothing is written if any of them is there."""
    folder = Store(to, options)
    fs, path = locations.resolve(to, options)
    with folder.faults():
        if locations.retry(fs.isfile, path):
            raise StoreError(f"{folder.name} is a file. Give a folder to export to.")
        try:
            there = {posixpath.basename(it) for it in locations.retry(fs.ls, path, detail=False)}
        except FileNotFoundError:
            there = set()
    if not overwrite and (taken := [name for job in jobs for name in job.names if name in there]):
        raise StoreError(
            f"{folder.name} already holds {len(taken)} of the files to write, such as {taken[0]}. "
            "Choose another folder or time range, or replace them with --overwrite."
        )
    graph: dict[Any, Any] = {}
    for stream in {stream for job in jobs for stream, _, _ in job.reads}:
        for array in stream.dependencies:
            graph.update(array.dask)
    label = f"export-{uuid.uuid4().hex}"
    keys = [(label, i) for i in range(len(jobs))]
    for key, job in zip(keys, jobs, strict=True):
        reads = [stream.read(first, end) for stream, first, end in job.reads]
        graph[key] = Task(key, partial(_write, fs, path, job.render), *reads)
    results: dict[int, list[tuple[str, int, int, int]]] = {}
    with folder.faults():
        current_runner().run(graph, keys, "export", results.__setitem__)
    names, epochs, left_out, sizes = zip(*(it for i in sorted(results) for it in results[i]), strict=True)
    if not any(names):
        raise DataError(f"No epoch of `{group}` was processed, so there is nothing to write.")
    return Exported(group, tuple(filter(None, names)), sum(epochs), sum(left_out), sum(sizes))


def _write(
    fs: Any, folder: str, render: Callable[..., Iterable[File]], *blocks: Block
) -> list[tuple[str, int, int, int]]:
    written = []
    for file in render(*blocks):
        if file.name:
            locations.put(fs, f"{folder.rstrip('/')}/{file.name}", file.data)
        written.append((file.name, file.epochs, file.left_out, len(file.data)))
    return written
