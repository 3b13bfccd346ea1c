"""Settings of gravity field recovery. "The thesis" is Wermuth 2008."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from goce_dask.settings.base import Count, Positive, Section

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
    regularisation: Literal["none", "kaula", "low_orders"] = "none"
    regularised_orders: Count = 15
    regularised_from_degree: Count = 2
    kaula_constant: Positive = 1e-5
    max_iterations: Annotated[Count, Field(ge=1)] = 100
    tolerance: Annotated[Positive, Field(lt=1)] = 1e-13
    accuracy: Annotated[float, Field(ge=0)] = 0.02
    gradients: Gradients = Gradients()
    potential: Potential = Potential()
    direct: Direct = Direct()
