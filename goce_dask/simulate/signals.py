"""Random numbers, coloured noise and sums of sinusoids, each a pure function of the sample number.

All are made in fixed blocks and cut to the samples asked for, so every cut gives the same bits.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.jit import kernel

BLOCK = 4096
PIECE = 4 * BLOCK
"""Samples to make at a time: few enough for the processor's cache, and a whole number of every block."""
_WAVE_BLOCK = 256
_SUMS_BLOCK = 256
_MEMORY = (1 - 1 / 16) ** np.arange(160)[::-1]  # the random walk forgets over 16 blocks


@dataclass(frozen=True)
class Samples:
    """Samples `first` to `end` of a clock that ticks at `offset + number * step` nanoseconds of the run."""

    offset: int
    step: int
    first: int
    end: int

    def __len__(self) -> int:
        return self.end - self.first

    def cut(self, first: int, end: int) -> "Samples":
        return replace(self, first=first, end=end)

    @property
    def nanoseconds(self) -> np.ndarray:
        return self.offset + self.step * np.arange(self.first, self.end)

    @property
    def seconds(self) -> np.ndarray:
        return self.nanoseconds / SECOND


def generator(seed: int, name: str, counter: int = 0) -> np.random.Generator:
    """An independent stream for each seed, name and counter."""
    key = (zlib.crc32(name.encode()), counter % 2**32)
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def from_blocks(make: Callable[[int], np.ndarray], first: int, end: int, size: int) -> np.ndarray:
    numbers = range(first // size, (end - 1) // size + 1)
    parts = [make(b)[max(first - b * size, 0) : end - b * size] for b in numbers]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def normal(seed: int, name: str, first: int, end: int, channels: int, size: int = PIECE) -> np.ndarray:
    """Rows `first` to `end` of an endless table of standard normal numbers."""
    return from_blocks(lambda b: generator(seed, name, b).standard_normal((size, channels)), first, end, size)


def uniform(seed: int, name: str, first: int, end: int) -> np.ndarray:
    """Entries `first` to `end` of an endless list of numbers between 0 and 1."""
    return from_blocks(lambda b: generator(seed, name, b).random(PIECE), first, end, PIECE)


def coloured(seed: int, name: str, samples: Samples, levels: np.ndarray, corner: float) -> np.ndarray:
    """Noise (sample, channel) with the one-sided amplitude density `levels * sqrt(1 + (corner / f)²)`.

    It is white noise plus its own running sum. The sum over each block is drawn first, from a much shorter
    table, so the running sum at a block's start is known without the samples before it.
    """
    step, channels = samples.step / SECOND, len(levels)
    oldest = samples.first // BLOCK - len(_MEMORY)
    sums = np.sqrt(BLOCK) * normal(
        seed, f"{name} sums", oldest, samples.end // BLOCK + 1, channels, _SUMS_BLOCK
    )

    def walk(block: int) -> np.ndarray:
        return (sums[block - oldest - len(_MEMORY) : block - oldest] * _MEMORY[:, None]).sum(axis=0)

    def make(block: int) -> np.ndarray:
        values = generator(seed, name, block).standard_normal((BLOCK, channels))
        scale, gain = levels / np.sqrt(2 * step), 2 * np.pi * corner * step
        _colour(values, sums[block - oldest], walk(block), walk(block + 1), scale, gain)
        return values

    return from_blocks(make, samples.first, samples.end, BLOCK)


@kernel
def _colour(
    values: np.ndarray, total: np.ndarray, start: np.ndarray, stop: np.ndarray, scale: np.ndarray, gain: float
) -> None:
    count, channels = values.shape
    shift, walk = total.copy(), start.copy()
    for n in range(count):
        for c in range(channels):
            shift[c] -= values[n, c]
    for n in range(count):
        for c in range(channels):
            white = values[n, c] + shift[c] / count
            # Half a step of the sum is in quadrature with the sample, so that their powers add.
            values[n, c] = scale[c] * (white + gain * (walk[c] + white / 2))
            walk[c] += white + (stop[c] - start[c] - total[c]) / count


@dataclass(frozen=True, eq=False)
class Waves:
    """Channels of the form `mean + slope t + Σ amplitude sin(2π frequency t + phase)`."""

    mean: np.ndarray
    slope: np.ndarray
    lines: np.ndarray
    """One row per sinusoid: channel, frequency, amplitude, phase."""

    def at(self, samples: Samples, derivative: int = 0) -> np.ndarray:
        """The values (channel, sample), or their first or second derivative."""
        channel, frequency, amplitude, phase = self.lines.T
        speed = 2 * np.pi * frequency
        blocks = np.arange(samples.first // _WAVE_BLOCK, (samples.end - 1) // _WAVE_BLOCK + 1)
        terms = [self.mean, self.slope, 0 * self.slope, 0 * self.slope]
        values = np.empty((len(self.mean), len(blocks) * _WAVE_BLOCK))
        _add_waves(
            values,
            (samples.offset + blocks * _WAVE_BLOCK * samples.step) / SECOND,
            samples.step / SECOND,
            np.array(terms[derivative : derivative + 2]),
            channel.astype(np.int64),
            np.array([speed, amplitude * speed**derivative, phase + derivative * np.pi / 2]),
            _turns(self, samples.step),
        )
        skip = samples.first % _WAVE_BLOCK
        return np.ascontiguousarray(values[:, skip : skip + len(samples)])


@lru_cache(maxsize=32)
def _turns(waves: Waves, step: int) -> np.ndarray:
    angle = 2 * np.pi * np.outer(waves.lines[:, 1], np.arange(_WAVE_BLOCK) * step / SECOND)
    return np.array([np.cos(angle), np.sin(angle)])


@kernel
def _add_waves(
    values: np.ndarray,
    starts: np.ndarray,
    step: float,
    trend: np.ndarray,
    channel: np.ndarray,
    lines: np.ndarray,
    turns: np.ndarray,
) -> None:
    """One sine and cosine per line and block; the addition theorem gives the rest."""
    sums = np.empty((len(values), _WAVE_BLOCK))
    for b in range(len(starts)):
        for c in range(len(values)):
            for j in range(_WAVE_BLOCK):
                sums[c, j] = 0.0
        for k in range(len(channel)):
            angle = lines[0, k] * starts[b] + lines[2, k]
            sine, cosine = lines[1, k] * np.sin(angle), lines[1, k] * np.cos(angle)
            row, cosines, sines = sums[channel[k]], turns[0, k], turns[1, k]
            for j in range(_WAVE_BLOCK):
                row[j] += sine * cosines[j] + cosine * sines[j]
        for c in range(len(values)):
            row, mean, slope, start = values[c, b * _WAVE_BLOCK :], trend[0, c], trend[1, c], starts[b]
            for j in range(_WAVE_BLOCK):
                row[j] = sums[c, j] + (mean + slope * (start + j * step))
