"""Statistics of results."""

from goce_dask.report.summary import Summary, summarize

__all__ = ["Summary", "summarize"]
