"""`goce-dask ingest`."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

from goce_dask import ingest as job
from goce_dask.chunked.runner import Execution, Runner
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.store import open_store
from goce_dask.commands.guard import Guard, ingested_groups, listed
from goce_dask.errors import DataWarning
from goce_dask.locations import Location
from goce_dask.numerics.gpstime import TimeLike


def ingest(
    sources: Location | Iterable[Location],
    to: Location,
    *,
    everything: bool = False,
    skip_bad: bool = False,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **execution: Unpack[Execution],
) -> job.IngestSummary:
    """Add files, folders, globs, archives and URLs to the store `to`. Formats are told by content.

    `everything` reads the optional data sets too. A bad file raises a DataError and leaves the store as it
    was, unless `skip_bad`. `overwrite` forgets earlier ingests, and warns of the groups that this deletes.
    """
    sources = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    target = Store(to, storage_options)
    if before := ingested_groups(target) if overwrite else []:
        Guard([], files=sources).check_kept(target, before)
    with Runner(**execution):
        summary = job.ingest(
            sources,
            to,
            everything=everything,
            skip_bad=skip_bad,
            overwrite=overwrite,
            start=start,
            stop=stop,
            chunk_size=chunk_size,
            storage_options=storage_options,
        )
        if deleted := [group for group in before if group not in summary.rows]:
            lost = f"{target.name}: overwriting deleted {listed(deleted)}, which these sources do not hold."
            warnings.warn(lost, DataWarning, stacklevel=2)
            summary = replace(summary, notes=(*summary.notes, lost))
        modes = ("egg", "egg_calibrated")
        if all(group in summary.rows for group in modes):
            from goce_dask.goce.screening.status import uncovered  # other missions need not load GOCE's chain

            if note := uncovered(open_store(to, groups=modes, storage_options=storage_options)):
                warnings.warn(note, DataWarning, stacklevel=2)
                summary = replace(summary, notes=(*summary.notes, note))
    return summary
