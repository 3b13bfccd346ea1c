"""How good a gravity model is: by degree, on the geoid, and against GPS-levelling (thesis 3.4)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from goce_dask.earth.ellipsoid import GRS80
from goce_dask.earth.geoid import geoid_at, geoid_grid
from goce_dask.earth.model import GravityModel
from goce_dask.errors import DataError, UsageError

__all__ = [
    "LevellingFit",
    "compare_levelling",
    "cumulative_geoid_error",
    "degree_median",
    "degree_rms",
    "geoid_rms",
]

MAX_POINTS = 100_000
_MEAN_RADIUS = 6371e3
_PAIRS_AT_ONCE = 1 << 19
_CLASSES = 20


def difference(a: GravityModel, b: GravityModel) -> GravityModel:
    """`a` less `b` up to their common degree, in the constants and the tide system of `a`."""
    degree = min(a.max_degree, b.max_degree)
    return a.truncate(degree) - b.truncate(degree)


def coefficients(model: GravityModel, other: GravityModel | None = None, errors: bool = False) -> np.ndarray:
    """The sizes of C and S, (2, n, m), with NaN where there is no coefficient."""
    model = model if other is None else difference(model, other)
    c, s = (model.c_sigma, model.s_sigma) if errors else (model.c, model.s)
    if c is None or s is None:
        raise UsageError(f"{model!r} has no sigmas.")
    return triangle(np.abs([c, s]))


def triangle(values: np.ndarray) -> np.ndarray:
    """A copy of (2, n, m) with NaN where there is no coefficient."""
    values = np.where(np.tri(values.shape[1], dtype=bool), values, np.nan)
    values[1, :, 0] = np.nan
    return values


def degree_rms(model: GravityModel, other: GravityModel | None = None, *, errors: bool = False) -> np.ndarray:
    """The RMS of the 2n + 1 coefficients of each degree n, from 0.

    With `other`, of the difference up to the common degree. With `errors`, of the sigmas.
    """
    return np.asarray(np.sqrt(np.nanmean(coefficients(model, other, errors) ** 2, axis=(0, 2))))


def degree_median(
    model: GravityModel, other: GravityModel | None = None, *, errors: bool = False
) -> np.ndarray:
    """As `degree_rms`, but the median size, which the few orders of a polar gap do not move."""
    return np.asarray(np.nanmedian(coefficients(model, other, errors), axis=(0, 2)))


def cumulative_geoid_error(
    model: GravityModel, other: GravityModel | None = None, *, errors: bool = False
) -> np.ndarray:
    """As `degree_rms`, but the global RMS in metres of the degrees from 2 to each n."""
    variances = np.nansum(coefficients(model, other, errors) ** 2, axis=(0, 2))
    variances[:2] = 0
    return np.asarray(model.radius * np.sqrt(np.cumsum(variances)))


def geoid_difference(a: GravityModel, b: GravityModel, **grid: Any) -> xr.DataArray:
    """Geoid heights of `a` less `b`, from degree 2 to their common degree, on a grid of `geoid_grid`."""
    return geoid_grid(_from_degree(difference(a, b), 2), **grid)["geoid_height"]


def geoid_rms(a: GravityModel, b: GravityModel, max_latitude: float = 83) -> float:
    """The area-weighted RMS in metres of the geoid difference, from degree 2 to the common degree."""
    if not 0 < max_latitude <= 90:
        raise UsageError(f"max_latitude is {max_latitude}; it must be above 0 and at most 90 degrees.")
    degree = min(a.max_degree, b.max_degree)
    # On a sphere, these nodes integrate the square of the field exactly.
    sines, weights = np.polynomial.legendre.leggauss(degree + 8)
    latitude = np.degrees(np.arcsin(sines * np.sin(np.radians(max_latitude))))
    longitude = np.linspace(-180, 180, 2 * degree + 2, endpoint=False)
    heights = geoid_difference(a, b, latitude=latitude, longitude=longitude).values
    return float(np.sqrt(np.average(np.mean(heights**2, axis=1), weights=weights)))


def _from_degree(model: GravityModel, first: int) -> GravityModel:
    kept = (np.arange(len(model.c)) >= first)[:, np.newaxis]
    return replace(model, c=model.c * kept, s=model.s * kept)


@dataclass(frozen=True)
class LevellingFit:
    """A model's geoid less the levelled one. Everything is in metres."""

    residuals: np.ndarray
    """At each point, about the mean."""
    mean: float
    rms: float
    """About the mean, which holds the offset of the height datum."""
    edges: np.ndarray
    """Of the distance classes."""
    pairs: np.ndarray
    """The number of pairs of points in each class."""
    slopes: np.ndarray
    """For each class, the RMS difference between the two residuals of a pair; NaN if it has none."""


