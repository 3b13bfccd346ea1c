"""Settings of GRACE's time mapping, clock solution and orbit smoothing. Times are in seconds."""

from typing import Annotated

from pydantic import Field

from goce_dask.settings.base import Number, Positive, Section

_THREE_HOURS = 10_800


class Timing(Section):
    max_span: Annotated[Positive, Field(le=_THREE_HOURS)] = 3600.0
    max_resync: Annotated[Number, Field(ge=1)] = 10.0


class Smoothing(Section):
    smooth_window: Annotated[Positive, Field(le=_THREE_HOURS)] = 1800.0
    centre: Annotated[Number, Field(ge=-_THREE_HOURS, le=_THREE_HOURS)] = 0.0
    margin: Annotated[Number, Field(ge=0, le=_THREE_HOURS)] = 0.0


class Clock(Smoothing):
    smooth_window: Annotated[Positive, Field(le=_THREE_HOURS)] = 3600.0
    add_clk1a: bool = True
    rate_sigma: Annotated[Number, Field(gt=1)] = 3.0
    max_formal_error: Positive = 0.1
    min_gap: Annotated[Positive, Field(le=900)] = 900.0
    tdp1b: bool = False
