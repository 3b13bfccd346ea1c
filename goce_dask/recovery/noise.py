"""Stationary noise, and the filter that makes an arc of it white.

The filter is the arc's cosine transform, divided by the noise's amplitude at each frequency. That is exact
for white noise and for a random walk, and needs no warm-up.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

_EDGES = np.concatenate([[0], np.geomspace(1e-6, 10, 141), [np.inf]])  # Hz, twenty bands a decade
_FEWEST_TERMS = 60
_RANGE = 1e-10  # of the densities, so that noise-free residuals cannot give a singular weight


@dataclass(frozen=True)
class Noise:
    """One-sided power spectral densities (frequency, column), joined by power laws and held outside."""

    frequencies: np.ndarray
    density: np.ndarray

    @classmethod
    def white(cls, sigmas: np.ndarray, step: float) -> "Noise":
        return cls(np.ones(1), np.atleast_2d(np.square(sigmas) * 2 * step))

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        """The densities (..., column) at frequencies of either sign."""
        wanted, known = np.log(np.maximum(np.abs(frequencies), 1e-300)), np.log(self.frequencies)
        return np.exp(
            np.stack([np.interp(wanted, known, np.log(column)) for column in self.density.T], axis=-1)
        )

    def gains(self, epochs: int, step: float) -> np.ndarray:
        """What each cosine coefficient is multiplied by, (coefficient, column)."""
        return np.sqrt(2 * step / self.at(np.arange(epochs) / (2 * epochs * step)))


@dataclass(frozen=True)
class NoiseSums:
    """The power of residuals in fixed bands, over any number of arcs. They add."""

    terms: np.ndarray
    frequency: np.ndarray
    power: np.ndarray

    @classmethod
    def of(cls, residuals: np.ndarray, step: float, skipped: int) -> "NoiseSums":
        """Of one arc's residuals (epoch, column), less the `skipped` terms that its parameters fit."""
        frequencies = np.arange(len(residuals))[skipped:] / (2 * len(residuals) * step)
        bands, size = np.searchsorted(_EDGES, frequencies, "right") - 1, len(_EDGES)
        power = 2 * step * fft.dct(residuals, axis=0, norm="ortho")[skipped:] ** 2
        sums = np.column_stack([np.bincount(bands, column, size) for column in power.T])
        return cls(np.bincount(bands, minlength=size), np.bincount(bands, frequencies, size), sums)

    def __add__(self, other: "NoiseSums") -> "NoiseSums":
        return NoiseSums(self.terms + other.terms, self.frequency + other.frequency, self.power + other.power)

    def noise(self) -> Noise:
        """Neighbouring bands are pooled until each mean has enough terms."""
        starts, held = [0], 0
        for band, terms in enumerate(self.terms.tolist()):
            if held >= _FEWEST_TERMS and self.terms[band:].sum() >= _FEWEST_TERMS:
                starts.append(band)
                held = 0
            held += terms
        terms, frequency, power = (
            np.add.reduceat(sums, starts) for sums in (self.terms, self.frequency, self.power)
        )
        density = power / terms[:, np.newaxis]
        return Noise(frequency / terms, np.maximum(density, np.maximum(_RANGE * density.max(axis=0), 1e-100)))
