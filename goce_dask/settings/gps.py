"""Settings of GPS positioning."""

from typing import Annotated, Any, Literal

from pydantic import Field

from goce_dask.settings.base import Count, Number, Positive, Section, shaped

PerSatellite = Annotated[Any, shaped((), (32,))]


class Gps(Section):
    edit: bool = True
    ionosphere: Literal["auto", "combination", "maps", "none"] = "auto"
    scale_height: Annotated[Number, Field(ge=2e4, le=1e6)] = 1e5
    range_sigma: Positive = 1.0
    single_frequency_sigma: Positive = 3.0
    elevation_weights: bool = True
    min_elevation: Annotated[Number, Field(ge=-90, lt=90)] = -90.0
    fault_threshold: Positive = 5.0
    max_pdop: Positive = 20.0
    velocity_window: Annotated[Positive, Field(le=600)] = 120.0
    antenna_height: Number = 0.0
    satellite_antenna_offset: PerSatellite = 0.0
    group_delay: PerSatellite = 0.0
    orbit_points: Annotated[Count, Field(ge=4, le=16)] = 10
    max_gap: Annotated[Positive, Field(le=7200)] = 1000.0
    max_map_gap: Annotated[Positive, Field(le=86400)] = 7200.0
