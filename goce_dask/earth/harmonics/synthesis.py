"""Sums of solid spherical harmonics at scattered points, and their adjoint.

A series is an array of complex coefficients A[n, m] = C - iS. Its value at a point, in units of the
reference radius, is the real part of Σ A r^-(n+1) P̄_nm(cos θ) e^(imλ). Up to five series share one
Legendre recursion. Nothing divides by sin θ, so the poles are ordinary points.

For each order the recursion over degree is rescaled to p_n = a_n t p_(n-1) - ρ² p_(n-2), with ρ = 1 / r
and t = ρ cos θ. Values carry a factor of 1e250, so that sin^m θ does not underflow while it matters.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from goce_dask.numerics import simd
from goce_dask.numerics.jit import inline, kernel

SCALE, FLOOR = 1e250, 1e-200
"""From about degree 2,700 on, terms that start below the floor would grow to matter."""

_TILE = 128
_T, _RHO2, _SEED, _SINE, _COS1, _SIN1, _COS, _SIN, _SUMS = range(9)


@dataclass(frozen=True)
class Recursion:
    """Arrays over all terms, order by order, and within an order by degree."""

    degrees: np.ndarray
    orders: np.ndarray
    factors: np.ndarray
    """a of the step that follows each term."""
    scales: np.ndarray
    """P̄ over the rescaled p."""
    sectorial: np.ndarray
    """P̄_mm over sin θ P̄_(m-1)(m-1), for each order and one more."""


@lru_cache(maxsize=8)
def recursion(max_degree: int) -> Recursion:
    orders, degrees = np.triu_indices(max_degree + 1)
    m = np.arange(1, max_degree + 2)
    sectorial = np.concatenate([[1.0], np.sqrt((2 * m + 1) / (2 * m) * np.where(m == 1, 2, 1))])
    return Recursion(degrees, orders, *_rescaled(max_degree), sectorial)


@kernel
def _rescaled(max_degree: int) -> tuple[np.ndarray, np.ndarray]:
    factors = np.empty((max_degree + 1) * (max_degree + 2) // 2)
    scales, term = np.empty(len(factors)), 0
    for m in range(max_degree + 1):
        before, scale, last = 1.0, 1.0, 0.0
        for n in range(m + 1, max_degree + 2):
            w = math.sqrt((2 * n + 1) * (2 * n - 1) / ((n + m) * (n - m)))
            after = before * w / last if n > m + 1 else 1.0
            factors[term], scales[term] = w * scale / after, scale
            before, scale, last, term = scale, after, w, term + 1
    return factors, scales


def pack(series: np.ndarray) -> np.ndarray:
    """The table that `synthesize` reads, from 1, 3 or 5 series (series, n, m)."""
    terms = recursion(series.shape[1] - 1)
    table = np.empty((len(terms.factors), 1 + 2 * len(series)))
    table[:, 0] = terms.factors
    for k, coefficients in enumerate(series):
        scaled = coefficients[terms.degrees, terms.orders] * terms.scales
        table[:, 1 + 2 * k], table[:, 2 + 2 * k] = scaled.real, -scaled.imag
    return table


def synthesize(table: np.ndarray, points: np.ndarray, radius: float) -> np.ndarray:
    """The value of each series at points (n, 3), as (n, series)."""
    count, max_degree = table.shape[1] // 2, (math.isqrt(8 * len(table) + 1) - 3) // 2
    values = np.empty((len(points), count))
    {1: _synthesize1, 3: _synthesize3, 5: _synthesize5}[count](
        table, recursion(max_degree).sectorial, np.divide(points, radius, order="C"), values
    )
    return values


def analyse(values: np.ndarray, points: np.ndarray, radius: float, max_degree: int) -> np.ndarray:
    """The adjoint of `synthesize`: values (n, series) to series (series, n, m)."""
    terms, count = recursion(max_degree), values.shape[1]
    sums = np.zeros((len(terms.factors), 2 * count))
    # The values are brought near 1, so that their products with the scaled functions stay in range.
    size = float(np.abs(values).max(initial=0)) or 1.0
    {1: _analyse1, 3: _analyse3, 5: _analyse5}[count](
        terms.factors,
        terms.sectorial,
        np.divide(points, radius, order="C"),
        np.divide(values, size, order="C"),
        sums,
    )
    series = np.zeros((count, max_degree + 1, max_degree + 1), complex)
    series[:, terms.degrees, terms.orders] = (sums.view(complex).conj() / SCALE).T * (terms.scales * size)
    return series


@kernel
def _begin(points: np.ndarray, first: int, state: np.ndarray) -> int:
    """Set a tile up for order 0, and return its number of points. Spare lanes hold zeros."""
    size = min(_TILE, len(points) - first)
    state[:] = 0.0
    for i in range(size):
        x, y, z = points[first + i, 0], points[first + i, 1], points[first + i, 2]
        rho2, axial = 1.0 / (x * x + y * y + z * z), math.hypot(x, y)
        state[_T, i], state[_RHO2, i], state[_SINE, i] = z * rho2, rho2, axial * rho2
        state[_COS1, i], state[_SIN1, i] = (x / axial, y / axial) if axial > 0.0 else (1.0, 0.0)
        state[_SEED, i], state[_COS, i] = SCALE * math.sqrt(rho2), 1.0
    return size


@kernel
def _next_order(state: np.ndarray, size: int, sectorial: float) -> None:
    for i in range(size):
        seed, cos, sin = state[_SEED, i] * state[_SINE, i] * sectorial, state[_COS, i], state[_SIN, i]
        state[_SEED, i] = 0.0 if seed < FLOOR else seed
        state[_COS, i] = cos * state[_COS1, i] - sin * state[_SIN1, i]
        state[_SIN, i] = sin * state[_COS1, i] + cos * state[_SIN1, i]


@inline
def _add(sums: tuple, table: np.ndarray, at: int, p: float) -> tuple:
    c, s = simd.spread(p, table, at), simd.spread(p, table, at + 1)
    return simd.plus_product(sums[0], c, p), simd.plus_product(sums[1], s, p)


@inline
def _finish(sums: tuple, state: np.ndarray, series: int, i: int) -> None:
    at, like = (_SUMS + series) * _TILE + i, sums[0]
    value = simd.plus_product(simd.load(like, state, at), sums[0], simd.load(like, state, _COS * _TILE + i))
    simd.store(state, at, simd.plus_product(value, sums[1], simd.load(like, state, _SIN * _TILE + i)))


@inline
def _synthesize(
    table: np.ndarray, sectorial: np.ndarray, points: np.ndarray, values: np.ndarray, count: int, zero: float
) -> None:
    state, orders, width = np.empty((_SUMS + count, _TILE)), len(sectorial) - 1, 1 + 2 * count
    for first in range(0, len(points), _TILE):
        size, start = _begin(points, first, state), 0
        for m in range(orders):
            for i in range(0, size, simd.lanes_of(zero)):
                t, rho2 = simd.load(zero, state, _T * _TILE + i), simd.load(zero, state, _RHO2 * _TILE + i)
                before, p = zero, simd.load(zero, state, _SEED * _TILE + i)
                s0 = s1 = s2 = s3 = s4 = (zero, zero)
                for term in range(start, start + orders - m):
                    at = term * width
                    s0 = _add(s0, table, at + 1, p)
                    if count > 1:
                        s1, s2 = _add(s1, table, at + 3, p), _add(s2, table, at + 5, p)
                    if count > 3:
                        s3, s4 = _add(s3, table, at + 7, p), _add(s4, table, at + 9, p)
                    step = simd.times(simd.spread(zero, table, at), t)
                    before, p = p, simd.plus_product(simd.minus_product(zero, rho2, before), step, p)
                _finish(s0, state, 0, i)
                if count > 1:
                    _finish(s1, state, 1, i)
                    _finish(s2, state, 2, i)
                if count > 3:
                    _finish(s3, state, 3, i)
                    _finish(s4, state, 4, i)
            start += orders - m
            _next_order(state, size, sectorial[m + 1])
        for i in range(size):
            for k in range(count):
                values[first + i, k] = state[_SUMS + k, i] / SCALE


@inline
def _gather(sums: tuple, work: np.ndarray, at: int, p: float, q: float) -> tuple:
    """One weight times two consecutive degrees."""
    weight = simd.load(p, work, at)
    return simd.plus_product(sums[0], weight, p), simd.plus_product(sums[1], weight, q)


@inline
def _collect(sums: tuple, result: np.ndarray, term: int, column: int, both: bool) -> None:
    result[term, column] += simd.total(sums[0])
    if both:
        result[term + 1, column] += simd.total(sums[1])


@inline
def _weigh(
    work: np.ndarray, column: int, size: int, result: np.ndarray, term: int, both: bool, five: bool
) -> None:
    """Add the sums over the tile of up to five rows of weights, times the two rows of functions."""
    zero = simd.zeros(4)
    s0 = s1 = s2 = s3 = s4 = (zero, zero)
    for i in range(0, size, 4):
        p, q, at = simd.load(zero, work, i), simd.load(zero, work, _TILE + i), (2 + column) * _TILE + i
        s0, s1 = _gather(s0, work, at, p, q), _gather(s1, work, at + _TILE, p, q)
        if five:
            s2, s3 = _gather(s2, work, at + 2 * _TILE, p, q), _gather(s3, work, at + 3 * _TILE, p, q)
            s4 = _gather(s4, work, at + 4 * _TILE, p, q)
    _collect(s0, result, term, column, both)
    _collect(s1, result, term, column + 1, both)
    if five:
        _collect(s2, result, term, column + 2, both)
        _collect(s3, result, term, column + 3, both)
        _collect(s4, result, term, column + 4, both)


@inline
def _analyse(
    factors: np.ndarray,
    sectorial: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
    count: int,
) -> None:
    state, work, orders = np.empty((_SUMS, _TILE)), np.empty((2 + 2 * count, _TILE)), len(sectorial) - 1
    zero = simd.zeros(4)
    for first in range(0, len(points), _TILE):
        size, start = _begin(points, first, state), 0
        work[:] = 0.0
        for m in range(orders):
            end = start + orders - m
            for i in range(size):
                work[0, i], work[1, i] = state[_SEED, i], factors[start] * state[_T, i] * state[_SEED, i]
                for k in range(count):
                    value = values[first + i, k]
                    work[2 + 2 * k, i], work[3 + 2 * k, i] = value * state[_COS, i], value * state[_SIN, i]
            for term in range(start, end, 2):
                if count == 5:
                    _weigh(work, 0, size, sums, term, term + 1 < end, True)
                    _weigh(work, 5, size, sums, term, term + 1 < end, True)
                else:
                    for k in range(count):
                        _weigh(work, 2 * k, size, sums, term, term + 1 < end, False)
                if term + 2 < end:
                    a, b = simd.spread(zero, factors, term + 1), simd.spread(zero, factors, term + 2)
                    for i in range(0, size, 4):
                        t, rho2 = (
                            simd.load(zero, state, _T * _TILE + i),
                            simd.load(zero, state, _RHO2 * _TILE + i),
                        )
                        p, q = simd.load(zero, work, i), simd.load(zero, work, _TILE + i)
                        p = simd.minus_product(simd.times(simd.times(a, t), q), rho2, p)
                        simd.store(work, i, p)
                        simd.store(
                            work, _TILE + i, simd.minus_product(simd.times(simd.times(b, t), p), rho2, q)
                        )
            start = end
            _next_order(state, size, sectorial[m + 1])


# One compiled copy for each number of series, so that unused sums cost nothing.


@kernel
def _synthesize1(table: np.ndarray, sectorial: np.ndarray, points: np.ndarray, values: np.ndarray) -> None:
    _synthesize(table, sectorial, points, values, 1, simd.zeros(8))


@kernel
def _synthesize3(table: np.ndarray, sectorial: np.ndarray, points: np.ndarray, values: np.ndarray) -> None:
    _synthesize(table, sectorial, points, values, 3, simd.zeros(4))


@kernel
def _synthesize5(table: np.ndarray, sectorial: np.ndarray, points: np.ndarray, values: np.ndarray) -> None:
    _synthesize(table, sectorial, points, values, 5, simd.zeros(4))


@kernel
def _analyse1(
    a: np.ndarray, sectorial: np.ndarray, points: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    _analyse(a, sectorial, points, values, sums, 1)


@kernel
def _analyse3(
    a: np.ndarray, sectorial: np.ndarray, points: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    _analyse(a, sectorial, points, values, sums, 3)


@kernel
def _analyse5(
    a: np.ndarray, sectorial: np.ndarray, points: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    _analyse(a, sectorial, points, values, sums, 5)
