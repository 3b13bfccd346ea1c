"""Algorithms 13 and 14: the low-pass that blends star tracker and gradiometer rates.

The two filters of the note add up to one, so with d = ω_S - ω_G the result is ω_G + F_S * d.
Frequencies are in cycles per sample.
"""

from functools import lru_cache
from math import ceil

import numpy as np
from scipy import fft

from goce_dask.numerics.jit import fast_kernel
from goce_dask.settings import goce

_TAIL = 1e-14  # what may be cut from the impulse response, as a share of the gain


def filter_length(crossing: float) -> int:
    """Eq. 75, made odd."""
    return round(10 / crossing) | 1


def reach(settings: goce.AngularRates) -> int:
    """Epochs to either side that one result depends on."""
    return edge(min(settings.crossing_frequencies), settings)


def edge(crossing: float, settings: goce.AngularRates) -> int:
    """Epochs from an end that get a short filter, or are blended."""
    return max(filter_length(crossing) // 2, 4 * settings.edge_epochs)


def gain(frequency: np.ndarray | float, crossing: np.ndarray | float, order: float) -> np.ndarray:
    """W_S = P_G / (P_G + P_S). `order` is the difference of the slopes."""
    return 1 / (1 + np.divide(frequency, crossing) ** order)


def design(length: int, crossing: float, order: float) -> np.ndarray:
    """Algorithm 13: F_S, centred."""
    return fft.fftshift(fft.irfft(gain(fft.rfftfreq(length), crossing, order), length))


@lru_cache(maxsize=32)
def _spectrum(crossing: float, order: float) -> tuple[int, np.ndarray]:
    length = filter_length(crossing)
    size = 1 << (4 * length).bit_length()
    size //= 2 if size > 6 * length else 1
    return size, fft.rfft(design(length, crossing, order), size)


@lru_cache(maxsize=32)
def _impulse_response(crossing: float, order: float) -> np.ndarray | None:
    """One side of the endless filter, or None where it dies away too slowly to be wrapped."""
    length = filter_length(crossing)
    size = fft.next_fast_len(16 * length, real=True)
    response = fft.irfft(gain(fft.rfftfreq(size), crossing, order), size)[: size // 2]
    tail = np.cumsum(np.abs(response[::-1]))[::-1]
    kept = int(np.count_nonzero(tail > _TAIL))
    return response[:kept].copy() if kept < 4 * length else None


def low_pass(
    difference: np.ndarray, crossing: float, settings: goce.AngularRates, wanted: slice
) -> np.ndarray:
    """Algorithm 14: F_S * d on one axis of one segment. Only the `wanted` epochs are valid."""
    order = settings.star_tracker_slope - settings.gradiometer_slope
    n, half = len(difference), filter_length(crossing) // 2
    blended = min(settings.edge_epochs, n // 2)
    near = max(half, 4 * blended)
    result = np.zeros(n)
    at_start, at_end = wanted.start < near, wanted.stop > n - near
    # Blending an end needs its 2M epochs, wanted or not.
    first = 0 if at_start else min(wanted.start, n - 2 * blended * at_end)
    end = n if at_end else max(wanted.stop, 2 * blended * at_start)
    first, end = max(first, half), min(end, n - half)
    if first < end:
        result[first:end] = _convolve(
            difference[first - half : end + half], half, *_spectrum(crossing, order)
        )
    ends = [(result, difference)] * at_start + [(result[::-1], difference[::-1])] * at_end
    count = min(half, ceil(n / 2))
    for side, values in ends:
        side[:count] = _short_filters(values[: 2 * count - 1].copy(), crossing, order)
    for side, _ in ends if blended > 1 else ():
        _blend(side, blended)
    return result


def _convolve(values: np.ndarray, half: int, size: int, spectrum: np.ndarray) -> np.ndarray:
    """Steps 4-6, block by block, where the whole filter fits."""
    valid, stride = len(values) - 2 * half, size - 2 * half
    padded = np.zeros(ceil(valid / stride) * stride + 2 * half)
    padded[: len(values)] = values
    blocks = np.lib.stride_tricks.sliding_window_view(padded, size)[::stride]
    spectra = fft.rfft(blocks)
    spectra *= spectrum
    return fft.irfft(spectra, size, overwrite_x=True)[:, 2 * half :].ravel()[:valid]


def _short_filters(values: np.ndarray, crossing: float, order: float) -> np.ndarray:
    """Steps 7-11: epoch n, counted from 0, from the filter of length 2n + 1."""
    response = _impulse_response(crossing, order)
    if response is None:
        return np.array(
            [design(size, crossing, order) @ values[:size] for size in range(1, len(values) + 1, 2)]
        )
    # Each filter has gain 1, so taking out the first value only keeps the sums small.
    return values[0] + _wrapped(values - values[0], values[::-1] - values[0], response)


@fast_kernel
def _wrapped(values: np.ndarray, backwards: np.ndarray, response: np.ndarray) -> np.ndarray:
    """A filter of length L is the endless one wrapped with period L: run that over the repeated data."""
    result = np.empty((len(values) + 1) // 2)
    for n in range(len(result)):
        length = 2 * n + 1
        mirror = backwards[len(values) - length :]
        total = -response[0] * values[n]
        lag, place = 0, n
        while lag < len(response):
            run = min(length - place, len(response) - lag)
            weights, ahead, behind = response[lag:], values[place:], mirror[place:]
            for k in range(run):
                total += weights[k] * (ahead[k] + behind[k])
            lag, place = lag + run, 0
        result[n] = total
    return result


def _blend(filtered: np.ndarray, edge: int) -> None:
    """Steps 12-18: lead over to the line through epochs M + 1 to 2M, in place."""
    tau = np.arange(1, 2 * edge + 1) / (2 * edge)
    centred, known = tau - tau[edge:].mean(), filtered[edge : 2 * edge]
    line = known.mean() + centred * (centred[edge:] @ known) / (centred[edge:] @ centred[edge:])
    filtered[: 2 * edge] += (0.5 + 0.5 * np.cos(np.pi * tau)) * (line - filtered[: 2 * edge])
