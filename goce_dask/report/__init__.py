"""Statistics of results, their figures, and the HTML page. matplotlib loads with the first figure."""

from typing import TYPE_CHECKING

from goce_dask._lazy import load_on_use

if TYPE_CHECKING:
    from goce_dask.report.contents import sections
    from goce_dask.report.figures import plot_differences, plot_flags, plot_noise, plot_spectra, plot_trackers
    from goce_dask.report.page import Section, Table, render
    from goce_dask.report.statistics import Statistics, measure
    from goce_dask.report.summary import Summary, summarize

__all__ = [
    "Section",
    "Statistics",
    "Summary",
    "Table",
    "measure",
    "plot_differences",
    "plot_flags",
    "plot_noise",
    "plot_spectra",
    "plot_trackers",
    "render",
    "sections",
    "summarize",
]

load_on_use(__name__)
