"""Proof that a worker sees the same storage as the client."""

import json
from dataclasses import dataclass
from typing import Any

from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

from goce_dask.errors import StoreError
from goce_dask.locations import cause_of, display, is_storage_fault, retry


def this_worker() -> Any:
    """The worker whose task is running here, if any."""
    from distributed import get_worker

    try:
        return get_worker()
    except ValueError:
        return None


def unseen(place: str, cause: str = "") -> StoreError:
    who = f"worker {worker.address}" if (worker := this_worker()) else "this process"
    return StoreError(
        f"The work stopped because {who} cannot see {place}{cause and f' ({cause})'}. "
        "Use a shared file system or an object store that every worker reaches under the same name."
    )


@dataclass(frozen=True)
class Witness:
    """A JSON file that the client found in a Zarr store or folder, and the `id` among its attributes."""

    store: Any
    key: str
    identity: str

    @classmethod
    def of(cls, store: Any, key: str = "zarr.json") -> "Witness | None":
        identity = _identity(store, key)
        return None if identity is None else cls(store, key, identity)

    def check(self) -> None:
        try:
            found = _identity(self.store, self.key)
        except Exception as error:
            if not is_storage_fault(error):
                raise
            raise unseen(_name(self.store), cause_of(error)) from None
        if found is None or self.identity not in ("", found):
            raise unseen(_name(self.store), "" if found is None else "it finds another store there")


def _identity(store: Any, key: str) -> str | None:
    data = retry(lambda: sync(store.get(key, default_buffer_prototype())))
    return None if data is None else str(json.loads(data.to_bytes()).get("attributes", {}).get("id", ""))


def _name(store: Any) -> str:
    while hasattr(store, "_store"):
        store = store._store
    return str(store.root) if hasattr(store, "root") else display(store.fs.unstrip_protocol(store.path))
