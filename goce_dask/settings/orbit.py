"""Settings of orbit determination from gradients. "The paper" is Sun, Chen, Macabiau and Han 2016."""

from typing import Annotated, Any, Literal

from pydantic import Field

from goce_dask.settings.base import POSITIVE, Count, Number, Positive, Section, Time, shaped

Vector = Annotated[Any, shaped((3,))]
Sigmas = Annotated[Any, shaped((6,)), POSITIVE]
Degree = Annotated[Count, Field(ge=2, le=360)]
Estimator = Literal["iterated", "unscented", "hybrid", "augmented"]


class Initial(Section):
    """An Earth-fixed state."""

    time: Time
    position: Vector
    velocity: Vector


class Unscented(Section):
    alpha: Annotated[Positive, Field(le=1)] = 1.0
    beta: Annotated[Number, Field(ge=0)] = 2.0
    kappa: Annotated[Number, Field(gt=-6)] = 0.0
    position_limit: Positive = 5e4


class OrbitDetermination(Section):
    estimators: Annotated[tuple[Estimator, ...], Field(min_length=1, max_length=4)] = ("hybrid", "augmented")
    arc_length: Annotated[Number, Field(ge=3600, le=3 * 86400)] = 43_200.0
    step: Annotated[Positive, Field(le=600)] = 30.0
    dynamics_degree: Degree = 120
    gradient_degree: Degree = 120
    sun_and_moon: bool = True
    measured_acceleration: bool = False
    acceleration: Vector = (0.0, 0.0, 0.0)
    acceleration_sigma: Annotated[Number, Field(ge=0)] = 0.0
    initial: Initial | None = None
    position_sigma: Positive = 1e4
    velocity_sigma: Positive = 10.0
    sigma: Sigmas = (100e-12, 100e-12, 100e-12, 350e-12, 100e-12, 500e-12)
    bias: Annotated[Any, shaped((6,))] | None = None
    bias_sigma: Positive = 10e-9
    drift_sigma: Sigmas = (2.8e-16, 2.8e-15, 2.8e-16, 2.8e-14, 2.8e-16, 2.8e-14)
    periodic_errors: bool = False
    periodic_sigma: Positive = 100e-12
    covariance_factor: Annotated[Number, Field(ge=1)] = 10.0
    tolerance: Positive = 5.0
    max_iterations: Annotated[Count, Field(ge=1, le=100)] = 20
    max_misfit: Positive = 5.0
    unscented: Unscented = Unscented()
