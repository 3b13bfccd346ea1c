"""Settings of the Earth model, which all chains share."""

import os
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from goce_dask.settings.base import Count, Positive, Section


class Earth(Section):
    orientation_file: str | None = None
    synthesis: Literal["auto", "exact", "grid"] = "auto"


class OrbitInterpolation(Section):
    points: Annotated[Count, Field(ge=2, le=20)] = 8
    max_gap: Annotated[Positive, Field(le=86400)] = 90.0


def _name(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _names(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_name(each) for each in value]
    return [] if value is None or value == "" else [_name(value)]


_Degree = Annotated[Count, Field(ge=2, le=360)]


class TidalEffects(Section):
    sun_and_moon: bool = True
    solid_earth: bool = True
    pole: bool = True
    ocean_file: Annotated[str | None, BeforeValidator(_name)] = None
    ocean_max_degree: _Degree = 50
    dealiasing_files: Annotated[tuple[str, ...], BeforeValidator(_names)] = ()
    dealiasing_max_degree: _Degree = 50
