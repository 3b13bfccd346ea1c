"""What every command checks before it works: no input is an output, and no input is stale."""

import copy
import glob
import os
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.lineage import stale
from goce_dask.errors import DataWarning, StoreError, UsageError
from goce_dask.goce.resampling import TEMPERATURES, TRACKERS
from goce_dask.goce.screening import status
from goce_dask.locations import Location, is_local, retry
from goce_dask.settings import Config

_READ_IF_THERE = {"reprocess": (*TRACKERS, *TEMPERATURES, *status.GROUPS)}
_settings_files: ContextVar[tuple[Location, ...]] = ContextVar("settings_files", default=())


@contextmanager
def settings_from(files: Iterable[Location]) -> Iterator[None]:
    """Count these files as inputs of a command that gets them already merged into a Config."""
    token = _settings_files.set(tuple(files))
    try:
        yield
    finally:
        _settings_files.reset(token)


class Guard:
    """The inputs of one run: `groups` of `stores` (by default all), the `orbit` of `reference`, and `files`.

    Of `files`, a Config stands for the files that it names, and what is no path is passed over.
    """

    def __init__(
        self,
        stores: Iterable[Location],
        groups: Collection[str] | None = None,
        files: Iterable[object] = (),
        storage_options: Mapping[str, Any] | None = None,
        reference: Location | None = None,
    ) -> None:
        self._options, self._groups = storage_options, groups
        self._stores = [Store(place, storage_options) for place in stores]
        self._read = [(store, groups) for store in self._stores]
        if reference is not None:
            self._read.append((Store(reference, storage_options), ["orbit"]))
        self._files = [Store(name) for file in (*files, *_settings_files.get()) for name in _names(file)]

    def check_files(self, *outputs: Location | None) -> None:
        """Refuse files to write that are inputs, lie in an input store, or are each other."""
        places = [Store(output) for output in outputs if output is not None]
        for number, place in enumerate(places):
            if any(_same(place, other) for other in places[:number]):
                raise UsageError(f"{place.name} is given for both of two outputs. Give each its own name.")
            self._check_apart(place)
            with place.faults():
                if retry(place.fs.isdir, place.path) and not place.name.startswith("http"):
                    raise StoreError(f"{place.name} is a folder. Give the name of a file.")
            if _is_ingested_file(place):
                raise UsageError(f"{place.name} is part of a store of ingested data. Choose another output.")

    def check_folder(self, output: Location) -> None:
        """Refuse a folder or store to write that is an input, or lies in an input store."""
        self._check_apart(Store(output, self._options))

    def check_store(self, target: Store, groups: Iterable[str], *, overwrite: bool) -> None:
        """Refuse to write groups over an input. Ingested groups of other stores go only with a warning."""
        is_input = any(_same(target, store) for store, _ in self._read)
        if not is_input:
            self._check_apart(target)
        with target.faults():
            held = [group for group in groups if target.node(group) is not None]
            self.check_kept(target, held)
            ingested = [group for group in held if target.attrs(group).get("command") == "ingest"]
        if ingested and (is_input or not overwrite):
            raise (UsageError if is_input else StoreError)(
                f"{target.name} already holds {listed(ingested)} from ingested files, "
                "which this command would destroy. Choose another output."
            )
        if ingested:
            message = f"{target.name}: this run replaces the ingested {listed(ingested)}."
            warnings.warn(message, DataWarning, stacklevel=3)

    def check_kept(self, target: Store, groups: Iterable[str]) -> None:
        """Refuse to replace or delete groups that are inputs, or have one inside them."""
        for group in groups:
            place = _part(target, group)
            read = [_part(s, group) for s, names in self._read if names is None or group in names]
            if any(_within(other, place) for other in (*read, *self._files, *(s for s, _ in self._read))):
                raise UsageError(
                    f"{target.name} is an input too, and its `{group}` would be lost. Choose another output."
                )

    def warn_stale(self) -> list[str]:
        """Warn of each result among the inputs that was made from other data. Needs an active Runner."""
        messages = stale(self._stores, self._groups, _READ_IF_THERE)
        for message in messages:
            warnings.warn(message, DataWarning, stacklevel=3)
        return messages

    def _check_apart(self, place: Store) -> None:
        for other in (*self._files, *(store for store, _ in self._read)):
            if _within(place, other) and (not is_local(other.fs) or os.path.exists(other.path)):
                how = "is an input too" if _same(place, other) else f"lies inside the input {other.name}"
                raise UsageError(f"{place.name} {how}. Choose another output.")


def ingested_groups(store: Store) -> list[str]:
    with store.faults():
        held = [] if store.node() is None else store.groups()
        return [group for group in held if store.attrs(group).get("command") == "ingest"]


def listed(groups: Iterable[str]) -> str:
    return ", ".join(f"`{group}`" for group in groups)


def _names(file: object) -> Iterator[Location]:
    if isinstance(file, Config):
        yield from filter(None, (file.earth.orientation_file, file.tides.ocean_file))
        for pattern in file.tides.dealiasing_files:
            yield from (pattern, *glob.glob(os.path.expanduser(pattern)))
    elif isinstance(file, str | os.PathLike) and os.fspath(file):
        yield file


def _part(store: Store, group: str) -> Store:
    """A group as a place to compare; not a store to read."""
    part = copy.copy(store)
    part.path = f"{store.path}/{group}"
    return part


def _same(first: Store, second: Store) -> bool:
    return _within(first, second) and _within(second, first)


def _within(inner: Store, outer: Store) -> bool:
    """Whether one place is the other or lies below it, through whatever links."""
    if type(inner.fs) is not type(outer.fs):
        return False
    if not is_local(inner.fs):
        return f"{os.path.normpath(inner.path)}/".startswith(f"{os.path.normpath(outer.path)}/")
    given, real = Path(inner.path), Path(os.path.realpath(inner.path))
    if not os.path.exists(outer.path):
        return real.is_relative_to(os.path.realpath(outer.path))
    above = (given, *given.parents, *real.parents)
    return any(os.path.exists(path) and os.path.samefile(path, outer.path) for path in above)


def _is_ingested_file(place: Store) -> bool:
    if not is_local(place.fs) or not os.path.exists(place.path):
        return False
    path = Path(os.path.realpath(place.path))
    roots = path.parents[path.name != "zarr.json" :]
    return any(os.path.isdir(root / "_ingest") and os.path.isfile(root / "zarr.json") for root in roots)
