"""Stationary noise, and the filter that makes an arc of it white.

The filter is the arc's cosine transform, divided by the noise's amplitude at each frequency. That is exact
for white noise and for a random walk, and needs no warm-up.
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from scipy import fft

_EDGES = np.concatenate([[0], np.geomspace(1e-6, 10, 141), [np.inf]])  # Hz, twenty bands a decade
_BROAD = np.array([3e-4, 1.8e-3, 5.6e-3, 0.014, 0.028, 0.063])  # Hz, the middles of the bands of one period
_FEWEST_TERMS = 60
_PRIOR_TERMS = 30  # that draw a thinly sampled band towards its period's level, and a period to the mean
_RANGE = 1e-10  # of the densities, so that noise-free residuals cannot give a singular weight


@dataclass(frozen=True, eq=False)
class Noise:
    """One-sided power spectral densities (frequency, column), joined by power laws and held outside."""

    frequencies: np.ndarray
    density: np.ndarray
    starts: np.ndarray | None = None
    """Of the periods that have a level of their own, in GPS nanoseconds."""
    ratios: np.ndarray | None = None
    """(period, broad band, column): each period's density over the mean one."""
    shares: np.ndarray | None = None
    """Of the data, in each period."""

    @classmethod
    def white(cls, sigmas: np.ndarray, step: float) -> "Noise":
        return cls(np.ones(1), np.atleast_2d(np.square(sigmas) * 2 * step))

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        """The densities (..., column) at frequencies of either sign."""
        wanted, known = np.log(np.maximum(np.abs(frequencies), 1e-300)), np.log(self.frequencies)
        return np.exp(
            np.stack([np.interp(wanted, known, np.log(column)) for column in self.density.T], axis=-1)
        )

    def gains(self, epochs: int, step: float, time: int | None = None) -> np.ndarray:
        """What each cosine coefficient is multiplied by, (coefficient, column), at a time or on average."""
        mean, broad = _mean_gains(self, epochs, step)
        if self.starts is None or self.ratios is None or self.shares is None:
            return mean
        if time is None:
            return mean * np.sqrt(broad @ np.tensordot(self.shares, 1 / self.ratios, 1))
        return mean * np.sqrt(broad @ (1 / self.ratios[self.period_of(time)]))

    def period_of(self, time: np.ndarray | int) -> np.ndarray:
        return np.maximum(np.searchsorted([0] if self.starts is None else self.starts, time, "right") - 1, 0)

    def in_band(self, time: np.ndarray) -> np.ndarray:
        """(time, column): how much the data weigh where the high degrees lie, against the mean noise."""
        if self.ratios is None:
            return np.ones((len(time), self.density.shape[1]))
        return 1 / self.ratios[self.period_of(time), -2]


@lru_cache(maxsize=16)
def _mean_gains(noise: Noise, epochs: int, step: float) -> tuple[np.ndarray, np.ndarray]:
    frequencies = np.arange(epochs) / (2 * epochs * step)
    return np.sqrt(2 * step / noise.at(frequencies)), _broad(frequencies)


@dataclass(frozen=True)
class NoiseSums:
    """The power of residuals in fixed bands, over any number of arcs. They add."""

    terms: np.ndarray
    frequency: np.ndarray
    power: np.ndarray
    periods: dict[int, np.ndarray] = field(default_factory=dict)
    """By each period's start: its terms and its power, (band, 1 + column)."""

    @classmethod
    def of(cls, residuals: np.ndarray, step: float, skipped: int, period: int = 0) -> "NoiseSums":
        """Of one arc's residuals (epoch, column), less the `skipped` terms that its parameters fit."""
        frequencies = np.arange(len(residuals))[skipped:] / (2 * len(residuals) * step)
        bands, size = np.searchsorted(_EDGES, frequencies, "right") - 1, len(_EDGES)
        power = 2 * step * fft.dct(residuals, axis=0, norm="ortho")[skipped:] ** 2
        sums = np.column_stack([np.bincount(bands, column, size) for column in power.T])
        terms = np.bincount(bands, minlength=size)
        return cls(
            terms, np.bincount(bands, frequencies, size), sums, {period: np.column_stack([terms, sums])}
        )

    def __add__(self, other: "NoiseSums") -> "NoiseSums":
        periods = self.periods | {
            start: sums + self.periods.get(start, 0) for start, sums in other.periods.items()
        }
        return NoiseSums(
            self.terms + other.terms, self.frequency + other.frequency, self.power + other.power, periods
        )

    def noise(self) -> Noise:
        """Neighbouring bands are pooled until each mean has enough terms."""
        firsts, held = [0], 0
        for band, terms in enumerate(self.terms.tolist()):
            if held >= _FEWEST_TERMS and self.terms[band:].sum() >= _FEWEST_TERMS:
                firsts.append(band)
                held = 0
            held += terms
        terms, frequency, power = (
            np.add.reduceat(sums, firsts) for sums in (self.terms, self.frequency, self.power)
        )
        density = power / terms[:, np.newaxis]
        mean = Noise(frequency / terms, np.maximum(density, np.maximum(_RANGE * density.max(axis=0), 1e-100)))
        if len(self.periods) < 2:
            return mean
        starts, each = (
            np.array(sorted(self.periods)),
            np.array([it for _, it in sorted(self.periods.items())]),
        )
        middles = self.frequency / np.maximum(self.terms, 1)
        relative, broad = each[..., 1:] / mean.at(middles), _broad(middles).T
        counts, sums = broad @ each[..., :1], broad @ relative
        held = counts.sum(axis=1, keepdims=True)
        level = np.maximum(sums.sum(axis=1, keepdims=True) / held, _RANGE) ** np.minimum(
            held / _PRIOR_TERMS, 1
        )
        ratios = level * np.maximum(sums / np.maximum(counts, 1) / level, _RANGE) ** (
            counts / (counts + _PRIOR_TERMS)
        )
        return replace(mean, starts=starts, ratios=ratios, shares=counts.sum(axis=(1, 2)) / counts.sum())


def _broad(frequencies: np.ndarray) -> np.ndarray:
    """(frequency, broad band): the weights of linear interpolation in the logarithm."""
    wanted = np.log(np.maximum(frequencies, 1e-9))
    return np.column_stack([np.interp(wanted, np.log(_BROAD), unit) for unit in np.eye(len(_BROAD))])
