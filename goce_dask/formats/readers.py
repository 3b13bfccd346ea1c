"""From a file to its products."""

from collections.abc import Mapping
from typing import Any

from goce_dask.formats.product import Product, Skipped, UnknownFormat
from goce_dask.locations import Location, display

__all__ = ["UnknownFormat", "read_file"]


def read_file(
    location: Location, *, everything: bool = False, storage_options: Mapping[str, Any] | None = None
) -> list[Product | Skipped]:
    """The products in a file or an archive."""
    raise UnknownFormat(f"{display(location)} is in no format that can be read.")
