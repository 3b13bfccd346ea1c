"""Rotations between frames. A matrix "from A to B" gives x_B = R x_A. Times are GPS time."""

import math
from functools import partial
from typing import Any

import dask.array as da
import erfa
import numpy as np

from goce_dask.earth.orientation import EarthOrientation, read_earth_orientation
from goce_dask.earth.timescales import DAY, gps_to_tt, julian_date, nanoseconds
from goce_dask.numerics import quaternions
from goce_dask.numerics.gpstime import SECOND, instant
from goce_dask.numerics.jit import fast_kernel

ROTATION_RATE = 2 * np.pi * 1.00273781191135448 / 86400
"""Of the Earth, in rad/s."""

_NODE = DAY // 8  # cubics through values this far apart follow nutation to 1e-12 rad
_J2000 = instant("2000-01-01T12:00:00")


def celestial_to_terrestrial(time: Any, orientation: EarthOrientation | None = None) -> Any:
    """Matrices (..., 3, 3) from the GCRS to the ITRS, by IAU 2006/2000A. `time` may be a Dask array.

    Precession, nutation, polar motion and UT1 are computed every three hours and interpolated.
    """
    data = time.data if hasattr(time, "dims") else time
    if isinstance(data, da.Array):
        one = partial(celestial_to_terrestrial, orientation=orientation)
        axes, meta = [data.ndim, data.ndim + 1], np.empty((0,) * (data.ndim + 2))
        return data.map_blocks(one, chunks=(*data.chunks, 3, 3), new_axis=axes, meta=meta)
    gps, table = nanoseconds(data), orientation or read_earth_orientation()
    table.check(gps)
    return _matrices(gps.ravel(), table).reshape(*gps.shape, 3, 3)


def _matrices(gps: np.ndarray, table: EarthOrientation) -> np.ndarray:
    before = gps // _NODE
    distinct = before[np.flatnonzero(np.diff(before, prepend=before[:1] - 1))]
    nodes = np.unique(distinct[:, np.newaxis] + np.arange(-1, 3))
    pole_x, pole_y, ut1, offset_x, offset_y = table.held(nodes * _NODE).T
    tt = julian_date(gps_to_tt(nodes * _NODE))
    x, y, s = erfa.xys06a(*tt)
    celestial, polar = erfa.c2ixys(x + offset_x, y + offset_y, s), erfa.pom00(pole_x, pole_y, erfa.sp00(*tt))
    slow = np.column_stack([celestial.reshape(-1, 9), polar.reshape(-1, 9), ut1])
    matrices = np.empty((len(gps), 3, 3))
    _compose(gps.copy(), np.searchsorted(nodes, before - 1), np.ascontiguousarray(slow), matrices)
    return matrices


@fast_kernel
def _compose(gps: np.ndarray, first: np.ndarray, slow: np.ndarray, matrices: np.ndarray) -> None:
    now = np.empty(19)
    for n in range(len(gps)):
        u, i = (gps[n] % _NODE) / _NODE, first[n]
        w0, w2, w3 = -u * (u - 1) * (u - 2) / 6, -(u + 1) * u * (u - 2) / 2, (u + 1) * u * (u - 1) / 6
        for k in range(19):
            base = slow[i + 1, k]
            now[k] = base + (
                w0 * (slow[i, k] - base) + w2 * (slow[i + 2, k] - base) + w3 * (slow[i + 3, k] - base)
            )
        days, rest = divmod(gps[n] - _J2000, DAY)
        turns = (0.7790572732640 + 0.00273781191135448 * days) % 1.0
        angle = 2 * math.pi * turns + ROTATION_RATE * (rest * 1e-9 + now[18])
        cos, sin = math.cos(angle), math.sin(angle)
        for j in range(3):
            x, y, z = cos * now[j] + sin * now[3 + j], cos * now[3 + j] - sin * now[j], now[6 + j]
            for k in range(3):
                matrices[n, k, j] = now[9 + 3 * k] * x + now[10 + 3 * k] * y + now[11 + 3 * k] * z


