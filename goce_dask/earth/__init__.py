"""The Earth model: spherical harmonics, time scales, frames and tides."""

from goce_dask.earth.ellipsoid import GRS80, WGS84, Ellipsoid
from goce_dask.earth.frames import (
    celestial_to_terrestrial,
    rotate_tensor,
    state_to_celestial,
    state_to_terrestrial,
    terrestrial_to_gradiometer,
    terrestrial_to_local_north,
    to_orbital,
)
from goce_dask.earth.geoid import geoid_at, geoid_grid
from goce_dask.earth.kaula import kaula_field
from goce_dask.earth.model import GravityModel
from goce_dask.earth.orientation import EarthOrientation, gps_to_ut1, read_earth_orientation
from goce_dask.earth.tides import GM_MOON, GM_SUN, Tides, sun_and_moon
from goce_dask.earth.timescales import gps_to_tt, gps_to_utc, tt_to_gps, utc_to_gps

__all__ = [
    "GM_MOON",
    "GM_SUN",
    "GRS80",
    "WGS84",
    "EarthOrientation",
    "Ellipsoid",
    "GravityModel",
    "Tides",
    "celestial_to_terrestrial",
    "geoid_at",
    "geoid_grid",
    "gps_to_tt",
    "gps_to_ut1",
    "gps_to_utc",
    "kaula_field",
    "read_earth_orientation",
    "rotate_tensor",
    "state_to_celestial",
    "state_to_terrestrial",
    "sun_and_moon",
    "terrestrial_to_gradiometer",
    "terrestrial_to_local_north",
    "to_orbital",
    "tt_to_gps",
    "utc_to_gps",
]
