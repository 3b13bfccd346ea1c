"""The store on disk: one Zarr 3 hierarchy with a group per time series."""

import asyncio
import glob
import json
import uuid
import warnings
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec
from zarr.storage import FsspecStore, LocalStore, StorePath, WrapperStore

from goce_dask import locations
from goce_dask.chunked.blocks import Block, time_attrs
from goce_dask.chunked.storage import presence
from goce_dask.chunked.storage.index import ChunkRecord, Index
from goce_dask.chunked.storage.lock import LEASE_NAME, writer_lock
from goce_dask.chunked.variables import LABELS, Schema
from goce_dask.errors import StoreError
from goce_dask.locations import Location, display, is_local, put, retry
from goce_dask.numerics.gpstime import MISSING, TIME_UNITS

FORMAT_VERSION = 1

Arrays = dict[str, zarr.Array]


class _Retrying(WrapperStore[Any]):
    async def get(self, *args: Any, **kwargs: Any) -> Any:
        return await _again(super().get, *args, **kwargs)

    async def set(self, *args: Any, **kwargs: Any) -> None:
        await _again(super().set, *args, **kwargs)

    async def delete(self, key: str) -> None:
        await _again(super().delete, key)

    async def set_if_not_exists(self, *args: Any, **kwargs: Any) -> None:
        await _again(super().set_if_not_exists, *args, **kwargs)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        async def whole() -> list[str]:
            return [name async for name in self._store.list_dir(prefix)]

        for name in await _again(whole):
            yield name

    async def exists(self, key: str) -> bool:
        return bool(await _again(super().exists, key))


async def _again(action: Callable[..., Awaitable[Any]], *args: Any, **kwargs: Any) -> Any:
    for delay in locations.RETRY_DELAYS:
        try:
            return await action(*args, **kwargs)
        except Exception as error:
            if not locations.is_passing(error):
                raise
        await asyncio.sleep(delay)
    return await action(*args, **kwargs)


