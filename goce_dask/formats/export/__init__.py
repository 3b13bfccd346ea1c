"""Writing a store's time series as files. A format is a module with a `plan`, and a row of `FORMATS`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from goce_dask.errors import UsageError
from goce_dask.formats.export import csv, eef, grace, netcdf, sp3, sst_nom, sst_rin
from goce_dask.formats.export.jobs import Exported, Job, NoEpochsError, Source, run

__all__ = ["FORMATS", "Exported", "Format", "NoEpochsError", "Source", "find_format", "run"]


@dataclass(frozen=True)
class Format:
    """`groups` are the ones to export when none is named; the first that the store holds is taken.

    A format with `every` takes instead all groups for which that is true.
    """

    plan: Callable[[Source], list[Job]]
    groups: tuple[str, ...] = ("l1b",)
    every: Callable[[str], bool] | None = None


FORMATS: dict[str, Format] = {
    "eef": Format(eef.plan, ("l1b", "esa_l1b")),
    "tgz": Format(partial(eef.plan, packed=True), ("l1b", "esa_l1b")),
    "netcdf": Format(netcdf.plan),
    "csv": Format(csv.plan),
    "sp3": Format(sp3.plan, ("orbit", "orbit_kinematic")),
    "sst-nom": Format(sst_nom.plan, ("orbit", "orbit_navigation")),
    "sst-rin": Format(sst_rin.plan, ("gps",)),
    "grace-binary": Format(partial(grace.plan, suffix="dat"), every=grace.is_product),
    "grace-ascii": Format(partial(grace.plan, suffix="asc"), every=grace.is_product),
    "grace-fo": Format(partial(grace.plan, suffix="txt"), every=grace.is_product),
}


def find_format(name: str) -> Format:
    if name.lower() not in FORMATS:
        raise UsageError(f"{name!r} is not an export format. Choose from {', '.join(FORMATS)}.")
    return FORMATS[name.lower()]
