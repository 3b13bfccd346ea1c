"""Settings of the editing of GPS observations."""

from typing import Annotated

from pydantic import Field, field_validator

from goce_dask.settings.base import Count, Number, Positive, Section

_MIN_WRAP = 10_000


class ChannelBias(Section):
    """Metres by which one receiver channel measures each range too long."""

    channel: Annotated[Count, Field(le=255)]
    ca: Number = 0.0
    p1: Number = 0.0
    p2: Number = 0.0


class GpsEditing(Section):
    channel_bias: tuple[ChannelBias, ...] = ()
    frequency_bias: Annotated[tuple[Number, ...], Field(max_length=10)] = ()
    reference_temperature: Number = 0.0
    phase_wrap: Annotated[Number, Field(ge=0)] = 0.0
    outlier_threshold: Positive = 3.0
    polynomial_smoothing: bool = True
    slip_phase_threshold: Positive = 0.04
    slip_ionosphere_rate: Annotated[Number, Field(ge=0)] = 0.01
    slip_range_threshold: Positive = 8.0
    carrier_smoothing: Annotated[Number, Field(ge=0, le=7200)] = 0.0

    @field_validator("channel_bias")
    @classmethod
    def _once(cls, biases: tuple[ChannelBias, ...]) -> tuple[ChannelBias, ...]:
        channels = [bias.channel for bias in biases]
        for channel in channels:
            if channels.count(channel) > 1:
                raise ValueError(f"lists channel {channel} more than once")
        return biases

    @field_validator("phase_wrap")
    @classmethod
    def _resolvable(cls, cycles: float) -> float:
        if 0 < cycles < _MIN_WRAP:
            raise ValueError(f"must be 0 (off) or at least {_MIN_WRAP} cycles, so that the ranges resolve it")
        return cycles
