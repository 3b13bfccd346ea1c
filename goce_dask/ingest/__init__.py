"""From a mission's files to sorted time series in a store."""

from goce_dask.ingest.run import IngestSummary, ingest

__all__ = ["IngestSummary", "ingest"]
