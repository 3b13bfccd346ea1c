"""Running the jobs of an export, and writing their files."""

import posixpath
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from dask.task_spec import Task

from goce_dask import locations
from goce_dask.chunked.blocks import Block
from goce_dask.chunked.cluster.connection import active_client
from goce_dask.chunked.runner import current_runner, shared_output
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.writer import not_written
from goce_dask.errors import DataError, DataWarning, StoreError
from goce_dask.export.earlier import overlapped
from goce_dask.formats.jobs import File, Job

_LISTED = 10  # in one message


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


def run(
    groups: Mapping[str, Sequence[Job]], to: locations.Location, options: Any, overwrite: bool
) -> Exported:
    """Write each group's files. Unless `overwrite`, nothing is written if any of them is there."""
    folder, jobs = Store(to, options), [job for own in groups.values() for job in own]
    fs, path = locations.resolve(to, options)
    with folder.faults():
        if locations.retry(fs.isfile, path):
            raise StoreError(f"{folder.name} is a file. Give a folder to export to.")
        there = set(_sizes(folder))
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
        with _shared(folder):
            current_runner().run(graph, keys, "export", results.__setitem__)
        files = [(i, *file) for i in sorted(results) for file in results[i]]
        sizes = {name: size for _, name, _, _, size in files if name}
        if not sizes:
            raise DataError(f"No epoch of `{', '.join(groups)}` was processed, so there is nothing to write.")
        found = _sizes(folder)
        if lost := [name for name, size in sizes.items() if found.get(name) != size]:
            raise not_written(folder, f"{len(lost)} of {len(sizes)} files, such as {lost[0]},")
        written = {name: jobs[i].span for i, name, *_ in files if name}
        emptied = {name for job in jobs for name in job.names if name in there and name not in written}
        _settle(folder, *overlapped(there - emptied, written), sorted(emptied), overwrite)
    owners = [group for group, own in groups.items() for _ in own]
    listed = ", ".join(dict.fromkeys(owners[i] for i, name, *_ in files if name))
    _, _, epochs, left_out, _ = zip(*files, strict=True)
    return Exported(listed, tuple(sizes), sum(epochs), sum(left_out), sum(sizes.values()))


def _sizes(folder: Store) -> dict[str, int]:
    try:
        entries = locations.retry(folder.fs.ls, folder.path or "/", detail=True)
    except FileNotFoundError:
        return {}
    return {posixpath.basename(entry["name"]): entry["size"] for entry in entries}


@contextmanager
def _shared(folder: Store) -> Iterator[None]:
    """A folder has no identity of its own, so workers look for a file that the client puts there."""
    if not active_client():
        yield
        return
    probe = f".{uuid.uuid4().hex}.partial"
    folder.put(probe, b"{}")
    try:
        with shared_output(folder.zarr, probe):
            yield
    finally:
        folder.remove(probe)


def _settle(
    folder: Store, covered: list[str], others: list[str], emptied: list[str], overwrite: bool
) -> None:
    """Delete or name the earlier files that hold the exported epochs too."""
    for name in covered if overwrite else ():
        folder.remove(name)
    if stale := sorted([*others, *emptied, *(() if overwrite else covered)]):
        more = f" and {len(stale) - _LISTED} more" if len(stale) > _LISTED else ""
        warnings.warn(
            f"{folder.name} still holds earlier files that overlap this export: "
            f"{', '.join(stale[:_LISTED])}{more}. Move them away if they are out of date.",
            DataWarning,
            stacklevel=4,
        )


def _write(
    fs: Any, folder: str, render: Callable[..., Iterable[File]], *blocks: Block
) -> list[tuple[str, int, int, int]]:
    written = []
    for file in render(*blocks):
        if file.name:
            locations.put(fs, f"{folder.rstrip('/')}/{file.name}", file.data)
        written.append((file.name, file.epochs, file.left_out, len(file.data)))
    return written
