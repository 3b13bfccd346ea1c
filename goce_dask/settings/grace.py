"""Settings of GRACE Level-1B processing. "The ATBD" is Wu, Kruizinga and Bertiger 2006."""

from goce_dask.settings.base import Section


class Grace(Section):
    """One table for each module."""
