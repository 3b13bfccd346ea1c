"""Relative star tracker biases and σ0."""

from dataclasses import dataclass

import xarray as xr

from goce_dask.chunked.store import Tree
from goce_dask.numerics.gpstime import TimeLike
from goce_dask.settings import Config, ConfigLike


@dataclass(frozen=True)
class TrackerEstimate:
    config: Config
    details: xr.Dataset


def estimate_star_trackers(
    raw: Tree,
    config: ConfigLike = None,
    *,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    chunk_size: int | None = None,
) -> TrackerEstimate:
    raise NotImplementedError
