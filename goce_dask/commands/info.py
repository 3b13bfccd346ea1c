"""`goce-dask info`."""

from collections.abc import Mapping
from typing import Any

from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.store import open_group
from goce_dask.chunked.streams import Stream
from goce_dask.locations import Location
from goce_dask.numerics.gpstime import SECOND, iso


def info(store: Location, *, storage_options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """What a store holds, as a dictionary that JSON can hold. Times are GPS time, `step` is in seconds."""
    handle = Store(store, storage_options)
    with handle.faults():
        handle.check()
        groups = {group: _describe(handle, group) for group in handle.groups()}
        return {
            "store": handle.name,
            "format_version": handle.attrs().get("format_version"),
            "complete": all(group["complete"] for group in groups.values()),
            "groups": groups,
        }


def _describe(store: Store, group: str) -> dict[str, Any]:
    attrs = store.attrs(group)
    found = {"complete": attrs.get("complete") is not False, "command": attrs.get("command")}
    if not found["complete"]:  # its arrays may be half made
        index = store.index(group)
        done = sum(record.table.size for record in index.records.values()) if index else 0
        return {**found, "epochs": index.rows if index else None, "epochs_done": done}
    series = open_group(store, group)
    found["epochs"] = series.sizes.get("time", 0)
    found["variables"] = {
        str(name): {"dims": list(array.dims), "dtype": str(array.dtype), "units": array.attrs.get("units")}
        for name, array in series.data_vars.items()
    }
    if found["epochs"]:
        table = Stream(series, {}, group).table
        found |= {"start": iso(table.first), "stop": iso(table.last), "step": table.step / SECOND}
        found["gaps"] = [[iso(before), iso(after)] for before, after in table.gaps().tolist()]
    return found