class Store:
    """A handle on a store, at a path or an fsspec URL. It is cheap to send to workers.

    Keys are paths inside the store. A group at a key that starts with "_" is private to its writer.
    """

    def __init__(self, location: Location, storage_options: Mapping[str, Any] | None = None) -> None:
        self.fs, path = locations.resolve(location, storage_options)
        self.path, self.name = path.rstrip("/"), display(location)
        self._given = (self.path if is_local(self.fs) else str(location), dict(storage_options or {}))

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, self._given, {"name": self.name}

    @cached_property
    def zarr(self) -> Any:
        if is_local(self.fs):
            return _Retrying(LocalStore(self.path))
        return _Retrying(
            FsspecStore.from_url(self._given[0], {"use_listings_cache": False, **self._given[1]})
        )

    def get(self, key: str) -> bytes | None:
        try:
            return bytes(retry(self.fs.cat_file, f"{self.path}/{key}"))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def put(self, key: str, data: bytes) -> None:
        put(self.fs, f"{self.path}/{key}", data)

    def remove(self, key: str) -> None:
        """Delete a key and all below it, if there is any."""
        path = f"{self.path}/{key}"
        if is_local(self.fs) or not glob.has_magic(path):
            with suppress(FileNotFoundError):
                retry(self.fs.rm, path, recursive=True)
            return
        # A remote `rm` takes such a path for a pattern, which can match other stores.
        for file in retry(self.fs.find, path):
            with suppress(FileNotFoundError):
                retry(self.fs.rm_file, file)

    def children(self, key: str = "") -> list[str]:
        folder = f"{self.path}/{key}".rstrip("/")
        try:
            if key.endswith("/c") and is_local(self.fs):  # a chunk that lost its file leaves empty folders
                return sorted({file[len(folder) + 1 :].split("/")[0] for file in self.fs.find(folder)} - {""})
            entries = retry(self.fs.ls, folder, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted({e.rstrip("/").rsplit("/", 1)[-1] for e in entries if e.rstrip("/") != folder})

    def node(self, key: str = "") -> dict[str, Any] | None:
        """The Zarr metadata at a key."""
        data = self.get(f"{key}/zarr.json".lstrip("/"))
        try:
            return None if data is None else dict(json.loads(data))
        except (ValueError, TypeError):
            raise StoreError(f"{self.name}: the metadata of `{key or '/'}` is damaged.") from None

    def attrs(self, group: str = "") -> dict[str, Any]:
        return dict((self.node(group) or {}).get("attributes", {}))

    def set_attrs(self, group: str, attrs: Mapping[str, Any]) -> None:
        """Replace a group's attributes in one write, creating the group if need be."""
        node = {"zarr_format": 3, "node_type": "group", "attributes": dict(attrs)}
        self.put(f"{group}/zarr.json".lstrip("/"), json.dumps(node, indent=1).encode())

    def check(self) -> None:
        """Refuse what is no store, or one from a later release."""
        if self.node() is None:
            if self.get(".zgroup") is not None:
                raise StoreError(f"{self.name} is a Zarr 2 store. Write it with `zarr_format=3`.")
            found = "is not a Zarr 3 store" if retry(self.fs.exists, self.path) else "does not exist"
            raise StoreError(f"{self.name} {found}. `goce-dask ingest` or `goce-dask simulate` makes one.")
        version = self.attrs().get("format_version", FORMAT_VERSION)
        if not isinstance(version, int) or version > FORMAT_VERSION:
            raise StoreError(
                f"{self.name} has format version {version}, and this goce-dask reads up to {FORMAT_VERSION}. "
                "Upgrade goce-dask."
            )

    def groups(self, parent: str = "") -> list[str]:
        """Every group that holds arrays."""
        found, children = [], self.children(parent)
        if "zarr.json" not in children and self.node(parent) is not None:
            raise StoreError(
                f"{self.name} exists but cannot be listed, so its groups cannot be found. "
                "Turn on the server's index pages, allow listing, or copy the store."
            )
        for child in children:
            key = f"{parent}/{child}".lstrip("/")
            node = None if child.startswith("_") or child in ("zarr.json", LEASE_NAME) else self.node(key)
            if node and node.get("node_type") == "group":
                found += self.groups(key)
            elif node and parent and parent not in found:
                found.append(parent)
        return sorted(found)

    @contextmanager
    def writing(self) -> Iterator[Callable[[], None]]:
        """Lock the store, and create it if it is new. A new store that stays empty is removed again.

        Yields a check that raises if the lock has been lost. Storage faults become StoreErrors.
        """
        with self.faults():
            is_file = is_local(self.fs) and self.fs.isfile(self.path)
            if is_file or (self.node() is None and self._entries()):
                raise StoreError(f"{self.name} exists and is not a Zarr 3 store. Choose another output.")
            existed = is_local(self.fs) and self.fs.exists(self.path)
            with writer_lock(self.fs, self.path, self.name) as check:
                new = self.node() is None
                if not new:
                    self.check()
                attrs = self.attrs()
                if "id" not in attrs or (self.node() or {}).get("consolidated_metadata"):
                    self.set_attrs("", {"format_version": FORMAT_VERSION, "id": uuid.uuid4().hex, **attrs})
                try:
                    yield check
                finally:
                    if new and self._entries() == ["zarr.json"]:
                        self.remove("" if is_local(self.fs) and not existed else "zarr.json")

    def _entries(self) -> list[str]:
        return [name for name in self.children() if name != LEASE_NAME and not name.endswith(".partial")]

    @contextmanager
    def faults(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not locations.is_storage_fault(error):
                raise
            cause = locations.cause_of(error)
            raise StoreError(f"{self.name}: {cause}. Mend that and run the same command again.") from error

    def create_series(
        self, group: str, variables: Schema, rows: int, chunk_size: int, attrs: Mapping[str, Any]
    ) -> Arrays:
        """Empty arrays in a group that is marked unfinished. Whatever was there is deleted."""
        for depth in range(1, group.count("/") + 1):
            parent = "/".join(group.split("/")[:depth])
            if self.node(parent) is None:
                self.set_attrs(parent, {})
        # The index goes first: under the new attributes it would vouch for the old chunks.
        self.remove(f"{group}/time/index.json")
        self.set_attrs(group, {**attrs, "complete": False})
        for child in self.children(group):
            if child != "zarr.json":
                self.remove(f"{group}/{child}")
        for dim in {dim for spec in variables.values() for dim in spec.dims} & LABELS.keys():
            text = isinstance(LABELS[dim][0], str)
            self._create(f"{group}/{dim}", (len(LABELS[dim]),), str if text else "i8", (dim,))[:] = LABELS[
                dim
            ]
        arrays = {}
        for name, spec in variables.items():
            arrays[name] = self._create(
                f"{group}/{name}",
                (rows, *spec.shape),
                spec.dtype,
                ("time", *spec.dims),
                chunks=(chunk_size, *spec.shape),
                fill_value=spec.fill_value,
                attributes=spec.attrs,
            )
        label = time_attrs(spec.extra for spec in variables.values())
        described = {**label, "units": TIME_UNITS, "calendar": "proleptic_gregorian"}
        arrays["time"] = self._create(
            f"{group}/time",
            (rows,),
            "i8",
            ("time",),
            chunks=(chunk_size,),
            fill_value=MISSING,
            attributes=described,
        )
        return arrays

    def _create(
        self, key: str, shape: tuple[int, ...], dtype: Any, dims: tuple[str, ...], **more: Any
    ) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The data type .* does not have a Zarr V3 specification")
            return zarr.create_array(
                self.zarr,
                name=key,
                shape=shape,
                dtype=dtype,
                dimension_names=dims,
                compressors=BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"),
                config={"write_empty_chunks": True},
                **more,
            )

    def arrays(self, group: str) -> Arrays:
        """The arrays of a group that run along time."""
        found = {}
        for name in self.children(group):
            node = None if name == "zarr.json" else self.node(f"{group}/{name}")
            if node and (node.get("dimension_names") or [None])[0] == "time":
                array = zarr.open_array(self.zarr, path=f"{group}/{name}", mode="r+", zarr_format=3)
                found[name] = array.with_config({"write_empty_chunks": True})
        return found

    def _nodes(self, group: str) -> presence.Nodes:
        nodes = {name: self.node(f"{group}/{name}") for name in self.children(group) if name != "zarr.json"}
        return {name: node for name, node in nodes.items() if node and node.get("node_type") == "array"}

    def strict(self, group: str) -> Any:
        """The Zarr store for reading a group: a chunk that must exist and does not is an error."""
        attrs = self.attrs(group)
        if attrs.get("complete") is False:
            return self.zarr
        nodes, indexed = self._nodes(group), retry(self.fs.exists, f"{self.path}/{group}/time/index.json")
        names = presence.written_in_full(attrs, nodes, indexed=indexed) | presence.labels(nodes)
        return presence.Strict(self.zarr, self.name, [f"{group}/{name}" for name in names])

    def index(self, group: str) -> Index | None:
        data = self.get(f"{group}/time/index.json")
        try:
            return None if data is None else Index.from_bytes(data)
        except (ValueError, KeyError, TypeError):
            return None

    def fresh_index(self, group: str, rows: int, *, time_only: bool = False) -> Index | None:
        """The index, if it covers all rows and nothing that it describes was written after it.

        It never vouches for a finished group that has lost a chunk: that is an error.
        """
        index = self.index(group)
        if index is None or not index.covers(rows):
            return None
        listing = retry(self.fs.find, f"{self.path}/{group}" + "/time" * time_only, detail=True)
        written = {path: _modified(info) for path, info in listing.items() if not path.endswith("zarr.json")}
        own = written.get(f"{self.path}/{group}/time/index.json")
        if own is None:
            return None
        nodes = {"time": self.node(f"{group}/time") or {}} if time_only else self._nodes(group)
        for name in sorted(presence.written_in_full(self.attrs(group), nodes, indexed=True)):
            for key in (f"{group}/{name}/{chunk}" for chunk in presence.chunk_keys(nodes[name])):
                if f"{self.path}/{key}" not in written and self.get(key) is None:
                    raise presence.missing_chunk(f"{self.name}/{key}")
        return index if own >= max(written.values()) else None

    def save_index(self, group: str, index: Index) -> None:
        self.put(f"{group}/time/index.json", index.to_bytes())

    def finish(self, group: str, index: Index, attrs: Mapping[str, Any]) -> None:
        self.save_index(group, index)
        self.set_attrs(group, {**attrs, "complete": True})


def write_chunk(arrays: Arrays, chunk: int, block: Block) -> ChunkRecord:
    """Write one whole chunk of every array. Flags go last, so a half-written chunk reads as not processed."""
    record = ChunkRecord.of(block)
    start = chunk * arrays["time"].chunks[0]
    for name in sorted(arrays, key=lambda name: name == "flags"):
        arrays[name][start : start + len(block["time"])] = block[name]
    return record


def read_rows(arrays: Arrays, start: int, stop: int) -> Block:
    """Rows that were written, so that a missing chunk is an error."""
    block = {}
    for name, array in arrays.items():
        place = StorePath(presence.Strict(array.store, display(str(array.store)), [array.path]), array.path)
        strict: Any = zarr.AsyncArray(array.metadata, place)
        block[name] = np.asarray(zarr.Array(strict)[start:stop])
    return block


def _modified(info: Mapping[str, Any]) -> Any:
    return next((info[key] for key in ("mtime", "LastModified", "updated", "created") if key in info), 0)
