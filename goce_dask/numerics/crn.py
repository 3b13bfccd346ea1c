"""The CRN filter, a rectangle convolved with itself, and its two derivatives (the ATBD's Appendix B)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goce_dask.numerics.jit import fast_kernel


@dataclass(frozen=True)
class Crn:
    """`span` is in seconds and must hold an odd number of samples; frequencies are in Hz."""

    span: float = 70.7
    bandwidth: float = 0.1
    convolutions: int = 7
    rate: float = 10.0
    unit_gain_at: float = 0.37e-3
    keep_quadratic: bool = False
    """Take the window's least-squares quadratic off before filtering, and add it back."""

    @property
    def half(self) -> int:
        """Samples to either side."""
        return round(self.span * self.rate) // 2

    @cached_property
    def weights(self) -> np.ndarray:
        """(3, 2 half + 1): F and its first and second derivative, for lags from -half to half."""
        k, size, bins = (
            np.arange(-self.half, self.half + 1),
            2 * self.half + 1,
            round(self.bandwidth * self.span),
        )
        apart = k[:, np.newaxis] - np.arange(-bins, bins + 1)
        ratio = np.sinc(apart / self.convolutions) / np.sinc(apart / size)
        response, omega = (ratio**self.convolutions).sum(axis=1), 2 * np.pi * k * self.rate / size
        angle = 2 * np.pi * (np.outer(k, k) % size) / size
        cos, sin = np.cos(angle), np.sin(angle)
        weights = np.array([cos @ response, sin @ (-omega * response), cos @ (-(omega**2) * response)])
        weights /= np.cos(2 * np.pi * self.unit_gain_at * k / self.rate) @ weights[0]
        if self.keep_quadratic:  # the fit is linear in the samples, so it folds into the weights
            powers = np.vander(-k / self.rate, 3, increasing=True)
            weights += (np.diag([1.0, 1.0, 2.0]) - weights @ powers) @ np.linalg.pinv(powers)
        return weights

    def gain(self, frequency: float) -> float:
        lags = np.arange(-self.half, self.half + 1) / self.rate
        return float(np.cos(2 * np.pi * frequency * lags) @ self.weights[0])

    def apply(self, values: np.ndarray, centres: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Evenly spaced values, filtered at the rows `centres`; NaN where the window is not complete.

        The value at the centre is taken off first and added back, so that a bias passes unchanged.
        """
        result, taps = np.full(len(centres), np.nan), self.weights[derivative, ::-1].copy()
        _apply(
            np.ascontiguousarray(values, float), np.asarray(centres, np.int64), taps, derivative == 0, result
        )
        return result


@fast_kernel
def _apply(
    values: np.ndarray, centres: np.ndarray, taps: np.ndarray, restore: bool, result: np.ndarray
) -> None:
    half = len(taps) // 2
    for n in range(len(centres)):
        if half <= centres[n] < len(values) - half:
            window, base, total = values[centres[n] - half : centres[n] + half + 1], values[centres[n]], 0.0
            for i in range(len(taps)):
                total += taps[i] * (window[i] - base)
            result[n] = total + base if restore else total
