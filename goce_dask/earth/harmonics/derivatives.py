"""Cartesian derivatives of a series of solid harmonics, taken on its coefficients.

The derivative of an exterior solid harmonic along x, y or z is a sum of at most two harmonics of the next
degree (Cunningham 1970). So each component of the acceleration or the tensor is an ordinary series, one or
two degrees longer, and as regular at the poles as the potential. Series are as in `synthesis`.
"""

from functools import lru_cache

import numpy as np

ACCELERATION = ("x", "y", "z")
TENSOR = ("xx", "yy", "xy", "xz", "yz")
"""zz follows from Laplace's equation."""


@lru_cache(maxsize=8)
def _factors(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What a term gives to the next degree: orders m + 1 and m - 1 under d/dx, and m under d/dz."""
    n, m = np.ogrid[:size, :size]
    ratio = np.tri(size) * (2 * n + 1) / (2 * n + 3)
    up = -0.5 * np.sqrt(ratio * (n + m + 1) * (n + m + 2) * np.where(m == 0, 2, 1))
    down = 0.5 * np.sqrt(ratio * (n - m + 1) * (n - m + 2) * np.where(m == 1, 2, 1))
    return up, down[:, 1:], -np.sqrt(ratio * (n + m + 1) * (n - m + 1))


def differentiate(series: np.ndarray, axes: str) -> np.ndarray:
    """The series (..., n, m) of the derivative along each of `axes` in turn, per reference radius."""
    for axis in axes:
        size = series.shape[-1]
        up, down, level = _factors(size)
        result = np.zeros((*series.shape[:-2], size + 1, size + 1), complex)
        if axis == "z":
            result[..., 1:, :-1] = level * series
        else:
            turn = 1j if axis == "y" else 1
            result[..., 1:, 1:] = up * series / turn
            result[..., 1:, :-2] += down * series[..., 1:] * turn
        result[..., 0].imag = 0  # order 0 has no sine term
        series = result
    return series


def differentiate_adjoint(series: np.ndarray, axes: str) -> np.ndarray:
    """The transpose of `differentiate`, as a map of the real numbers C and S."""
    for axis in reversed(axes):
        up, down, level = _factors(series.shape[-1] - 1)
        if axis == "z":
            result = level * series[..., 1:, :-1]
        else:
            turn = 1j if axis == "y" else 1
            result = up * series[..., 1:, 1:] * turn
            result[..., 1:] += down * series[..., 1:, :-2] / turn
        result[..., 0].imag = 0
        series = result
    return series
