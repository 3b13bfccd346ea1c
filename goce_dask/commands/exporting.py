"""`goce-dask export`."""

from collections.abc import Mapping
from typing import Any, Unpack

import xarray as xr

from goce_dask.chunked.layout import Store
from goce_dask.chunked.runner import Execution, Runner
from goce_dask.chunked.store import find_groups, group_of, open_store
from goce_dask.errors import DataError, UsageError
from goce_dask.formats.export import Exported, Source, find_format, run
from goce_dask.locations import Location
from goce_dask.numerics.gpstime import TimeLike


def export(
    store: Location,
    to: Location,
    *,
    format: str,
    group: str | None = None,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **execution: Unpack[Execution],
) -> Exported:
    """Write one group of a store as files in the folder `to`: "eef", "tgz", "netcdf" or "csv".

    Without `group` it is the format's usual one, else the store's only one. If any of the files is
    there already, nothing is written unless `overwrite`.
    """
    chosen, origin = find_format(format), Store(store, storage_options)
    held = sorted(find_groups([origin]))
    if group is None:
        group = next((name for name in chosen.groups if name in held), held[0] if len(held) == 1 else None)
    if group is None or (group := group.strip("/")) not in held:
        problem = "has several groups" if group is None and held else f"has no group `{group or 'to export'}`"
        raise UsageError(f"{origin.name} {problem}. Choose with --group from: {', '.join(held) or 'none'}.")

    def series_of(name: str) -> xr.Dataset | None:
        return group_of(open_store(store, groups=[name], storage_options=storage_options), name)

    with Runner(**execution):
        with origin.faults():
            if (series := series_of(group)) is None:
                raise DataError(f"{origin.name}: the group `{group}` is empty.")
            jobs = chosen.plan(Source(group, series, series_of, start, stop))
        return run(group, jobs, to, storage_options, overwrite)
