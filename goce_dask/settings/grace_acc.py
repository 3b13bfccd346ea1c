"""Settings of ACC_compress."""

from typing import Annotated

from pydantic import Field

from goce_dask.settings.base import Number, Positive, Section


class Acc(Section):
    """Section 3.1 of the ATBD. Times are in seconds."""

    butterworth_lag: Annotated[Number, Field(ge=-1, le=1)] | None = None
    """By default as JPL has it: 0.14 for GRACE, and none for GRACE-FO."""
    time_mapping: bool = True
    max_fill: Annotated[Number, Field(ge=0, le=100)] = 100.0
    max_residual: Positive = 1e-5
    """m/s²."""
    check_every_sample: bool = True
    """If false, only the residual at the whole second can raise the flag, as in the ATBD."""
    cal: bool = False
