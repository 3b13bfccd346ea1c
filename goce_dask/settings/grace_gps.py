"""Settings of GPS_compress."""

from typing import Annotated

from pydantic import Field

from goce_dask.settings.base import Number, Positive, Section


class Gps(Section):
    """Section 5.1.2 of the ATBD."""

    min_snr_l1: Annotated[Number, Field(ge=0)] = 2.0
    min_snr_l2: Annotated[Number, Field(ge=0)] = 2.0
    tolerance_ca: Positive = 0.19
    """Metres of CA - L2."""
    tolerance_l1: Positive = 0.19
    """Metres of L1 - L2."""
    cal: bool = False
