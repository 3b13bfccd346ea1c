"""The design matrix of the potential, and of tensor components along any axes (Eq. 2.45 and 2.55).

A second derivative of the solid harmonic of degree n and order m is a sum of five harmonics of degree n + 2
and orders m - 2 to m + 2, as in `earth.harmonics.derivatives`. Their factors split into a part that
depends on n and m and a part that depends on the two axes. Nothing divides by sin θ, so the poles are
ordinary points.
"""

from functools import lru_cache

import numpy as np

from goce_dask.earth.harmonics.functionals import checked_positions
from goce_dask.earth.harmonics.synthesis import FLOOR, SCALE, recursion
from goce_dask.numerics.jit import kernel
from goce_dask.recovery.observations import Arc
from goce_dask.recovery.unknowns import Unknowns

_TILE = 128
_AXES = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))


def arc_design(arc: Arc, column: int, unknowns: Unknowns, out: np.ndarray | None = None) -> np.ndarray:
    """Aᵀ of one column of an arc, (unknown, epoch)."""
    if arc.axes is None:
        return design(unknowns, arc.position, None, out)
    first, second = _AXES[arc.layout.columns[column]]
    return design(unknowns, arc.position, (arc.axes[:, first], arc.axes[:, second]), out)


def design(
    unknowns: Unknowns,
    positions: np.ndarray,
    directions: tuple[np.ndarray, np.ndarray] | None = None,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Aᵀ (unknown, point) of the potential, or of its derivative along two Earth-fixed unit vectors."""
    points = checked_positions(positions, unknowns.radius) / unknowns.radius
    reach = 0 if directions is None else 2
    weights = np.ones((1, len(points)), complex) if directions is None else _axis_weights(*directions)
    terms = recursion(unknowns.max_degree + reach)
    out = np.empty((len(unknowns), len(points))) if out is None else out
    rho2 = 1 / np.einsum("ij,ij->i", points, points)
    geometry = np.array([points[:, 2] * rho2, np.hypot(points[:, 0], points[:, 1]) * rho2, rho2])
    longitude, orders = np.arctan2(points[:, 1], points[:, 0]), np.arange(unknowns.max_degree + 1)
    weights = weights * np.exp(1j * np.outer(np.arange(-reach, reach + 1), longitude))
    rows, factors, wave_of = *_taps(unknowns, reach), 2 * unknowns.orders + unknowns.sine
    for first in range(0, len(points), _TILE):
        tile = slice(first, first + _TILE)
        functions = _legendre(terms.factors, terms.sectorial, geometry[:, tile].copy())
        turned = np.exp(1j * np.outer(orders, longitude[tile]))[:, np.newaxis] * weights[:, tile]
        waves = np.stack([turned.real, turned.imag], axis=1).reshape(2 * len(orders), len(weights), -1)
        _combine(functions, np.ascontiguousarray(waves), wave_of, rows, factors, out, first)
    return out


def _axis_weights(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """What the two directions give to the orders m - 2 to m + 2."""
    a_up, b_up = a[:, 0] - 1j * a[:, 1], b[:, 0] - 1j * b[:, 1]
    two, one = a_up * b_up, a_up * b[:, 2] + a[:, 2] * b_up
    return np.array([two.conj(), one.conj(), a[:, 2] * b[:, 2] - (a_up * b_up.conj()).real / 2, one, two])


@lru_cache(maxsize=4)
def _taps(unknowns: Unknowns, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """For each unknown: the rows of `_legendre` that it draws on, and their factors."""
    n, m = unknowns.degrees[:, np.newaxis], unknowns.orders[:, np.newaxis]
    shift, size = np.arange(-reach, reach + 1), unknowns.max_degree + reach + 1
    order = np.abs(m + shift)
    rows = order * size - order * (order - 1) // 2 + n + reach - order
    squares = (2 * n + 1) / (2 * (n + reach) + 1) * np.where(m, 2, 1) / np.where(order, 2, 1)
    for k in range(1, 2 * reach + 1):
        squares *= np.where(k <= reach + shift, n + m + k, 1) * np.where(k <= reach - shift, n - m + k, 1)
    signs = (-1.0) ** (np.minimum(shift, 0) + np.minimum(m + shift, 0))
    factors = signs * np.sqrt(squares) / 2.0 ** np.abs(shift) * recursion(size - 1).scales[rows]
    return rows, factors * unknowns.gm / unknowns.radius ** (reach + 1)


@kernel
def _legendre(factors: np.ndarray, sectorial: np.ndarray, geometry: np.ndarray) -> np.ndarray:
    """The rescaled functions of `earth.synthesis`, (term, point)."""
    t, u, rho2, size, term = geometry[0], geometry[1], geometry[2], geometry.shape[1], 0
    functions = np.empty((len(factors), size))
    seed, p, before = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        seed[i] = SCALE * np.sqrt(rho2[i])
    for m in range(len(sectorial) - 1):
        for i in range(size):
            p[i], before[i] = seed[i], 0.0
            following = seed[i] * u[i] * sectorial[m + 1]
            seed[i] = 0.0 if following < FLOOR else following
        for _ in range(m, len(sectorial) - 1):
            factor, row = factors[term], functions[term]
            for i in range(size):
                # Far smaller values would make subnormal products, which slow BLAS down.
                row[i] = p[i] * (1 / SCALE) if abs(p[i]) > 1e-60 * SCALE else 0.0
                before[i], p[i] = p[i], factor * t[i] * p[i] - rho2[i] * before[i]
            term += 1
    return functions


@kernel
def _combine(
    functions: np.ndarray,
    waves: np.ndarray,
    wave_of: np.ndarray,
    rows: np.ndarray,
    factors: np.ndarray,
    out: np.ndarray,
    first: int,
) -> None:
    size = functions.shape[1]
    for j in range(len(rows)):
        target, f, r, w = out[j, first : first + size], factors[j], rows[j], waves[wave_of[j]]
        f0, p0 = f[0], functions[r[0]]
        if len(r) == 1:
            for i in range(size):
                target[i] = f0 * p0[i] * w[0, i]
        else:
            f1, f2, f3, f4 = f[1], f[2], f[3], f[4]
            p1, p2, p3, p4 = functions[r[1]], functions[r[2]], functions[r[3]], functions[r[4]]
            for i in range(size):
                lower = f0 * p0[i] * w[0, i] + f1 * p1[i] * w[1, i]
                target[i] = lower + f2 * p2[i] * w[2, i] + f3 * p3[i] * w[3, i] + f4 * p4[i] * w[4, i]
