"""Settings of SCA_compress (the ATBD's chapter 4)."""

from typing import Annotated, Literal

from pydantic import Field

from goce_dask.settings.base import Count, Positive, Section


class Sca(Section):
    alignment: Literal["qsa", "qks"] = "qsa"
    max_residual: Annotated[Count, Field(le=255)] = 7
    sigma: Annotated[Positive, Field(ge=1)] = 3.0
    boresight_ratio: Positive = 8.0
    noise: Positive = 1e-5
    step: Literal[1, 5] | None = None
    max_gap: Annotated[Positive, Field(le=3600)] = 300.0
    cal: bool = False
    rpy: bool = False
