"""Which chunk files must exist. Zarr itself reads a missing one as fill values."""

from collections.abc import Collection, Iterator, Mapping
from itertools import product
from math import ceil
from typing import Any

from zarr.storage import WrapperStore

from goce_dask.errors import StoreError

Nodes = Mapping[str, Mapping[str, Any]]
"""The Zarr metadata of each array of a group."""


def missing_chunk(file: str) -> StoreError:
    return StoreError(
        f"The chunk file {file} is missing. Restore it, wait until the store is fully copied, "
        "or run the command that made the store again."
    )


def written_in_full(attrs: Mapping[str, Any], nodes: Nodes, *, indexed: bool) -> set[str]:
    """The arrays that goce-dask wrote and finished, so that every chunk has a file.

    Plain xarray leaves out chunks of fill values, and its copy of our group keeps our attributes. But the
    copy has no index, and its floats have a `_FillValue`.
    """
    ours = {
        name
        for name, node in nodes.items()
        if "_FillValue" not in node.get("attributes", {})
        and any(codec.get("configuration", {}).get("cname") == "lz4" for codec in node.get("codecs", ()))
    }
    floats = {name for name, node in nodes.items() if str(node.get("data_type")).startswith("float")}
    return ours if attrs.get("complete") is True and (indexed or (floats and floats <= ours)) else set()


def labels(nodes: Nodes) -> set[str]:
    """Coordinates such as `time`. Whoever wrote them, several labels in a row are not all the fill value."""
    return {
        name
        for name, node in nodes.items()
        if node.get("dimension_names") == [name] and min(*node["shape"], *_chunk_shape(node)) > 1
    }


def chunk_keys(node: Mapping[str, Any]) -> Iterator[str]:
    """The files of an array that goce-dask wrote."""
    counts = (ceil(size / chunk) for size, chunk in zip(node["shape"], _chunk_shape(node), strict=True))
    return ("/".join(["c", *map(str, place)]) for place in product(*map(range, counts)))


def _chunk_shape(node: Mapping[str, Any]) -> list[int]:
    return list(node["chunk_grid"]["configuration"]["chunk_shape"])


class Strict(WrapperStore[Any]):
    """A Zarr store in which a missing chunk of the given arrays is an error."""

    def __init__(self, store: Any, name: str = "", arrays: Collection[str] = ()) -> None:
        super().__init__(store)
        self._name, self._arrays = name, tuple(arrays)

    def _with_store(self, store: Any) -> "Strict":
        return Strict(store, self._name, self._arrays)

    async def get(self, key: str, *args: Any, **kwargs: Any) -> Any:
        found = await self._store.get(key, *args, **kwargs)
        if found is None and key.startswith(tuple(f"{array}/c" for array in self._arrays)):
            raise missing_chunk(f"{self._name}/{key}")
        return found
