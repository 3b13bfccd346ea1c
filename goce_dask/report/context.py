"""What the sections of one page share."""

from dataclasses import dataclass
from functools import cached_property

from goce_dask.chunked.store import Tree
from goce_dask.numerics.gpstime import TimeLike
from goce_dask.report.statistics import Statistics, measure


@dataclass(frozen=True)
class Context:
    tree: Tree
    start: TimeLike | None = None
    stop: TimeLike | None = None
    chunk_size: int | None = None

    @cached_property
    def statistics(self) -> Statistics | None:
        """Of the gradiometer; computed once, on first use."""
        return measure(self.tree, start=self.start, stop=self.stop, chunk_size=self.chunk_size)
