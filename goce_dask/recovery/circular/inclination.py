"""Inclination functions by FFT along a great circle (A.2.2), and the transfer coefficients of Table 2.2.

On a circular orbit P̄_nm e^(imλ) = φ Σ_k F̄_nmk e^(i(ku + mΛ)), with φ = 1 for even n - m and -i for odd.
Its derivative along the orbit's normal is the same sum with i F̄*_nmk.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import cos, sin, sqrt

import numpy as np
from scipy import fft

from goce_dask.recovery.observations import Quantity


@dataclass(frozen=True)
class InclinationFunctions:
    """Of one order and one parity of the degree. Only every second k has a term."""

    order: int
    degrees: np.ndarray
    k: np.ndarray
    values: np.ndarray
    """F̄, (degree, k)."""
    cross_k: np.ndarray
    cross_values: np.ndarray
    """F̄*, (degree, cross_k)."""

    def transfer(self, quantity: Quantity, column: int) -> tuple[np.ndarray, complex, np.ndarray]:
        """k, a phase, and real factors (degree, k) from C - iS to lumped coefficients, on the unit sphere.

        x points along the track, y along the orbit's normal and z up.
        """
        n, k, phase = self.degrees[:, np.newaxis], self.k, -1j if (self.degrees[0] - self.order) % 2 else 1
        match "potential" if quantity == "potential" else ("xx", "yy", "zz", "xy", "xz", "yz")[column]:
            case "potential":
                return k, phase, self.values
            case "xx":
                return k, phase, -(k**2 + n + 1) * self.values
            case "yy":
                return k, phase, (k**2 - (n + 1) ** 2) * self.values
            case "zz":
                return k, phase, (n + 1) * (n + 2) * self.values
            case "xz":
                return k, 1j * phase, -k * (n + 2) * self.values
            case "xy":
                return self.cross_k, phase, -self.cross_k * self.cross_values
            case _:
                return self.cross_k, 1j * phase, -(n + 2) * self.cross_values


@lru_cache(maxsize=2)
def inclination_functions(
    min_degree: int, max_degree: int, inclination: float
) -> tuple[InclinationFunctions, ...]:
    """Order by order. The inclination is in radians."""
    size = fft.next_fast_len(2 * max_degree + 1)
    u, every_k = 2 * np.pi * np.arange(size) / size, np.arange(-max_degree, max_degree + 1)
    across, z = np.cos(u) + 1j * cos(inclination) * np.sin(u), sin(inclination) * np.sin(u)
    # Each row holds a harmonic and its derivative along the normal, which the same recursion carries.
    sectorial, found = np.array([np.ones(size), np.zeros(size)], complex), []
    for m in range(max_degree + 1):
        rows = np.zeros((max_degree + 2 - m, 2, size), complex)
        rows[1], last = sectorial, 1.0
        for i, n in enumerate(range(m + 1, max_degree + 1), 2):
            factor = sqrt((4 * n * n - 1) / (n * n - m * m))
            rows[i] = factor * z * rows[i - 1] - factor / last * rows[i - 2]
            rows[i, 1] += factor * cos(inclination) * rows[i - 1, 0]
            last = factor
        spectra, lowest = fft.fft(rows[1:], norm="forward"), max(m, min_degree)
        for first in range(lowest, min(lowest + 2, max_degree + 1)):
            own = spectra[first - m :: 2] * (1j if (first - m) % 2 else 1)
            k, cross_k = every_k[(every_k - first) % 2 == 0], every_k[(every_k - first) % 2 == 1]
            values, cross = own[:, 0].real[:, k], own[:, 1].imag[:, cross_k]
            found.append(
                InclinationFunctions(m, np.arange(first, max_degree + 1, 2), k, values, cross_k, cross)
            )
        turned = across * sectorial
        turned[1] -= 1j * sin(inclination) * sectorial[0]
        sectorial = turned * sqrt((2 * m + 3) / (2 * m + 2) * (1 if m else 2))
    return tuple(found)
