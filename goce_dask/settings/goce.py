"""Settings of the GOCE Level-1b chain. Equation numbers are those of the note (Siemes 2018)."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from goce_dask.numerics.gpstime import instant
from goce_dask.settings.base import POSITIVE, Count, Number, Positive, PositiveVector, Section, Time, shaped

# Eqs. 36-38: sensor to common frame.
_MOUNTINGS = (
    (
        (0.999991953964000, -0.003855453067860, 0.001107921250810),
        (-0.002875276132160, -0.496285685373000, 0.868154508875000),
        (-0.002797283507320, -0.868150709252000, -0.496292777733000),
    ),
    (
        (0.999868439135000, 0.015726793513000, -0.003971446564830),
        (0.016149312081100, -0.942268716879000, 0.334468032720000),
        (0.001517939828470, -0.334488165946000, -0.942398728087000),
    ),
    (
        (0.011846242780200, -0.769183928773000, 0.638917639645000),
        (-0.491411293086000, 0.551999304112000, 0.673655482637000),
        (-0.870847063243000, -0.321951629871000, -0.371446551289000),
    ),
)
# Eqs. 40, 42 and 44: rad, and rad per degree Celsius.
_BIASES = (
    (0.116219900793661e-3, -0.134723547186391e-3, -0.029472128350279e-3),
    (0.087909010253279e-3, -0.223645453432216e-3, -0.007718724727271e-3),
    (0.111289309287413e-3, -0.147455472014728e-3, 0.021704225770305e-3),
)
_BIAS_SLOPES = (
    (0.278591682091328e-5, -0.118889821498250e-5, -0.140330884420176e-5),
    (0.046609082258701e-5, 0.226425836947881e-5, -0.096374884840557e-5),
    (0.053953847437714e-5, -0.064274246885287e-5, 0.379499278972736e-5),
)

Seconds = Annotated[Positive, Field(le=86400)]


def _by_time(entries: tuple[Any, ...]) -> tuple[Any, ...]:
    ordered = sorted(entries, key=lambda entry: instant(entry.time))
    for before, after in pairwise(ordered):
        if before.time == after.time:
            raise ValueError(f"two entries have the time {after.time}")
    return tuple(ordered)


class Gradiometer(Section):
    arm_lengths: PositiveVector = (0.5140135, 0.49989, 0.500201)
    max_gap: Seconds = 10.0


class Screening(Section):
    enabled: bool = True
    sigmas: Annotated[Number, Field(ge=4)] = 7.0
    min_noise: Positive = 1e-12
    max_acceleration: Annotated[Positive, Field(le=100)] = 1e-2
    min_jump: Positive = 5e-5
    max_offset: Positive = 8e-4


class Outliers(Section):
    half_window: Annotated[Count, Field(le=10_000)] = 10
    margin: Annotated[Count, Field(le=10_000)] = 2
    threshold: Annotated[Any, shaped((), (3, 3)), POSITIVE] = 1e-7


class BiasKnot(Section):
    time: Time
    biases: Annotated[Any, shaped((3, 3))]


class StarTrackers(Section):
    quaternion_half_window: Seconds = 1.75
    temperature_half_window: Seconds = 300.0
    max_outage: Seconds = 60.0
    default_temperature: Annotated[Any, shaped((), (3,))] = -10.0
    missing_temperature: Literal["drop", "default"] = "drop"
    mountings: Annotated[Any, shaped((3, 3, 3))] = _MOUNTINGS
    biases: Annotated[Any, shaped((3, 3))] = _BIASES
    bias_slopes: Annotated[Any, shaped((3, 3))] = _BIAS_SLOPES
    bias_history: tuple[BiasKnot, ...] = ()
    boresight_ratio: Positive = 10.0

    @field_validator("bias_history")
    @classmethod
    def _in_order(cls, value: tuple[BiasKnot, ...]) -> tuple[BiasKnot, ...]:
        return _by_time(value)

    @field_validator("mountings")
    @classmethod
    def _rotations(cls, value: Any) -> Any:
        for number, matrix in enumerate(np.array(value), 1):
            if np.abs(matrix @ matrix.T - np.eye(3)).max() > 1e-6 or np.linalg.det(matrix) < 0:
                raise ValueError(f"the matrix of tracker {number} is not a rotation")
        return value


class AngularRates(Section):
    method: Literal["filter", "smoother"] = "filter"
    crossing_frequencies: PositiveVector = (2e-3, 5e-4, 2e-3)
    star_tracker_slope: Annotated[Number, Field(ge=-10, le=10)] = 2
    gradiometer_slope: Annotated[Number, Field(ge=-10, le=10)] = -4
    edge_epochs: Annotated[Count, Field(le=100_000)] = 100

    @field_validator("crossing_frequencies")
    @classmethod
    def _in_band(cls, value: Any) -> Any:
        if not all(2e-5 <= frequency < 0.5 for frequency in value):
            raise ValueError("must lie between 2e-5 and 0.5 cycles per sample")
        return value

    @model_validator(mode="after")
    def _low_pass(self) -> Self:
        if self.star_tracker_slope <= self.gradiometer_slope:
            raise ValueError(
                "star_tracker_slope must exceed gradiometer_slope: only the trackers know the mean rate"
            )
        if self.method == "smoother" and self.star_tracker_slope - self.gradiometer_slope != 6:
            raise ValueError("the smoother's noise model has the slopes 2 and -4; others need the filter")
        if self.edge_epochs == 1:
            raise ValueError("edge_epochs must be 0 (no blending) or at least 2, to fit a line")
        return self


class Attitude(Section):
    half_window: Annotated[Count, Field(le=100_000)] = 500
    star_tracker_sigma: Positive = 13e-6
    rate_sigmas: PositiveVector = (8.66e-8, 1.386e-7, 8.66e-8)
    fit_outages: bool = True


class Quality(Section):
    half_window: Annotated[Count, Field(le=10_000)] = 20
    trace_threshold: Positive = 3e-10
    common_mode_threshold: Positive = 1e-8


class Shaking(Section):
    time: Time
    matrices: Annotated[Any, shaped((3, 6, 6))]


class Fit(Section):
    """How well `calibrate` determined an interval. Reports show it; no result depends on it."""

    value: Annotated[Any, shaped((183,))]
    drift: Annotated[Any, shaped((183,))]
    sigma: Annotated[Any, shaped((183,)), POSITIVE]
    drift_sigma: Annotated[Any, shaped((183,)), POSITIVE]
    determined: Annotated[Any, shaped((183,))]
    frequencies: Annotated[tuple[Positive, ...], Field(min_length=1)]
    spectra: Any
    in_band: Annotated[Any, shaped((2, 15))] | None = None

    @field_validator("spectra")
    @classmethod
    def _per_frequency(cls, value: Any, info: ValidationInfo) -> Any:
        if "frequencies" not in info.data:
            return value
        return shaped((2, len(info.data["frequencies"]), 15)).func(value)  # type: ignore[call-arg]


class Science(Section):
    start: Time
    stop: Time
    matrices: Annotated[Any, shaped((2, 3, 6, 6))] = np.broadcast_to(np.eye(6), (2, 3, 6, 6)).tolist()
    quadratic: Annotated[Any, shaped((2, 3, 6, 6))] = np.zeros((2, 3, 6, 6)).tolist()
    coupling: Annotated[Any, shaped((2, 3, 6, 3))] = np.zeros((2, 3, 6, 3)).tolist()
    misalignment: Annotated[Any, shaped((2, 3))] = np.zeros((2, 3)).tolist()
    fit: Fit | None = None

    @model_validator(mode="after")
    def _forwards(self) -> Self:
        if instant(self.stop) <= instant(self.start):
            raise ValueError(f"stop ({self.stop}) must come after start ({self.start})")
        return self


class Calibration(Section):
    shaking: tuple[Shaking, ...] = ()
    science: tuple[Science, ...] = ()

    @field_validator("shaking")
    @classmethod
    def _distinct(cls, value: tuple[Shaking, ...]) -> tuple[Shaking, ...]:
        return _by_time(value)

    @field_validator("science")
    @classmethod
    def _disjoint(cls, value: tuple[Science, ...]) -> tuple[Science, ...]:
        ordered = sorted(value, key=lambda entry: instant(entry.start))
        for before, after in pairwise(ordered):
            if instant(after.start) < instant(before.stop):
                raise ValueError(f"the intervals from {before.start} and from {after.start} overlap")
        return tuple(ordered)


def _each_once(value: tuple[int, ...]) -> tuple[int, ...]:
    if sorted(value) != [1, 2, 3]:
        raise ValueError("must hold each of 1, 2 and 3 once")
    return value


Ids = Annotated[tuple[Count, ...], AfterValidator(_each_once)]
Order = Literal["xyz", "xzy", "yxz", "yzx", "zxy", "zyx"]
QuaternionOrder = Literal["wxyz", "xyzw", "zwxy"]


class Conventions(Section):
    check: bool = True
    quaternion_order: QuaternionOrder = "wxyz"
    conjugate: bool = False
    tracker_ids: Ids = (1, 2, 3)
    temperature_ids: Ids | None = None
    swap_modes: bool = False
    transpose: bool = False
    pair_order: Order = "xyz"
    axis_order: Order = "xyz"
    negate_differential: bool = False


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
