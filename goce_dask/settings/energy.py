"""Settings of the energy balance."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from goce_dask.settings.base import Count, Number, Positive, PositiveVector, Section, shaped


class Energy(Section):
    orbit: Literal["auto", "kinematic", "reduced_dynamic"] = "auto"
    outlier_threshold: Positive = 0.2
    jump_threshold: Positive = 0.1
    points: Annotated[Count, Field(ge=3, le=201)] = 7
    order: Annotated[Count, Field(ge=1, le=14)] = 6
    accelerometer_bias: Annotated[Any, shaped((3,))] = (0.0, 0.0, 0.0)
    accelerometer_scale: PositiveVector = (1.0, 1.0, 1.0)
    max_gap: Annotated[Number, Field(ge=0, le=3600)] = 100.0
    low_pass_reach: Annotated[Positive, Field(le=100)] = 2.0
    frame: Literal["earth_fixed", "inertial"] = "earth_fixed"
    propagate_errors: bool = False
    long_period: Literal["arcs", "remove_restore", "legendre"] = "arcs"
    window: Positive = 9000.0
    window_order: Annotated[Count, Field(le=20)] = 7
    legendre_order: Annotated[Count, Field(le=20)] = 2
    zonal_degree: Annotated[Count, Field(ge=2, le=100)] = 20

    @model_validator(mode="after")
    def _differentiator(self) -> Self:
        if self.points % 2 == 0 or self.order >= self.points:
            raise ValueError(f"`points` ({self.points}) must be odd and greater than `order` ({self.order})")
        return self
