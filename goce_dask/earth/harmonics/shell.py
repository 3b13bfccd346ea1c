"""Sums of solid harmonics in a thin shell, at a cost per point that does not depend on the degree.

The series are synthesised once on a grid of twice the density that their degree needs, as a few Chebyshev
terms in radius. Continued over the poles they are periodic in both angles, so a non-uniform FFT applies:
each frequency is divided by the transform of a short kernel, and a point is an 8 × 8 weighted sum.
The grid has single precision, since memory bandwidth sets the pace. Values are good to 1e-7 of the largest.
Series are as in `synthesis`, and lengths are in reference radii.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial
from scipy import fft

from goce_dask.numerics.jit import fast_inline, fast_kernel

WIDTH = 8
_RINGS = 32  # that are transformed at a time


def _kernel(x: np.ndarray) -> np.ndarray:
    """The exponential of a semicircle, with x in cells."""
    return np.exp(2.3 * WIDTH * (np.sqrt(np.maximum(1 - (2 * x / WIDTH) ** 2, 0)) - 1))


_NODES = chebyshev.chebpts1(40)
_WEIGHTS = polynomial.polyfit(_NODES, _kernel(_NODES[:, np.newaxis] / 2 + 3.5 - np.arange(WIDTH)), 11)[
    ::-1
].copy()
"""(power, cell), highest first: each cell's weight as a polynomial in the point's place, from -1 to 1."""


@dataclass(frozen=True)
class Shell:
    """The grid for `count` series up to `max_degree`, between two radii."""

    max_degree: int
    count: int
    inner: float
    outer: float

    @cached_property
    def _radial(self) -> np.ndarray:
        """(degree, term): the Chebyshev series of r^-(n+1). Weak high degrees need fewer digits."""
        middle, half = (self.outer + self.inner) / 2, (self.outer - self.inner) / 2
        tolerance, spread = (
            min(2e-7 * self.inner**self.max_degree, 3e-5),
            (self.max_degree + 3) * half / middle,
        )
        terms = next(k for k in range(4, 99) if 2 * (spread / 2) ** k / math.factorial(k) < tolerance)
        x = chebyshev.chebpts1(terms)
        powers = (middle + half * x[:, np.newaxis]) ** -np.arange(1.0, self.max_degree + 2)
        return chebyshev.chebfit(x, powers, terms - 1).T.copy()

    @cached_property
    def _cells(self) -> int:
        """Around a parallel, and around a whole meridian."""
        return 2 * fft.next_fast_len(max(2 * self.max_degree + 1, WIDTH), real=True)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Rings and columns, each with the kernel's margin, and values in a cell."""
        return self._cells // 2 + WIDTH, self._cells + WIDTH, self._radial.shape[1] * self.count

    @cached_property
    def _gains(self) -> np.ndarray:
        """One over the kernel's transform, at each frequency."""
        x, weights = legendre.leggauss(100)
        x, frequencies = x * WIDTH / 2, 2 * np.pi / self._cells * np.arange(self.max_degree + 1)
        return 2 / WIDTH / (np.cos(np.outer(frequencies, x)) @ (weights * _kernel(x)))

    @cached_property
    def _colatitudes(self) -> np.ndarray:
        return (np.arange(self.max_degree + 1) + 0.5) * np.pi / (self.max_degree + 1)

    @cached_property
    def _refinement(self) -> list[np.ndarray]:
        """From `_colatitudes` to the rings: even orders as cosine series, and odd ones as sine series."""
        k, rings = np.arange(self.max_degree + 1), (np.arange(self.shape[0]) - 3) * 2 * np.pi / self._cells
        factors = self._gains * np.where(k, 2, 1) / len(k)
        return [
            wave(np.outer(rings, k)) * factors @ wave(np.outer(k, self._colatitudes))
            for wave in (np.cos, np.sin)
        ]

    def synthesize(self, series: np.ndarray) -> np.ndarray:
        """The grid of series (count, n, m)."""
        size, (rings, _, width) = self.max_degree + 1, self.shape
        coarse, grid = np.empty((size, size, 2 * width)), np.empty(self.shape, np.float32)
        for m in range(size):
            terms = (
                self._radial[m:, :, np.newaxis]
                * series[:, m:, m].T[:, np.newaxis]
                * (self._gains[m] / (1 + (m > 0)))
            )
            columns = np.ascontiguousarray(terms.reshape(size - m, width)).view(float)
            np.matmul(_legendre(m, self.max_degree, self._colatitudes).T, columns, out=coarse[m])
        for first in range(0, rings, _RINGS):
            part = slice(first, min(first + _RINGS, rings))
            spectrum = np.zeros((part.stop - first, self._cells // 2 + 1, 2 * width), np.float32)
            for parity, matrix in enumerate(self._refinement):
                spectrum[:, parity:size:2] = (matrix[part] @ coarse[parity::2]).swapaxes(0, 1)
            grid[part, 3 : 3 - WIDTH] = fft.irfft(spectrum.view(np.complex64), axis=1, norm="forward")
        grid[:, :3], grid[:, 3 - WIDTH :] = grid[:, -WIDTH : 3 - WIDTH], grid[:, 3:WIDTH]
        return grid

    def analyse(self, grid: np.ndarray) -> np.ndarray:
        """The adjoint of `synthesize`. It overwrites the grid."""
        size, (rings, _, width) = self.max_degree + 1, self.shape
        grid[:, -WIDTH : 3 - WIDTH] += grid[:, :3]
        grid[:, 3:WIDTH] += grid[:, 3 - WIDTH :]
        spectra = np.empty((size, rings, 2 * width), np.float32)
        for first in range(0, rings, _RINGS):
            part = slice(first, first + _RINGS)
            spectra[:, part] = (
                fft.rfft(grid[part, 3 : 3 - WIDTH], axis=1)[:, :size].view(np.float32).swapaxes(0, 1)
            )
        series = np.zeros((self.count, size, size), complex)
        for m in range(size):
            sums = _legendre(m, self.max_degree, self._colatitudes) @ (self._refinement[m % 2].T @ spectra[m])
            terms = sums.view(complex).reshape(size - m, -1, self.count)
            series[:, m:, m] = np.einsum("nk,nkc->cn", self._radial[m:] * self._gains[m], terms)
        return series

    def interpolate(self, grid: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The series' values (n, count) at points (n, 3) within the shell."""
        values = np.empty((len(points), self.count))
        _interpolate(grid.reshape(-1), self.shape, self.inner, self.outer, points, values)
        return values

    def spread(self, grid: np.ndarray, points: np.ndarray, values: np.ndarray) -> None:
        """The adjoint of `interpolate`, added to the grid."""
        _spread(grid.reshape(-1), self.shape, self.inner, self.outer, points, np.ascontiguousarray(values))


@fast_kernel
def _legendre(m: int, max_degree: int, colatitudes: np.ndarray) -> np.ndarray:
    """P̄_nm as (n - m, colatitude). What underflows is negligible below degree 1,500."""
    table, cosines, factor = np.empty((max_degree + 1 - m, len(colatitudes))), np.cos(colatitudes), 1.0
    for k in range(1, m + 1):
        factor *= math.sqrt((2 * k + 1) / (2 * k) * (2 if k == 1 else 1))
    for j in range(len(cosines)):
        value = factor * math.sin(colatitudes[j]) ** m
        table[0, j] = value if value > 1e-200 else 0.0
    last = np.inf
    for i in range(1, len(table)):
        w = math.sqrt((2 * (m + i) + 1) * (2 * (m + i) - 1) / ((2 * m + i) * i))
        row, one, two, ratio = table[i], table[i - 1], table[max(i - 2, 0)], w / last
        for j in range(len(cosines)):
            row[j] = w * cosines[j] * one[j] - ratio * two[j]
        last = w
    return table


@fast_inline
def _place(
    points: np.ndarray, n: int, shape: tuple[int, int, int], inner: float, outer: float, w: np.ndarray
) -> int:
    """Where a point's cells start. The rows of `w` get the weights of rings, columns and radial terms."""
    x, y, z, cells = points[n, 0], points[n, 1], points[n, 2], shape[1] - WIDTH
    axial = math.sqrt(x * x + y * y)
    down, along = math.atan2(axial, z) * (cells / (2 * np.pi)), math.atan2(y, x) * (cells / (2 * np.pi))
    along += cells * (along < 0.0)
    ring, column = min(int(down), cells // 2 - 1), min(int(along), cells - 1)
    u, v = 2.0 * (down - ring) - 1.0, 2.0 * (along - column) - 1.0
    for i in range(WIDTH):
        a, b = 0.0, 0.0
        for power in range(12):
            a, b = a * u + _WEIGHTS[power, i], b * v + _WEIGHTS[power, i]
        w[0, i], w[1, i] = a, b
    w[2, 0], w[2, 1] = 1.0, (2.0 * math.sqrt(axial * axial + z * z) - inner - outer) / (outer - inner)
    for k in range(2, w.shape[1]):
        w[2, k] = 2.0 * w[2, 1] * w[2, k - 1] - w[2, k - 2]
    return (ring * shape[1] + column) * shape[2]


@fast_inline
def _combine(source: np.ndarray, at: int, stride: int, w: np.ndarray, row: int, target: np.ndarray) -> None:
    """Eight weighted runs of the source, each as long as the target."""
    a, s = np.uint64(at), np.uint64(stride)
    b, c, d, e = a + s, a + s + s, a + s + s + s, a + s + s + s + s
    f, g, h = e + s, e + s + s, e + s + s + s
    w0, w1, w2, w3 = w[row, 0], w[row, 1], w[row, 2], w[row, 3]
    w4, w5, w6, w7 = w[row, 4], w[row, 5], w[row, 6], w[row, 7]
    for i in range(np.uint64(len(target))):
        near = w0 * source[a + i] + w1 * source[b + i] + w2 * source[c + i] + w3 * source[d + i]
        target[i] = near + w4 * source[e + i] + w5 * source[f + i] + w6 * source[g + i] + w7 * source[h + i]


@fast_kernel
def _interpolate(
    grid: np.ndarray,
    shape: tuple[int, int, int],
    inner: float,
    outer: float,
    points: np.ndarray,
    values: np.ndarray,
) -> None:
    width, count = shape[2], values.shape[1]
    w = np.empty((3, max(width // count, WIDTH)), np.float32)
    row, cell = np.empty(WIDTH * width, np.float32), np.empty(width, np.float32)
    for n in range(len(points)):
        _combine(grid, _place(points, n, shape, inner, outer, w), shape[1] * width, w, 0, row)
        _combine(row, 0, width, w, 1, cell)
        for c in range(count):
            total = 0.0
            for k in range(width // count):
                total += w[2, k] * cell[np.uint64(k * count + c)]
            values[n, c] = total


@fast_kernel
def _spread(
    grid: np.ndarray,
    shape: tuple[int, int, int],
    inner: float,
    outer: float,
    points: np.ndarray,
    values: np.ndarray,
) -> None:
    width, count = shape[2], values.shape[1]
    w = np.empty((3, max(width // count, WIDTH)), np.float32)
    row, cell = np.empty(WIDTH * width, np.float32), np.empty(width, np.float32)
    for n in range(len(points)):
        start = _place(points, n, shape, inner, outer, w)
        for k in range(width // count):
            for c in range(count):
                cell[np.uint64(k * count + c)] = w[2, k] * values[n, c]
        for j in range(WIDTH):
            at, weight = np.uint64(j * width), w[1, j]
            for i in range(np.uint64(width)):
                row[at + i] = weight * cell[i]
        for j in range(WIDTH):
            at, weight = np.uint64(start + j * shape[1] * width), w[0, j]
            for i in range(np.uint64(len(row))):
                grid[at + i] += weight * row[i]
