"""Settings of GRACE Level-1B processing. "The ATBD" is Wu, Kruizinga and Bertiger 2006."""

from typing import Annotated, Literal

from pydantic import Field

from goce_dask.settings.base import Count, Number, Positive, Section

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


class Housekeeping(Section):
    """Section 7.1.2 of the ATBD."""

    time_mapping: bool = True
    """Apply TIM1B where there is one. If false, on-board time is taken for receiver time."""


class Gps(Section):
    """Section 5.1.2 of the ATBD."""

    min_snr_l1: Annotated[Number, Field(ge=0)] = 2.0
    min_snr_l2: Annotated[Number, Field(ge=0)] = 2.0
    tolerance_ca: Positive = 0.19
    """Metres of CA - L2."""
    tolerance_l1: Positive = 0.19
    """Metres of L1 - L2."""
    cal: bool = False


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


class Sca(Section):
    alignment: Literal["qsa", "qks"] = "qsa"
    estimate_alignment: bool = True
    alignment_tolerance: Positive = 5e-5
    """rad: heads that disagree by more under the given alignments raise a warning."""
    max_residual: Annotated[Count, Field(le=255)] = 7
    sigma: Annotated[Positive, Field(ge=1)] = 3.0
    boresight_ratio: Positive = 8.0
    noise: Positive = 1e-5
    step: Literal[1, 5] | None = None
    max_gap: Annotated[Positive, Field(le=3600)] = 300.0
    cal: bool = False
    rpy: bool = False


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


class Grace(Section):
    """One table for each module."""

    timing: Timing = Timing()
    clock: Clock = Clock()
    orbit: Smoothing = Smoothing()
    housekeeping: Housekeeping = Housekeeping()
    gps: Gps = Gps()
    acc: Acc = Acc()
    sca: Sca = Sca()
    kbr: Kbr = Kbr()
