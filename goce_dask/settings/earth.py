"""Settings of the Earth model, which all chains share."""

from typing import Annotated

from pydantic import Field

from goce_dask.settings.base import Count, Positive, Section


class Earth(Section):
    orientation_file: str | None = None


class OrbitInterpolation(Section):
    points: Annotated[Count, Field(ge=2, le=20)] = 8
    max_gap: Annotated[Positive, Field(le=86400)] = 90.0
