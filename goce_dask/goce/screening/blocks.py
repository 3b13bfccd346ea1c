"""A star tracker's records in blocks of 8 s, and the blocks in which it does not follow the gradiometer.

This is the quick look that every record gets. It decides nothing: it says where to look closely.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.jit import fast_inline, fast_kernel
from goce_dask.numerics.quaternions import conjugate, dot, load, multiply, rotation_vector, store, undo

BLOCK = 8 * SECOND
TILE = 16
"""Blocks that one cubic is fitted to. Tiles overlap by half."""
NOISIEST = 4.0
"""A tracker's noise is taken from its records, between one and this many times the configured value."""

_NORM_TOLERANCE = 2e-3


@fast_kernel
def turned(time: np.ndarray, acceleration: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The gradiometer as a gyro: the body's rotation in rad at ascending times, up to a parabola."""
    angles = np.empty((len(at), 3))
    for axis in range(3 if len(at) else 0):
        n, angle, rate = max(min(np.searchsorted(time, at[0]), len(time)) - 2, 0), 0.0, 0.0
        for row in range(len(at)):
            while n < len(time) - 2 and time[n + 1] <= at[row]:
                k, later = np.uint64(n), np.uint64(n + 1)
                h, a, b = (time[later] - time[k]) * 1e-9, acceleration[k, axis], acceleration[later, axis]
                angle, rate, n = (
                    angle + h * (rate + h * (2 * a + b) * (1 / 6)),
                    rate + 0.5 * h * (a + b),
                    n + 1,
                )
            since = (at[row] - time[n]) * 1e-9
            angles[row, axis] = angle + since * (rate + 0.5 * since * acceleration[n, axis])
    return angles


@dataclass(frozen=True)
class Blocks:
    """One tracker. Block 0 starts at `origin`, a whole number of half tiles in GPS time."""

    origin: int
    count: np.ndarray
    time: np.ndarray
    """The mean of the records' times."""
    angle: np.ndarray
    """The mean of the angle that the tracker has turned by, about its own axes."""
    scatter: np.ndarray
    """The square sums of that angle's second differences, their number, and how many are gross."""
    attitude: np.ndarray
    """At the block's centre; NaN where its records are too few."""

    @classmethod
    def of(
        cls, time: np.ndarray, quaternions: np.ndarray, kept: np.ndarray, span: slice, gross: np.ndarray
    ) -> tuple["Blocks", np.ndarray]:
        """The blocks from `span.start` to `span.stop`, and the records that repeat the attitude before them.

        Those, and records that are no attitude or have no time of their own, are cleared in `kept`.
        """
        origin = span.start // (BLOCK * TILE // 2) * (BLOCK * TILE // 2)
        *sums, frozen = _sum(time, quaternions, kept, origin, (span.stop - origin) // BLOCK + 1, gross)
        return cls(origin, *sums), frozen

    def rough(self, gyro: np.ndarray, sigmas: np.ndarray, min_jump: float) -> np.ndarray:
        """The blocks to look into. `gyro` is the gradiometer's angle at `time`, about the tracker's axes."""
        seconds = (self.time - self.origin) * 1e-9
        return _rough(self.count, seconds, self.angle - gyro, self.scatter, sigmas, min_jump / sigmas[0])


@fast_kernel
def _sum(
    time: np.ndarray, quaternions: np.ndarray, kept: np.ndarray, origin: int, size: int, gross: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    count, middle, angle = np.zeros(size), np.empty(size, np.int64), np.zeros((size, 3))
    scatter, attitude, frozen = np.zeros((size, 5)), np.empty((size, 4)), np.zeros(len(time), np.bool_)
    n, last, previous = 0, origin - 1000 * BLOCK, (np.nan, np.nan, np.nan, np.nan)
    x, y, z, step, turn = 0.0, 0.0, 0.0, 0, (0.0, 0.0, 0.0)
    for block in range(size):
        centre, first, start = origin + block * BLOCK + BLOCK // 2, 0, (0.0, 0.0, 0.0)
        records, offsets, sx, sy, sz, qx, qy, qz, seconds, wild = 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0, 0
        while n < len(time) and time[n] < centre + BLOCK // 2:
            row: Any = np.uint64(n)  # unsigned, so that no index is checked for its sign
            n += 1
            q, interval = load(quaternions, row), time[row] - last
            if not (kept[row] and interval > 0 and abs(dot(q, q) - 1.0) < _NORM_TOLERANCE):
                kept[row] = False
                continue
            new = rotation_vector(multiply(conjugate(previous), q)) if previous[0] == previous[0] else turn
            if step and abs(new[0]) + abs(new[1]) + abs(new[2]) < 1e-14:
                kept[row], frozen[row] = False, True
                continue
            if interval <= 3 * step and step <= 3 * interval and max(step, interval) < BLOCK:
                ratio = 1.0 if interval == step else interval / step
                a, b, c = new[0] - ratio * turn[0], new[1] - ratio * turn[1], new[2] - ratio * turn[2]
                if max(abs(a) - gross[0], abs(b) - gross[1], abs(c) - gross[2]) > (ratio - 1) * gross[0]:
                    wild += 1
                elif 0.8 < ratio < 1.25:
                    qx, qy, qz, seconds = qx + a * a, qy + b * b, qz + c * c, seconds + 1
            x, y, z = x + new[0], y + new[1], z + new[2]
            last, previous, step, turn = time[row], q, interval, new
            if not records:
                first, start = last, (x, y, z)
            records, offsets, sx, sy, sz = records + 1, offsets + last - centre, sx + x, sy + y, sz + z
        share = 1.0 / max(records, 1)
        count[block], middle[block] = records, centre + int(offsets * share)
        angle[block, 0], angle[block, 1], angle[block, 2] = sx * share, sy * share, sz * share
        scatter[block, 0], scatter[block, 1], scatter[block, 2] = qx, qy, qz
        scatter[block, 3], scatter[block, 4] = seconds, wild
        ahead = offsets * share / (last - first) if records > 3 and last - first > BLOCK // 4 else np.nan
        back = (
            x - sx * share + ahead * (x - start[0]),
            y - sy * share + ahead * (y - start[1]),
            z - sz * share + ahead * (z - start[2]),
        )
        store(attitude, block, multiply(previous, undo(back)))
    return count, middle, angle, scatter, attitude, frozen


@fast_inline
def _dot(a: np.ndarray, i: int, j: int) -> float:
    total = 0.0
    for k in range(TILE):
        total += a[i, k] * a[j, k]
    return total


@fast_kernel
def _rough(
    count: np.ndarray,
    seconds: np.ndarray,
    angle: np.ndarray,
    scatter: np.ndarray,
    sigmas: np.ndarray,
    jump: float,
) -> np.ndarray:
    """A tile is rough where a cubic misses its blocks by more than noise, and than a `jump` σ step would."""
    rough, columns, sums = np.zeros(len(count), np.bool_), np.empty((7, TILE)), np.empty(5)
    for first in range(-TILE // 2, len(count), TILE // 2):
        columns[:], sums[:], used, records, anchor = 0.0, 0.0, 0, 0.0, -1
        for block in range(max(first, 0), min(first + TILE, len(count))):
            if not count[block]:
                continue
            k, weight, used, records = (
                block - first,
                math.sqrt(count[block]),
                used + 1,
                records + count[block],
            )
            anchor = block if anchor < 0 else anchor
            tau = (seconds[block] - seconds[anchor]) * (2e9 / (TILE * BLOCK)) - 1.0
            columns[0, k], columns[1, k] = weight, weight * tau
            columns[2, k], columns[3, k] = weight * tau * tau, weight * tau * tau * tau
            for axis in range(3):
                columns[4 + axis, k] = weight * (angle[block, axis] - angle[anchor, axis])
            for i in range(5):
                sums[i] += scatter[block, i]
        found = sums[4] > 0
        if used > 4:
            for i in range(4):
                inverse = 1.0 / _dot(columns, i, i)
                for j in range(i + 1, 7):
                    part = _dot(columns, i, j) * inverse
                    for k in range(TILE):
                        columns[j, k] -= part * columns[i, k]
            chance = used + 18.0 + 5.5 * math.sqrt(2.0 * (used - 4))
            for axis in range(3):
                usual = sigmas[axis] ** 2
                variance = min(max(sums[axis] / (6 * max(sums[3], 1.0)), usual), NOISIEST**2 * usual)
                limit = max(chance * variance, jump**2 * usual * records / 57)
                found |= _dot(columns, 4 + axis, 4 + axis) > limit
        for block in range(max(first, 0), min(first + TILE, len(count)) if found else 0):
            rough[block] = True
    return rough