def _with_rate(time: Any, orientation: EarthOrientation | None) -> tuple[np.ndarray, np.ndarray]:
    gps, table = nanoseconds(time), orientation or read_earth_orientation()
    now = celestial_to_terrestrial(gps, table)
    after, before = (_matrices(gps.ravel() + sign * SECOND, table).reshape(now.shape) for sign in (1, -1))
    # Over the sine of the angle rather than the angle, the difference of a steady turn is exact.
    return now, (after - before) * (ROTATION_RATE / (2 * math.sin(ROTATION_RATE)))


def rotate_vector(vectors: Any, matrices: Any) -> Any:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def state_to_terrestrial(
    time: Any, position: np.ndarray, velocity: np.ndarray, orientation: EarthOrientation | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """An inertial position and velocity in Earth-fixed terms."""
    matrices, rates = _with_rate(time, orientation)
    return rotate_vector(position, matrices), rotate_vector(velocity, matrices) + rotate_vector(
        position, rates
    )


def state_to_celestial(
    time: Any, position: np.ndarray, velocity: np.ndarray, orientation: EarthOrientation | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """An Earth-fixed position and velocity in inertial terms."""
    matrices, rates = (np.swapaxes(m, -1, -2) for m in _with_rate(time, orientation))
    return rotate_vector(position, matrices), rotate_vector(velocity, matrices) + rotate_vector(
        position, rates
    )


def terrestrial_to_local_north(position: np.ndarray) -> np.ndarray:
    """Matrices to geocentric north, west and up, as in GOCE's Level-2. At a pole the longitude is 0."""
    x, y, z = np.moveaxis(np.asarray(position, float), -1, 0)
    longitude = np.arctan2(y, x + 0.0)
    up, west = _unit(np.stack([x, y, z], -1)), np.stack([np.sin(longitude), -np.cos(longitude), 0 * z], -1)
    return np.stack([np.cross(west, up), west, up], axis=-2)


def to_orbital(position: np.ndarray, velocity: np.ndarray, *, along_velocity: bool = False) -> np.ndarray:
    """Matrices from the axes of the state to along-track, orbit normal and radial outward.

    Give the inertial velocity. z is exactly radial, or with `along_velocity` x is exactly along the
    velocity, as in ESA's local orbital frame.
    """
    normal = _unit(np.cross(position, velocity))
    radial = np.cross(_unit(velocity), normal) if along_velocity else _unit(position)
    return np.stack([np.cross(normal, radial), normal, radial], axis=-2)


def terrestrial_to_gradiometer(
    time: Any, attitude: np.ndarray, orientation: EarthOrientation | None = None
) -> np.ndarray:
    """Matrices from Earth-fixed axes to the body's, from quaternions inertial to body."""
    return quaternions.to_matrix(attitude) @ np.swapaxes(celestial_to_terrestrial(time, orientation), -1, -2)


def rotate_tensor(tensor: Any, matrices: Any) -> np.ndarray:
    """R V Rᵀ for tensors (..., 6) in the order xx yy zz xy xz yz. Transpose R for the way back."""
    shape = np.broadcast_shapes(np.shape(tensor)[:-1], np.shape(matrices)[:-2])
    result = np.array(np.broadcast_to(tensor, (*shape, 6)), float, order="C")
    turns = np.require(np.broadcast_to(matrices, (*shape, 3, 3)), float, ["C", "W"])
    _rotate(result.reshape(-1, 6), turns.reshape(-1, 3, 3))
    return result


@fast_kernel
def _rotate(tensor: np.ndarray, r: np.ndarray) -> None:
    for n in range(len(tensor)):
        xx, yy, zz, xy, xz, yz = (
            tensor[n, 0],
            tensor[n, 1],
            tensor[n, 2],
            tensor[n, 3],
            tensor[n, 4],
            tensor[n, 5],
        )
        for i in range(3):
            x = r[n, i, 0] * xx + r[n, i, 1] * xy + r[n, i, 2] * xz
            y = r[n, i, 0] * xy + r[n, i, 1] * yy + r[n, i, 2] * yz
            z = r[n, i, 0] * xz + r[n, i, 1] * yz + r[n, i, 2] * zz
            for j in range(i, 3):
                tensor[n, i if i == j else 2 + i + j] = x * r[n, j, 0] + y * r[n, j, 1] + z * r[n, j, 2]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
