"""`goce-dask export`."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import xarray as xr

from goce_dask.chunked.runner import Execution, Runner
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.store import find_groups, group_of, open_store
from goce_dask.commands.guard import Guard
from goce_dask.errors import UsageError
from goce_dask.export.run import Exported, run
from goce_dask.formats.export import Format, find_format
from goce_dask.formats.jobs import NoEpochsError, Source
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
    release: str = "00",
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **execution: Unpack[Execution],
) -> Exported:
    """Write one group of the stores as files in the folder `to`.

    `format` is "eef", "tgz", "sst-nom", "sst-rin", "sp3", "netcdf", "csv", "grace-binary", "grace-ascii" or
    "grace-fo". The GRACE formats write every GRACE product by default, with `release` in the names.
    Without `group` it is the format's usual one, else the store's only one. If any of the files is
    there already, nothing is written unless `overwrite`. That also deletes earlier GOCE products of the same
    type that the new ones cover. Other files that overlap the new ones are named in a warning.
    """
    chosen, handles = find_format(format), [Store(place, storage_options) for place in several(stores)]
    homes, origin = find_groups(handles), handles[0]
    held = sorted(homes)
    if not re.fullmatch("[0-9]{2}", release):
        raise UsageError(f"The release is {release!r}. Give two digits, such as 04.")
    groups = _groups(chosen, group, held, origin.name)

    guard = Guard(several(stores), groups, storage_options=storage_options)
    guard.check_folder(to)

    def series_of(name: str) -> xr.Dataset | None:
        return group_of(open_store(*several(stores), groups=[name], storage_options=storage_options), name)

    with Runner(**execution):
        guard.warn_stale()
        jobs, empty = {}, []
        with origin.faults():
            for name in groups:
                try:
                    if (series := series_of(name)) is None:
                        raise NoEpochsError(f"{origin.name}: the group `{name}` is empty.")
                    jobs[name] = chosen.plan(Source(name, series, series_of, start, stop, release))
                except NoEpochsError as error:
                    empty.append(error)
        if not jobs:
            raise empty[0]
        return run(jobs, to, storage_options, overwrite)


def _groups(chosen: Format, group: str | None, held: list[str], store: str) -> list[str]:
    if group is None and chosen.every:
        if groups := list(filter(chosen.every, held)):
            return groups
        raise UsageError(f"{store} has no GRACE product. Its groups are: {', '.join(held) or 'none'}.")
    if group is None:
        group = next((name for name in chosen.groups if name in held), held[0] if len(held) == 1 else None)
    if group is None or (group := group.strip("/")) not in held:
        problem = "has several groups" if group is None and held else f"has no group `{group or 'to export'}`"
        raise UsageError(f"{store} {problem}. Choose with --group from: {', '.join(held) or 'none'}.")
    return [group]
