"""Where the accelerations are rougher than their own surroundings.

Two high-pass filters look at 24 *lanes*. A lane is a channel, or a pair of channels in which the
satellite's motion cancels. Real motion shows in all the channels that share it; a fault does not.
"""

import numpy as np

from goce_dask.numerics.jit import fast_kernel, kernel
from goce_dask.settings import Config

# Lane i is channel FIRST[i] plus a multiple of channel SECOND[i].
FIRST = np.array([*range(9), 1, 2, 5, *range(9, 18), 9, 10, 11])
SECOND = np.array([*range(9), 3, 6, 7, *range(12, 18), 9, 10, 11, 9, 10, 11])
SYMMETRIC, BETWEEN, DRAG = 9, 12, 21
"""The first lane of the gradients xy, xz, yz; of the common modes' differences; of the common mode itself."""
STILL = (0, 4, 8, *range(SYMMETRIC, DRAG))
"""The lanes in which motion does not show."""

SPREAD = 7
"""Epochs to either side that the filters see."""
_LANES, _BLOCK, _AROUND = 24, 64, 4
REACH = (_AROUND + 2) * _BLOCK + SPREAD
"""Epochs to either side that one result depends on."""

_GAINS = (1.62, 0.80)  # of the two filters, for white noise
_LEAK = 0.03  # the share of a motion that scale errors and centrifugal terms may put into a still lane


def factors(config: Config) -> np.ndarray:
    """The multiple of each lane's second channel."""
    x, y, z = config.gradiometer.arm_lengths
    return np.array([0.0] * 9 + [x / y, x / z, y / z] + [-1.0] * 9 + [0.0] * 3)


