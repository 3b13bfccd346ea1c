"""Synthesis at one point, for integrators, to call from inside their own kernels.

With one point there is nothing to vectorise across, so the lanes hold four neighbouring orders.
"""

import math
from typing import NamedTuple

import numpy as np

from goce_dask.earth.harmonics.synthesis import FLOOR, SCALE, recursion
from goce_dask.numerics import simd
from goce_dask.numerics.jit import inline, kernel

_LANES = 4


class PointTable(NamedTuple):
    """Three or five series, laid out for `evaluate`."""

    terms: np.ndarray
    sectorial: np.ndarray
    radius: float

    @classmethod
    def of(cls, packed: np.ndarray, max_degree: int, radius: float) -> "PointTable":
        """From the table of `synthesis.pack`."""
        terms = recursion(max_degree)
        lengths = np.arange(max_degree + 1, 0, -_LANES)
        rows = (np.cumsum(lengths) - lengths)[terms.orders // _LANES] + terms.degrees - terms.orders
        table = np.zeros((lengths.sum(), packed.shape[1], _LANES))
        table[rows, :, terms.orders % _LANES] = packed
        return cls(table, terms.sectorial, float(radius))


@inline
def _add(sums: tuple, terms: np.ndarray, at: int, p: float) -> tuple:
    c, s = simd.load(p, terms, at), simd.load(p, terms, at + _LANES)
    return simd.plus_product(sums[0], c, p), simd.plus_product(sums[1], s, p)


@inline
def _turned(sums: tuple, cos: float, sin: float) -> float:
    return simd.total(simd.plus_product(simd.times(sums[0], cos), sums[1], sin)) / SCALE


@kernel
def evaluate(table: PointTable, x: float, y: float, z: float) -> tuple[float, float, float, float, float]:
    """The value of each series at an Earth-fixed point in metres; three series leave two zeros."""
    terms, orders, zero = table.terms, len(table.sectorial) - 1, simd.zeros(_LANES)
    x, y, z = x / table.radius, y / table.radius, z / table.radius
    inverse, axial = 1.0 / (x * x + y * y + z * z), math.sqrt(x * x + y * y)
    cos1, sin1 = (x / axial, y / axial) if axial > 0.0 else (1.0, 0.0)
    lanes = np.empty((3, _LANES))
    lanes[0, 0], lanes[0, 1] = z * inverse, inverse
    t, rho2 = simd.spread(zero, lanes, 0), simd.spread(zero, lanes, 1)
    seed, cos, sin, at = SCALE * math.sqrt(inverse), 1.0, 0.0, 0
    v0 = v1 = v2 = v3 = v4 = 0.0
    for m in range(0, orders, _LANES):
        for lane in range(_LANES):
            lanes[0, lane], lanes[1, lane], lanes[2, lane] = seed, cos, sin
            seed *= axial * inverse * table.sectorial[min(m + lane + 1, orders)]
            seed, cos, sin = 0.0 if seed < FLOOR else seed, cos * cos1 - sin * sin1, sin * cos1 + cos * sin1
        before, p = zero, simd.load(zero, lanes, 0)
        s0 = s1 = s2 = s3 = s4 = (zero, zero)
        for _ in range(orders - m):
            s0, s1 = _add(s0, terms, at + _LANES, p), _add(s1, terms, at + 3 * _LANES, p)
            s2 = _add(s2, terms, at + 5 * _LANES, p)
            if terms.shape[1] > 7:
                s3, s4 = _add(s3, terms, at + 7 * _LANES, p), _add(s4, terms, at + 9 * _LANES, p)
            step = simd.times(simd.load(zero, terms, at), t)
            before, p = p, simd.plus_product(simd.minus_product(zero, rho2, before), step, p)
            at += terms.shape[1] * _LANES
        c, s = simd.load(zero, lanes, _LANES), simd.load(zero, lanes, 2 * _LANES)
        v0, v1, v2 = v0 + _turned(s0, c, s), v1 + _turned(s1, c, s), v2 + _turned(s2, c, s)
        v3, v4 = v3 + _turned(s3, c, s), v4 + _turned(s4, c, s)
    return v0, v1, v2, v3, v4
