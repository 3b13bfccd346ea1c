"""Putting drafted chunks in place, so that a stopped run leaves the old state or can be rolled forward.

Until the commit record exists, nothing outside the staging area has changed. From then on, every step is
safe to repeat, and the groups that change are marked unfinished.
"""

import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.writer import not_written
from goce_dask.ingest.catalogue import HOME, KEY, Catalogue
from goce_dask.ingest.chunks import origin_key
from goce_dask.ingest.staging import STAGING
from goce_dask.locations import is_local, retry

DRAFTS = f"{STAGING}/drafts"
_RECORD, _CATALOGUE = f"{STAGING}/commit.json", f"{STAGING}/catalogue"

# Zarr readers warn of plain files in a group, but never look inside an array.
_EMPTY_ARRAY = {
    "zarr_format": 3,
    "node_type": "array",
    "shape": [0],
    "data_type": "uint8",
    "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [1]}},
    "chunk_key_encoding": {"name": "default"},
    "fill_value": 0,
    "codecs": [{"name": "bytes"}],
    "dimension_names": ["none"],
}


@dataclass(frozen=True)
class Change:
    """What becomes of a group. With no draft, it is deleted."""

    group: str
    draft: str | None = None
    attrs: dict[str, Any] = field(default_factory=dict)
    in_place: bool = False
    """Whether chunks that are not listed stay."""
    ranks: dict[str, int] = field(default_factory=dict)
    """For each array along time, its number of other dimensions."""
    chunks: Sequence[tuple[int, bool]] = ()
    """The drafted chunks, and whether each has new arrays or only a new record of origin."""
    surplus: Sequence[int] = ()


def commit(store: Store, catalogue: Catalogue, changes: Sequence[Change], check: Callable[[], None]) -> None:
    store.put(_CATALOGUE, catalogue.to_bytes())
    check()
    _record(store, changes, cleared=False)
    roll_forward(store, check)


def _record(store: Store, changes: Sequence[Change], *, cleared: bool) -> None:
    store.put(_RECORD, json.dumps({"cleared": cleared, "changes": changes}, default=vars).encode())


def roll_forward(store: Store, check: Callable[[], None]) -> None:
    """Carry out the commit record, if there is one."""
    data = store.get(_RECORD)
    if data is None:
        return
    record = json.loads(data)
    changes = [Change(**fields) for fields in record["changes"]]
    if not record["cleared"]:
        for change in changes:
            _mark(store, change)
        for change in changes:
            _clear(store, change)
        _record(store, changes, cleared=True)
    moves = [_keys(change, chunk, written) for change in changes for chunk, written in change.chunks]
    current_runner().map(partial(_move_all, store), moves, "commit")
    check()
    check_written(store, changes, drafted=False)
    for change in changes:
        _describe(store, change)
    if store.node(f"{HOME}/catalogue") is None:
        store.set_attrs(HOME, {"description": "The files that goce-dask ingest has read"})
        store.put(f"{HOME}/catalogue/zarr.json", json.dumps(_EMPTY_ARRAY).encode())
    _move(store, _CATALOGUE, KEY)
    for change in changes:
        if change.draft:
            store.set_attrs(change.group, {**change.attrs, "complete": True})
    store.remove(_RECORD)
    store.remove(STAGING)


def check_written(store: Store, changes: Sequence[Change], *, drafted: bool) -> None:
    """List the chunks in their drafts or their groups, rather than believe the tasks that put them there."""
    for change in changes:
        moves = [move for chunk, written in change.chunks for move in _keys(change, chunk, written)]
        if not moves:
            continue
        folder = change.draft if drafted else change.group
        found = set(retry(store.fs.find, f"{store.path}/{folder}"))
        if lost := sum(f"{store.path}/{draft if drafted else key}" not in found for draft, key in moves):
            raise not_written(store, f"{lost} files of `{change.group}`")


def _parents(group: str) -> list[str]:
    return [group.rsplit("/", depth)[0] for depth in range(1, group.count("/") + 1)]


def _mark(store: Store, change: Change) -> None:
    for parent in reversed(_parents(change.group)):
        if store.node(parent) is None:
            store.set_attrs(parent, {})
    store.set_attrs(change.group, {**change.attrs, "complete": False})


def _clear(store: Store, change: Change) -> None:
    if change.in_place:
        store.remove(f"{change.group}/time/index.json")
        for chunk in change.surplus:
            store.remove(origin_key(change.group, chunk))
            for name in change.ranks:
                store.remove(f"{change.group}/{name}/c/{chunk}")
        return
    for child in store.children(change.group):
        if child != "zarr.json":
            store.remove(f"{change.group}/{child}")


def _keys(change: Change, chunk: int, written: bool) -> list[tuple[str, str]]:
    keys = [f"/{name}/c/{chunk}" + "/0" * rank for name, rank in change.ranks.items() if written]
    return [(f"{change.draft}{key}", f"{change.group}{key}") for key in (*keys, origin_key("", chunk))]


def _describe(store: Store, change: Change) -> None:
    """Metadata, labels and, last so that it counts as fresh, the index."""
    if change.draft is None:
        store.remove(change.group)
        for parent in _parents(change.group):
            if store.children(parent) == ["zarr.json"]:
                store.remove(parent)
        return
    for name in store.children(change.group):
        if name.endswith(".partial"):  # of a write that was killed
            store.remove(f"{change.group}/{name}")
    names = [name for name in store.children(change.draft) if name != "zarr.json"]
    keys = [f"{name}/zarr.json" for name in names] + [f"{n}/c/0" for n in names if n not in change.ranks]
    for key in keys:
        data = store.get(f"{change.draft}/{key}")
        if data is not None and data != store.get(f"{change.group}/{key}"):
            store.put(f"{change.group}/{key}", data)
    store.put(f"{change.group}/time/index.json", store.get(f"{change.draft}/time/index.json") or b"")


def _move_all(store: Store, moves: Sequence[tuple[str, str]]) -> None:
    for source, target in moves:
        _move(store, source, target)


def _move(store: Store, source: str, target: str) -> None:
    """Rename on a disk; copy in an object store, whose staging area is deleted at the end."""
    source, target = f"{store.path}/{source}", f"{store.path}/{target}"
    if not is_local(store.fs):
        retry(store.fs.cp_file, source, target)
        return
    os.makedirs(os.path.dirname(target), exist_ok=True)
    try:
        os.replace(source, target)
    except FileNotFoundError:
        if not os.path.exists(target):
            raise
