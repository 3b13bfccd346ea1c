"""Settings of KBR_debreak, KBR_order and KBR_compress. Times are in seconds."""

from typing import Annotated

from pydantic import Field

from goce_dask.settings.base import Number, Positive, Section

_Offset = Annotated[Number, Field(ge=-1, le=1)]


class Kbr(Section):
    """Sections 2.1.2 and 2.3.2 of the ATBD."""

    tolerance: Positive = 0.05
    """Cycles of K - 0.75 Ka."""
    max_break: Annotated[Number, Field(ge=0.2, le=60)] = 21.0
    max_fill: Annotated[Number, Field(ge=0, le=60)] = 21.0
    low_snr_edit: bool = False
    time_offsets: tuple[_Offset, _Offset] = (0.0, 0.0)
    """Added to the tags of the first and the second satellite."""
    extrapolate_clock: bool = False
    nominal_frequencies: bool = False
    frequency_blend: Annotated[Number, Field(ge=0, le=43_200)] = 3600.0
    shapiro: bool | None = None
    """By default as JPL has it: for GRACE-FO, and not for GRACE."""
    cal: bool = False
