"""The circular orbit that is nearest to the observations, and whether they can determine a degree."""

from dataclasses import dataclass
from math import degrees, pi
from weakref import WeakKeyDictionary

import numpy as np

from goce_dask.chunked.pieces import Pieces
from goce_dask.earth.frames import ROTATION_RATE
from goce_dask.errors import DataError
from goce_dask.numerics.gpstime import SECOND
from goce_dask.recovery.observations import Arc, Observations
from goce_dask.recovery.solution import Problem

_SAMPLE_STEP = 300.0  # s
_WIDEST_GAP = 2  # wavelengths of the highest order
_DISTINCT = 1 / 8  # of a wavelength: tracks that are closer count for less than two

_KNOWN: "WeakKeyDictionary[Pieces, Geometry]" = WeakKeyDictionary()


def orbit_axes(arc: Arc) -> np.ndarray:
    """(epoch, axis, 3): along the track, along the normal of the osculating orbit, and up. Earth-fixed."""
    up = arc.position / np.linalg.norm(arc.position, axis=1, keepdims=True)
    normal = np.cross(up, arc.velocity + np.cross([0, 0, ROTATION_RATE], arc.position))
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    return np.stack([np.cross(normal, up), normal, up], axis=1)


def torus_angles(axes: np.ndarray) -> np.ndarray:
    """The argument of latitude u and the longitude of the ascending node Λ, (epoch, 2)."""
    return np.column_stack(
        [np.arctan2(axes[:, 2, 2], axes[:, 0, 2]), np.arctan2(axes[:, 1, 0], -axes[:, 1, 1])]
    )


@dataclass(frozen=True)
class Geometry:
    """Means over one series of observations, in metres, seconds and radians."""

    radius: float
    inclination: float
    u_rate: float
    node_rate: float
    """Of Λ, so mostly the Earth's rotation, and negative."""
    epochs: int
    count: int
    """Of observations, less the arcs' own parameters."""
    span: float
    crossings: np.ndarray
    """The sorted longitudes at which the track crosses the equator, in either direction."""
    alignment: np.ndarray
    """The mean cosine between each axis of the gradiometer and the same axis of the orbit."""
    arc_epochs: int
    """The length of the arc that the average observation lies in."""
    covariance: np.ndarray | None
    """The propagated covariance of one of the longest arcs."""
    sample_times: np.ndarray
    sample_angles: np.ndarray
    """u and Λ every few minutes."""
    sample_radii: np.ndarray

    @classmethod
    def of(cls, observations: Observations) -> "Geometry":
        if observations.pieces not in _KNOWN:
            _KNOWN[observations.pieces] = cls._of(observations)
        return _KNOWN[observations.pieces]

    @classmethod
    def _of(cls, observations: Observations) -> "Geometry":
        sums, duration, squares, count, crossings, times, angles, radii, longest = observations.total(
            _of_arc, "orbit geometry"
        )
        epochs, times = int(sums[0]), np.concatenate(times)
        order = np.argsort(times)
        return cls(
            radius=sums[1] / epochs,
            inclination=float(sums[2] / epochs),
            u_rate=sums[3] / duration,
            node_rate=sums[4] / duration,
            epochs=epochs,
            count=count,
            span=np.ptp(times) / SECOND + observations.layout.step,
            crossings=np.sort(np.concatenate(crossings) % (2 * pi)),
            alignment=sums[5:] / epochs,
            arc_epochs=round(squares / epochs),
            covariance=longest.covariance,
            sample_times=times[order],
            sample_angles=np.concatenate(angles)[order],
            sample_radii=np.concatenate(radii)[order],
        )


@dataclass(frozen=True)
class _Longest:
    covariance: np.ndarray | None

    def __add__(self, other: "_Longest") -> "_Longest":
        if self.covariance is None or other.covariance is None:
            return self
        return max(self, other, key=lambda item: (len(item.covariance), item.covariance[0, 0]))  # type: ignore[arg-type, index]


def _of_arc(arc: Arc) -> tuple:
    axes, epochs = orbit_axes(arc), len(arc.time)
    angles = np.unwrap(torus_angles(axes), axis=0)
    halves = np.arange(np.ceil(angles[0, 0] / pi), angles[-1, 0] / pi) * pi
    alignment = np.full(3, epochs) if arc.axes is None else np.einsum("tij,tij->i", arc.axes, axes)
    radii, inclinations = np.linalg.norm(arc.position, axis=1), np.arccos(axes[:, 1, 2].clip(-1, 1))
    rows = np.append(np.arange(0, epochs - 1, max(round(_SAMPLE_STEP / arc.layout.step), 1)), epochs - 1)
    return (
        np.array([epochs, radii.sum(), inclinations.sum(), *(angles[-1] - angles[0]), *alignment]),
        (arc.time[-1] - arc.time[0]) / SECOND,
        epochs**2,
        arc.redundancy * arc.values.shape[1],
        [np.interp(halves, *angles.T) + halves],
        [arc.time[rows]],
        [angles[rows]],
        [radii[rows]],
        _Longest(arc.covariance),
    )


def check_coverage(problem: Problem, geometries: list[Geometry]) -> None:
    """Raise a DataError if the data cannot determine the degree, unless Kaula's rule holds all of it."""
    if problem.settings.regularisation == "kaula":
        return
    degree, size = problem.unknowns.max_degree, len(problem.unknowns)
    start = f"There is too little data for degree {degree}:"
    remedy = 'Lower --max-degree, add data, or set recovery.regularisation = "kaula".'
    if (count := sum(geometry.count for geometry in geometries)) < size:
        raise DataError(f"{start} {count:,} observations for {size:,} coefficients. {remedy}")
    pairs = zip(problem.observations, geometries, strict=True)
    if (stride := min(item.layout.step * geometry.u_rate for item, geometry in pairs)) * degree > pi:
        raise DataError(
            f"{start} the samples lie {degrees(stride):.2f}° apart along the track, "
            f"which resolves degree {int(pi / stride)}. {remedy}"
        )
    if degree == 0:
        return
    crossings = np.sort(np.concatenate([geometry.crossings for geometry in geometries]))
    gaps, wavelength = np.diff(crossings, append=crossings[:1] + 2 * pi), 2 * pi / degree
    if (distinct := round(np.minimum(gaps / (_DISTINCT * wavelength), 1).sum())) <= 2 * degree:
        raise DataError(
            f"{start} the ground tracks cross the equator at {distinct} distinct longitudes, "
            f"and {2 * degree + 1} are needed. {remedy}"
        )
    if gaps.max() > _WIDEST_GAP * wavelength:
        raise DataError(
            f"{start} the ground tracks leave {degrees(gaps.max()):.1f}° of the equator uncrossed, "
            f"and at most {degrees(_WIDEST_GAP * wavelength):.1f}° can be bridged. {remedy}"
        )
