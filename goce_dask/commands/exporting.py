"""`goce-dask export`."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import xarray as xr

from goce_dask.chunked.layout import Store
from goce_dask.chunked.runner import Execution, Runner
from goce_dask.chunked.store import find_groups, group_of, open_store
from goce_dask.errors import DataError, UsageError
from goce_dask.formats.export import Exported, Source, find_format, run
from goce_dask.locations import Location, several
from goce_dask.numerics.gpstime import TimeLike


def export(
    stores: Location | Sequence[Location],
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
    """Write one group of the stores as files in the folder `to`.

    `format` is "eef", "tgz", "sst-nom", "sst-rin", "sp3", "netcdf" or "csv".
    Without `group` it is the format's usual one, else the store's only one. If any of the files is
    there already, nothing is written unless `overwrite`.
    """
    chosen, handles = find_format(format), [Store(place, storage_options) for place in several(stores)]
    homes, origin = find_groups(handles), handles[0]
    held = sorted(homes)
    if group is None:
        group = next((name for name in chosen.groups if name in held), held[0] if len(held) == 1 else None)
    if group is None or (group := group.strip("/")) not in held:
        problem = "has several groups" if group is None and held else f"has no group `{group or 'to export'}`"
        raise UsageError(f"{origin.name} {problem}. Choose with --group from: {', '.join(held) or 'none'}.")

    def series_of(name: str) -> xr.Dataset | None:
        return group_of(open_store(*several(stores), groups=[name], storage_options=storage_options), name)

    with Runner(**execution):
        with origin.faults():
            if (series := series_of(group)) is None:
                raise DataError(f"{origin.name}: the group `{group}` is empty.")
            jobs = chosen.plan(Source(group, series, series_of, start, stop))
        return run(group, jobs, to, storage_options, overwrite)
