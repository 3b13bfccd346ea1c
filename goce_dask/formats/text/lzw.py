"""The readers' names from `goce_dask.lzw`."""

from goce_dask.lzw import MAGIC, expand

__all__ = ["MAGIC", "expand"]