def find(
    time: np.ndarray, differential: np.ndarray, common: np.ndarray, config: Config, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each epoch of a segment, as bits: the lanes that are rough, and those that motion cannot explain.

    The modes are (n, 9) and finite. A segment too short to have a block is not rough.
    """
    rough, faulty = np.zeros(len(time), np.uint32), np.zeros(len(time), np.uint32)
    if len(time) >= _BLOCK + 2 * SPREAD:
        settings, multiples = config.screening, factors(config)
        starts = _starts(time, round((_BLOCK - 1) * step * 1e9))
        means, bounds = _measure(differential, common, multiples, starts)
        gross = np.broadcast_to(config.outliers.threshold, (3, 3)).ravel()[FIRST % 9]
        limits = _limits(means, settings.sigmas, settings.min_noise, gross)
        for block in np.flatnonzero((bounds > limits).any(axis=(1, 2))).tolist():
            _judge(differential, common, multiples, starts[block], limits[block], gross, rough, faulty)
    return rough, faulty


@kernel
def _starts(time: np.ndarray, duration: int) -> np.ndarray:
    """The first row of each block. Blocks lie on a grid of GPS time, so that chunks do not move them."""
    starts, count, row = np.empty(len(time) // 16 + 2, np.int64), 0, 0
    while row < len(time):
        starts[count], count = min(max(row, SPREAD), len(time) - _BLOCK - SPREAD), count + 1
        until, last = (time[row] // duration + 1) * duration, min(row + _BLOCK, len(time))
        row += 16 if row else 1
        while row < last and time[row] < until:
            row += 1
    return starts[:count]


@fast_kernel
def _filter(
    differential: np.ndarray,
    common: np.ndarray,
    multiples: np.ndarray,
    start: int,
    x: np.ndarray,
    result: np.ndarray,
) -> None:
    """One block's eighth differences, and fourth differences of means of three: (filter, lane, row)."""
    for i in range(_BLOCK + 2 * SPREAD):
        row = np.uint64(start - SPREAD + i)
        for c in range(9):
            x[c, i], x[9 + c, i] = differential[row, c], common[row, c]
    for lane in range(_LANES):
        a, b, multiple = np.uint64(FIRST[lane]), np.uint64(SECOND[lane]), multiples[lane]
        for i in range(_BLOCK + 2 * SPREAD + 2):
            x[18, i] = x[a, i] + multiple * x[b, i]
        for i in range(_BLOCK):
            one, two = x[18, i + 6] + x[18, i + 8], x[18, i + 5] + x[18, i + 9]
            three, four = x[18, i + 4] + x[18, i + 10], x[18, i + 3] + x[18, i + 11]
            far = x[18, i] + x[18, i + 1] + x[18, i + 2] + x[18, i + 12] + x[18, i + 13] + x[18, i + 14]
            result[0, lane, i] = x[18, i + 7] + (-56 * one + 28 * two - 8 * three + four) * (1 / 70)
            result[1, lane, i] = (6 * (x[18, i + 7] + one) - 4 * (two + three + four) + far) * (1 / 18)


@fast_kernel
def _measure(
    differential: np.ndarray, common: np.ndarray, multiples: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each block's mean magnitude, and a bound on its largest: the 8-norm, which vectorises."""
    means, bounds = np.empty((len(starts), 2, _LANES)), np.empty((len(starts), 2, _LANES))
    x, filtered = np.zeros((19, _BLOCK + 2 * SPREAD + 2)), np.empty((2, _LANES, _BLOCK))
    for block in range(len(starts)):
        _filter(differential, common, multiples, starts[block], x, filtered)
        for test in range(2):
            for lane in range(_LANES):
                total, powers = 0.0, 0.0
                for i in range(_BLOCK):
                    square = filtered[test, lane, i] * filtered[test, lane, i]
                    total += abs(filtered[test, lane, i])
                    powers += (square * square) * (square * square)
                means[block, test, lane], bounds[block, test, lane] = total / _BLOCK, powers
    return means, np.sqrt(np.sqrt(np.sqrt(bounds)))


@fast_kernel
def _limits(means: np.ndarray, sigmas: float, min_noise: float, gross: np.ndarray) -> np.ndarray:
    """So many times the local noise, which is the median over the blocks around."""
    count, size = len(means), 2 * _AROUND + 1
    flat, limits, near = means.reshape(count, -1), np.empty(means.shape), np.empty((size, 2 * _LANES))
    for block in range(count):
        first = max(min(block - _AROUND, count - size), 0)
        for k in range(size):
            for i in range(2 * _LANES):
                near[k, i] = flat[(first + k) % count, i]
        for done in range(_AROUND + 1):
            for k in range(size - 1 - done):
                for i in range(2 * _LANES):
                    a, b = near[k, i], near[k + 1, i]
                    near[k, i], near[k + 1, i] = a if a < b else b, b if a < b else a
        for test in range(2):
            for lane in range(_LANES):
                noise = max(1.2533 * near[_AROUND, test * _LANES + lane], _GAINS[test] * min_noise)
                limits[block, test, lane] = sigmas * noise
        for lane in range(9):
            limits[block, 0, lane] = min(limits[block, 0, lane], gross[lane])
    return limits


@fast_kernel
def _judge(
    differential: np.ndarray,
    common: np.ndarray,
    multiples: np.ndarray,
    start: int,
    limits: np.ndarray,
    gross: np.ndarray,
    rough: np.ndarray,
    faulty: np.ndarray,
) -> None:
    """Set the bits of one block."""
    x, filtered = np.zeros((19, _BLOCK + 2 * SPREAD + 2)), np.empty((2, _LANES, _BLOCK))
    _filter(differential, common, multiples, start, x, filtered)
    for test in range(2):
        values, limit, peaks = filtered[test], limits[test], np.zeros(_LANES)
        for lane in range(_LANES):
            for i in range(_BLOCK):
                peaks[lane] = max(peaks[lane], abs(values[lane, i]))
        motion, turning = 0.0, 0
        for axis in range(3):
            a, b, shared = FIRST[SYMMETRIC + axis], SECOND[SYMMETRIC + axis], 0.0
            for i in range(_BLOCK):
                shared -= values[a, i] * values[b, i]
            for own, other in ((a, b), (b, a)):
                power = 0.0
                for i in range(_BLOCK):
                    power += values[own, i] * values[own, i]
                if peaks[own] > limit[own] and 2 * shared > power and shared**2 > power * limit[other] ** 2:
                    motion, turning = max(motion, min(peaks[a], peaks[b])), turning | 1 << a | 1 << b
            felt = peaks[DRAG + axis] - max(peaks[BETWEEN + axis], peaks[BETWEEN + 6 + axis])
            if felt > limit[DRAG + axis]:
                motion = max(motion, felt)
        for lane in range(_LANES):
            excused = limit[lane] + _LEAK * motion
            if turning >> lane & 1 or lane >= DRAG:
                excused = np.inf if test else max(gross[lane], limit[lane])
            for i in range(_BLOCK):
                rough[start + i] |= np.uint32(abs(values[lane, i]) > limit[lane]) << lane
                faulty[start + i] |= np.uint32(abs(values[lane, i]) > excused) << lane
