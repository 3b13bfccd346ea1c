"""`goce-dask report`."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from goce_dask.chunked.runner import Execution, Runner
from goce_dask.chunked.store import name_of, open_store
from goce_dask.chunked.streams import time_range
from goce_dask.commands.guard import Guard
from goce_dask.errors import StoreError
from goce_dask.locations import Location, check_unused, is_storage_fault, several, write_bytes
from goce_dask.numerics.gpstime import TimeLike
from goce_dask.report import render, sections
from goce_dask.report.topics.provenance import out_of_date


def report(
    stores: Location | Sequence[Location],
    to: Location,
    *,
    title: str = "goce-dask report",
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **execution: Unpack[Execution],
) -> None:
    """Write one self-contained HTML page on what the stores hold. `storage_options` are the stores'."""
    places = several(stores)
    time_range(start, stop)
    guard = Guard(places, storage_options=storage_options)
    guard.check_files(to)
    check_unused(to, overwrite)
    tree = open_store(*places, storage_options=storage_options)
    with Runner(**execution):
        try:
            parts = out_of_date(guard.warn_stale())
            parts += sections(tree, start=start, stop=stop, chunk_size=chunk_size)
        except Exception as error:
            if not is_storage_fault(error):
                raise
            raise StoreError(f"{name_of(tree)} cannot be read: {error}.") from error
    write_bytes(to, render(parts, title, name_of(tree)).encode(), overwrite=overwrite)
