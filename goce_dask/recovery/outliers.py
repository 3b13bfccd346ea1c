"""Outliers that carry no flag: found in an arc's whitened residuals, and given no weight.

Each gets an unknown offset of its own, which is estimated and taken off. The weights for this come from the
arc's own spectrum. So signal that is not yet fitted counts as noise, and is not taken for an outlier.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from goce_dask.numerics.medians import widen

_ROUNDS, _FEWEST, _MOST_SHARE = 8, 64, 0.1
_ENDS = 8  # epochs at which the mirrored arc has a kink
_APART = 7  # epochs within which only the largest is taken in one round
_RANGE = 1e-8
_AROUND = 100
REACH = _AROUND + 4
"""Epochs to either side that `spikes` looks at."""


def offsets(values: np.ndarray, sigmas: float, least: float) -> np.ndarray | None:
    """What to take off one column of an arc, or None. An outlier is `sigmas` σ off, and at least `least`."""
    size = len(values)
    if size < _FEWEST:
        return None
    spectrum = cleaned = fft.dct(values, norm="ortho")
    rows, found = np.empty(0, np.int64), None
    for _ in range(_ROUNDS):
        weights = _weights(cleaned)
        pulls = fft.idct(weights * spectrum, norm="ortho")  # each epoch's offset over its variance
        if len(rows):
            found, cleaned = _fitted(spectrum, weights, pulls, rows)
            pulls = fft.idct(weights * cleaned, norm="ortho")
        pulls = np.abs(pulls)
        limit = max(sigmas * 1.4826 * np.median(pulls[:: size // 1500 + 1]), least * weights.mean())
        if pulls.max() <= limit or len(rows) > _MOST_SHARE * size:
            break
        new = (pulls > limit) & (pulls == ndimage.maximum_filter1d(pulls, 2 * _APART + 1))
        for end in slice(_ENDS), slice(-_ENDS, None):
            new[end] &= pulls[end] > weights.mean() * 4 * np.abs(np.diff(values)).mean()
        if not new.any():
            break
        rows = np.union1d(rows, np.flatnonzero(new))
        found, cleaned = _fitted(spectrum, weights, fft.idct(weights * spectrum, norm="ortho"), rows)
    if found is not None and (slight := np.abs(found[rows]) * weights.mean() < limit / 2).any():
        # Those were only the echo of a larger one.
        return _fitted(spectrum, weights, fft.idct(weights * spectrum, norm="ortho"), rows[~slight])[0]
    return found


def _fitted(
    spectrum: np.ndarray, weights: np.ndarray, pulls: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets at these rows, and the spectrum without them."""
    lags, found = fft.irfft(np.append(weights, 0.0)), np.zeros(len(spectrum))
    # The weight matrix of a cosine transform is a Toeplitz matrix plus a Hankel matrix.
    normal = lags[np.abs(rows[:, np.newaxis] - rows)] + lags[rows[:, np.newaxis] + rows + 1]
    found[rows] = np.linalg.solve(normal, pulls[rows])
    return found, spectrum - fft.dct(found, norm="ortho")


@lru_cache(maxsize=8)
def _bands(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The first term of each band, and their number. Bands are narrow where spectra are steep."""
    starts = np.minimum(np.geomspace(4, size, 24)[:-1], size - 32).astype(int) // 8 * 8
    starts = np.union1d(starts[starts < size // 24], np.arange(0, size - 31, max(size // 24, 32)))
    return starts, np.diff(starts, append=size)


def _weights(spectrum: np.ndarray) -> np.ndarray:
    """One over the mean power in each band. The lowest terms get none."""
    starts, counts = _bands(len(spectrum))
    power = np.add.reduceat(spectrum**2, starts) / counts
    levels = np.log(np.maximum(power, max(_RANGE * power[1:].max(), 1e-200)))
    weights = np.exp(-np.interp(np.arange(len(spectrum)), starts + (counts - 1) / 2, levels))
    weights[:2] = 0
    return weights


def spikes(values: np.ndarray, sigmas: float, least: float) -> np.ndarray:
    """The rows of evenly sampled (n, column) gradients that stand out from their neighbours.

    The low-pass that thins fast data would smear such a row over many, so it is looked for before.
    """
    found = np.zeros(len(values), bool)
    for column in values.T if len(values) > _FEWEST else ():
        rough = np.abs(np.diff(column, 4)) / 6
        limits = np.maximum(sigmas * ndimage.uniform_filter1d(rough, 2 * _AROUND + 1), least)
        for row in np.flatnonzero(rough > limits).tolist():
            usual = 1.4826 * np.median(rough[max(row - _AROUND, 0) : row + _AROUND + 1])
            found[row + 2] |= rough[row] > 1.4 * sigmas * usual
    return widen(found, 1)
