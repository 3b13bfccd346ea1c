"""The group of a tree that gives the Level-1b gradients and attitude."""

import xarray as xr

from goce_dask.chunked.store import Tree, group_of, name_of
from goce_dask.errors import DataError

SOURCES = ("l1b", "esa_l1b")
"""By preference."""


def find_level1b(tree: Tree) -> tuple[str, xr.Dataset] | None:
    """Name and series of the first of `SOURCES` that a tree has."""
    return next(((name, series) for name in SOURCES if (series := group_of(tree, name)) is not None), None)


def need_level1b(tree: Tree) -> tuple[str, xr.Dataset]:
    if (found := find_level1b(tree)) is None:
        raise DataError(
            f"{name_of(tree)} has neither `l1b` nor `esa_l1b`. Add the store that reprocess wrote."
        )
    return found
