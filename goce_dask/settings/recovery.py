"""Settings of gravity field recovery. "The thesis" is Wermuth 2008."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from goce_dask.settings.base import Count, Number, Positive, PositiveVector, Section, shaped

Component = Literal["xx", "yy", "zz", "xy", "xz", "yz"]
ArcLength = Annotated[Positive, Field(le=10 * 86400)]
ArcParameters = Annotated[Count, Field(le=20)]


class Gradients(Section):
    components: Annotated[tuple[Component, ...], Field(min_length=1)] = ("xx", "yy", "zz")
    step: Annotated[Positive, Field(le=60)] = 5.0
    arc_length: ArcLength = 21_600.0
    arc_parameters: ArcParameters = 2
    sigma: Positive = 3e-12

    @field_validator("components")
    @classmethod
    def _once(cls, value: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(value)) < len(value):
            raise ValueError("names a component twice")
        return value


class Potential(Section):
    arc_length: ArcLength = 21_600.0
    arc_parameters: ArcParameters = 2
    sigma: Positive = 1.0


class Direct(Section):
    variance_components: bool = False
    memory: Positive | None = None
    """In GB; by default, what is available."""


class Recovery(Section):
    observations: tuple[Literal["gradients", "potential"], ...] = ()
    min_degree: Count = 2
    noise: Literal["estimated", "white"] = "estimated"
    noise_period: Annotated[Number, Field(ge=3600, le=1e9)] = 86_400.0
    outlier_sigmas: Annotated[Number, Field(ge=0)] = 5.0
    error_samples: Annotated[Count, Field(le=10_000)] = 0
    regularisation: Literal["auto", "none", "kaula", "low_orders"] = "auto"
    regularised_orders: Count = 15
    regularised_from_degree: Count = 2
    kaula_constant: Positive = 1e-5
    max_iterations: Annotated[Count, Field(ge=1)] = 100
    tolerance: Annotated[Positive, Field(lt=1)] = 1e-13
    accuracy: Annotated[float, Field(ge=0)] = 0.02
    gradients: Gradients = Gradients()
    potential: Potential = Potential()
    direct: Direct = Direct()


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