def compare_levelling(
    model: GravityModel,
    points: xr.Dataset,
    *,
    omitted: GravityModel | None = None,
    class_width: float | None = None,
) -> LevellingFit:
    """Compare with `latitude`, `longitude` and `geoid_height` over GRS80, as `read_levelling` gives them.

    `omitted` supplies the degrees above those of `model`. By default the distance classes have a round
    width, such that up to about 20 hold all pairs.
    """
    latitude, longitude, levelled = _checked(points)
    heights = geoid_at(model, latitude, longitude)["geoid_height"].values
    if omitted is not None:
        if omitted.max_degree <= model.max_degree:
            raise UsageError(f"`omitted` is {omitted!r}; it must go beyond degree {model.max_degree}.")
        whole, low = (
            geoid_at(part, latitude, longitude)["geoid_height"].values
            for part in (omitted, omitted.truncate(model.max_degree))
        )
        heights = heights + whole - low
    mean = float(np.mean(heights - levelled))
    residuals = heights - levelled - mean
    directions = GRS80.to_cartesian(latitude, longitude)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    slopes = _slopes(directions, residuals, class_width)
    return LevellingFit(residuals, mean, float(residuals.std()), *slopes)


def _checked(points: xr.Dataset) -> np.ndarray:
    names = ("latitude", "longitude", "geoid_height")
    if any(name not in points for name in names) or len({np.shape(points[name]) for name in names}) > 1:
        raise UsageError("Levelling points need latitude, longitude and geoid_height, of one length.")
    values = np.array([np.ravel(points[name]) for name in names], float)
    if not 2 <= values.shape[1] <= MAX_POINTS:
        raise DataError(f"There are {values.shape[1]:,} levelling points. Give 2 to {MAX_POINTS:,}.")
    for row in np.flatnonzero(~np.isfinite(values).all(axis=0))[:1]:
        raise DataError(f"Levelling point {row} has a value that is not finite. Leave it out.")
    return values


def _slopes(
    directions: np.ndarray, residuals: np.ndarray, width: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    def distance(cosines: np.ndarray) -> np.ndarray:
        return np.asarray(_MEAN_RADIUS * np.arccos(np.clip(cosines, -1, 1)))

    if width is None:
        far = directions[np.argmin(directions @ directions[0])]
        least = max(float(distance(directions @ far).max()) / _CLASSES, 100.0)
        width = float(next(w for w in 10 ** np.floor(np.log10(least)) * np.r_[1, 2, 5, 10] if w >= least))
    if not 100 <= width < np.inf:
        raise UsageError(f"class_width is {width}; it is in metres, and must be at least 100.")
    size = int(np.pi * _MEAN_RADIUS / width) + 2
    pairs, squares = np.zeros(size, np.int64), np.zeros(size)
    step = max(1, _PAIRS_AT_ONCE // len(residuals))
    for first in range(0, len(residuals), step):
        rows = slice(first, first + step)
        classes = (distance(directions[rows] @ directions[first:].T) / width).astype(np.int64)
        classes[np.tril_indices(len(classes))] = size - 1  # a spare class for what would count twice
        pairs += np.bincount(classes.ravel(), minlength=size)
        squares += np.bincount(
            classes.ravel(), (residuals[rows, None] - residuals[first:]).ravel() ** 2, size
        )
    used = np.flatnonzero(pairs[:-1])[-1] + 1
    slopes = np.sqrt(squares[:used] / np.where(pairs[:used], pairs[:used], np.nan))
    return width * np.arange(used + 1), pairs[:used], slopes
