"""Geoid heights, gravity anomalies and deflections of the vertical, on grids and at scattered points."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from goce_dask.earth.ellipsoid import GRS80, Ellipsoid
from goce_dask.earth.harmonics import synthesis
from goce_dask.earth.harmonics.functionals import Functional, checked_positions
from goce_dask.earth.harmonics.synthesis import FLOOR, SCALE
from goce_dask.earth.model import GravityModel, is_whole, require_static
from goce_dask.errors import UsageError
from goce_dask.numerics.jit import kernel

MAX_NODES = 60_000_000
_ROWS = 64
_VARIABLES = {
    "geoid_height": ("m", "geoid height by Bruns's formula"),
    "gravity_anomaly": ("m s-2", "gravity anomaly in spherical approximation"),
    "deflection_north": ("rad", "deflection of the vertical, north-south"),
    "deflection_east": ("rad", "deflection of the vertical, east-west"),
}


def geoid_grid(
    model: GravityModel,
    step: float = 1.0,
    *,
    latitude: Any = None,
    longitude: Any = None,
    height: float = 0.0,
    ellipsoid: Ellipsoid = GRS80,
) -> xr.Dataset:
    """What `geoid_at` gives, on a global grid of `step` degrees or on the given axes."""
    if not 1e-4 <= step <= 180 or abs(180 / step - round(180 / step)) > 1e-6:
        raise UsageError(f"The step is {step}; it must divide 180 degrees, and be at least 0.0001.")
    count = round(180 / step)
    lat = np.linspace(-90, 90, count + 1) if latitude is None else np.array(latitude, float, ndmin=1)
    lon = np.linspace(-180, 180, 2 * count + 1)[:-1] if longitude is None else longitude
    lon = np.array(lon, float, ndmin=1)
    if lat.ndim != 1 or lon.ndim != 1 or np.ndim(height) or not 0 < lat.size * lon.size <= MAX_NODES:
        raise UsageError(
            f"A grid needs one height and two one-dimensional axes that span 1 to {MAX_NODES:,} nodes. "
            "Compute a larger one in parts, and scattered points with geoid_at."
        )
    field = _disturbing(model, ellipsoid)
    meridian = checked_positions(ellipsoid.to_cartesian(lat, 0.0, height), field.radius)
    gamma, series = ellipsoid.normal_gravity(lat, height), field.c - 1j * field.s
    series[:, 0] = field.c[:, 0]
    tables = [Functional.of(q, series, field.gm, field.radius) for q in ("potential", "acceleration")]
    angles = np.outer(np.arange(field.max_degree + 2), np.radians(lon))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, len(lon))
    values = np.empty((4, len(lat), len(lon)))
    for first in range(0, len(lat), _ROWS):
        rows = slice(first, first + _ROWS)
        (potential,), gradient = (_along_rows(table, meridian[rows], waves) for table in tables)
        values[:, rows] = _quantities(potential, gradient, meridian[rows, None], lon, gamma[rows, None])
    axes = ("latitude", "longitude")
    return _dataset(values, axes, ("latitude", lat), ("longitude", lon), ((), height), model, ellipsoid)


def geoid_at(
    model: GravityModel, latitude: Any, longitude: Any, height: Any = 0.0, *, ellipsoid: Ellipsoid = GRS80
) -> xr.Dataset:
    """Geoid height, gravity anomaly and deflections in SI units, at geodetic degrees and metres.

    The normal field is subtracted from a whole field, but not from a difference, whose C00 is near 0.
    """
    arrays = [np.array(a, float, ndmin=1) for a in (latitude, longitude, height)]
    if any(a.ndim > 1 for a in arrays) or len({len(a) for a in arrays} - {1}) > 1:
        raise UsageError("Latitude, longitude and height must be numbers, or lists of one length.")
    lat, lon, h = (a.copy() for a in np.broadcast_arrays(*arrays))
    field, points = _disturbing(model, ellipsoid), ellipsoid.to_cartesian(lat, lon, h)
    meridian, gamma = ellipsoid.to_cartesian(lat, 0.0, h), ellipsoid.normal_gravity(lat, h)
    values = _quantities(field.potential(points), field.acceleration(points).T, meridian, lon, gamma)
    return _dataset(values, ("point",), ("point", lat), ("point", lon), ("point", h), model, ellipsoid)


def _disturbing(model: GravityModel, ellipsoid: Ellipsoid) -> GravityModel:
    require_static(model)
    if abs(model.radius / ellipsoid.radius - 1) > 0.01:
        raise UsageError(f"A model of radius {model.radius:.0f} m does not fit {ellipsoid.name}.")
    plain = replace(model, c_sigma=None, s_sigma=None)
    return plain - ellipsoid.model.truncate(model.max_degree) if is_whole(model) else plain


def _quantities(potential: Any, gradient: Any, meridian: np.ndarray, lon: np.ndarray, gamma: Any) -> Any:
    """`meridian` holds the points, turned to longitude 0."""
    axial, z = meridian[..., 0], meridian[..., 2]
    r, cos, sin = np.hypot(axial, z), np.cos(np.radians(lon)), np.sin(np.radians(lon))
    outward, east = cos * gradient[0] + sin * gradient[1], cos * gradient[1] - sin * gradient[0]
    up, north = (axial * outward + z * gradient[2]) / r, (axial * gradient[2] - z * outward) / r
    return potential / gamma, -up - 2 * potential / r, -north / gamma, -east / gamma


def _dataset(
    values: Any, dims: tuple, lat: tuple, lon: tuple, height: tuple, model: GravityModel, ellipsoid: Ellipsoid
) -> xr.Dataset:
    return xr.Dataset(
        {
            name: (dims, value, {"units": units, "long_name": title})
            for (name, (units, title)), value in zip(_VARIABLES.items(), values, strict=True)
        },
        {
            "latitude": (*lat, {"units": "degrees_north"}),
            "longitude": (*lon, {"units": "degrees_east"}),
            "height": (*height, {"units": "m"}),
        },
        {
            "model": model.name,
            "max_degree": model.max_degree,
            "tide_system": model.tide_system,
            "ellipsoid": ellipsoid.name,
        },
    )


def _along_rows(functional: Functional, meridian: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """(series, row, longitude): one Legendre recursion for each row, then one matrix product."""
    orders, count = functional.max_degree + 1, functional.table.shape[1] // 2
    axial, _, z = meridian.T / functional.radius
    rho2, sums = 1 / (axial**2 + z**2), np.zeros((orders, 2 * count, len(z)))
    sectorial = synthesis.recursion(functional.max_degree).sectorial
    _sum_degrees(functional.table, sectorial, z * rho2, axial * rho2, rho2, sums)
    fourier = (sums / SCALE).reshape(orders, count, 2, -1).transpose(1, 3, 0, 2).reshape(-1, 2 * orders)
    return (fourier @ waves[: 2 * orders]).reshape(count, len(z), -1)


@kernel
def _sum_degrees(
    table: np.ndarray, sectorial: np.ndarray, t: np.ndarray, u: np.ndarray, rho2: np.ndarray, sums: np.ndarray
) -> None:
    size, term = len(t), 0
    seed, p, before = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        seed[i] = SCALE * np.sqrt(rho2[i])
    for m in range(len(sums)):
        for i in range(size):
            p[i], before[i] = seed[i], 0.0
            following = seed[i] * u[i] * sectorial[m + 1]
            seed[i] = 0.0 if following < FLOOR else following
        for _ in range(m, len(sums)):
            for k in range(sums.shape[1]):
                coefficient = table[term, k + 1]
                for i in range(size):
                    sums[m, k, i] += coefficient * p[i]
            factor = table[term, 0]
            for i in range(size):
                before[i], p[i] = p[i], factor * t[i] * p[i] - rho2[i] * before[i]
            term += 1
