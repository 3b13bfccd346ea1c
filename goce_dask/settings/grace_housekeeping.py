"""Settings of TimeCorrHK."""

from goce_dask.settings.base import Section


class Housekeeping(Section):
    """Section 7.1.2 of the ATBD."""

    time_mapping: bool = True
    """Apply TIM1B where there is one. If false, on-board time is taken for receiver time."""
