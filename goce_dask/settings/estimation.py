"""Settings of `calibrate`."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from goce_dask.settings.base import POSITIVE, Count, Positive, Section, shaped


class Estimation(Section):
    interval_days: Annotated[Positive, Field(ge=0.1)] = 30.0
    band: Annotated[Any, shaped((2,)), POSITIVE] = (2e-4, 0.1)
    max_degree: Annotated[Count, Field(ge=2)] = 120
    signal_degree: Annotated[Count, Field(ge=2)] = 20
    passes: Annotated[Count, Field(ge=1, le=20)] = 3
    matrix_sigma: Positive = 3e-4
    uncalibrated_matrix_sigma: Positive = 1e-2
    quadratic_sigma: Positive = 500.0
    coupling_sigma: Positive = 2e-5
    misalignment_sigma: Positive = 5e-4
    drift_share: Positive = 0.1

    @field_validator("band")
    @classmethod
    def _ascending(cls, value: Any) -> Any:
        if value[1] < 2 * value[0]:
            raise ValueError("must span at least an octave, from the lower frequency to the higher")
        return value
