"""A close look at one star tracker: where its attitude jumps, and which jumps undo each other."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from goce_dask.goce.screening.blocks import NOISIEST
from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.jit import fast_kernel
from goce_dask.numerics.medians import departs_from_median

_MOST = 24  # jumps in one look
_LONGEST_BOX = 128  # records between two jumps that are tried together
_FEWEST = 4  # records between two gross jumps that may be right
_SIGNIFICANT = 40.0  # the square sum, in variances, that a new jump must explain


@dataclass(frozen=True)
class Jump:
    time: int
    """Of the first record after it."""
    angles: np.ndarray
    """In rad, about the tracker's axes."""
    before: np.ndarray
    after: np.ndarray
    """The variance of the level on either side."""


def _turns(rotations: Rotation) -> np.ndarray:
    return (rotations[:-1].inv() * rotations[1:]).as_rotvec()


def _breaks(time: np.ndarray, turns: np.ndarray, gross: np.ndarray) -> np.ndarray:
    """The records that their predecessor and the rate around them do not lead to."""
    intervals = np.diff(time)
    # At the ends the window of the median shrinks, so they are mirrored.
    rates = np.pad(turns * (np.median(intervals) / intervals)[:, np.newaxis], [(10, 10), (0, 0)], "reflect")
    return np.flatnonzero(departs_from_median(rates, gross, 10)[10:-10]) + 1


def wild(time: np.ndarray, quaternions: np.ndarray, gross: np.ndarray) -> np.ndarray:
    """By how many rad each record stands apart from its neighbours, alone or with two more; else 0."""
    sizes = np.zeros(len(time))
    if len(time) < 2:
        return sizes
    turns = _turns(Rotation.from_quat(quaternions, scalar_first=True))
    breaks = _breaks(time, turns, gross).tolist()
    rate = np.median(turns / np.diff(time)[:, np.newaxis], axis=0)
    missed = np.pad(np.linalg.norm(turns - np.outer(np.diff(time), rate), axis=1), 1)
    gaps = (np.flatnonzero(np.diff(time) > 4 * SECOND) + 1).tolist()
    for first, end in pairwise(sorted({0, *breaks, *gaps, len(time)})):
        if end - first < _FEWEST and (first in breaks or end in breaks):
            sizes[first:end] = max(missed[first] * (first in breaks), missed[end] * (end in breaks))
    return sizes


def find(
    time: np.ndarray, quaternions: np.ndarray, turned: np.ndarray, sigmas: np.ndarray, gross: np.ndarray
) -> list[Jump] | None:
    """The jumps against the gyro's angles `turned`, in the tracker's axes. None if jumps do not suffice."""
    if len(time) < 16:
        return []
    seconds = (time - time[len(time) // 2]) * 1e-9
    rotations = Rotation.from_quat(quaternions, scalar_first=True)
    turns, intervals = _turns(rotations), np.diff(seconds)[:, np.newaxis]
    places = _breaks(time, turns, gross).tolist()
    if len(places) > _MOST:
        return None
    # Gross jumps are turned back first, so that what is left adds up linearly whatever their size.
    known = {}
    for place in places:
        rate = np.median((turns / intervals)[max(place - 11, 0) : place + 10], axis=0)
        expected = rotations[place - 1] * Rotation.from_rotvec(rate * intervals[place - 1])
        known[place] = expected.inv() * rotations[place]
    for place in reversed(places):
        rotations[place:] = rotations[place:] * known[place].inv()

    powers = np.vander(seconds / np.abs(seconds).max(), 4 + int(np.ptp(seconds) / 100))
    turned = turned - powers[:, -3:] @ np.linalg.lstsq(powers[:, -3:], turned)[0]
    rate = np.median(_turns(rotations) / intervals, axis=0)
    smooth = rotations[len(time) // 2] * Rotation.from_rotvec(np.outer(seconds, rate) + turned)
    residuals = (smooth.inv() * rotations).as_rotvec()
    noise = np.clip(np.median(np.abs(np.diff(residuals, axis=0)), axis=0) / 0.954, sigmas, NOISIEST * sigmas)
    found = _search(powers, residuals / noise, places)
    if found is None:
        return None
    sizes = np.linalg.lstsq(_design(powers, found), residuals)[0][powers.shape[1] :]
    variances = [7 * noise**2 / min(b - a, 256) for a, b in pairwise([0, *found, len(time)])]
    return [
        Jump(
            int(time[place]),
            size + (known[place].as_rotvec() if place in known else 0),
            *variances[i : i + 2],
        )
        for i, (place, size) in enumerate(zip(found, sizes, strict=True))
    ]


def _design(powers: np.ndarray, places: list[int]) -> np.ndarray:
    return np.hstack([powers, np.arange(len(powers))[:, np.newaxis] >= np.array(places)])


def _search(powers: np.ndarray, values: np.ndarray, fixed: list[int]) -> list[int] | None:
    """Add the best step or box while it matters, then move each step to its best place or drop it."""

    def best(places: list[int], longest: int) -> tuple[float, int, int]:
        basis = np.linalg.qr(_design(powers, places))[0]
        sums = np.cumsum(np.hstack([values - basis @ (basis.T @ values), basis]), axis=0)
        return _best_box(np.pad(sums, [(1, 0), (0, 0)]), longest)

    places = list(fixed)
    while (box := best(places, _LONGEST_BOX))[0] > _SIGNIFICANT:
        places += {*box[1:]} - {0, len(values), *places}
        if len(places) > _MOST:
            return None
    for place in places[len(fixed) :]:
        places.remove(place)
        gain, moved, _ = best(places, 0)
        places += [moved] * (gain > _SIGNIFICANT / 2)
    return sorted(places)


@fast_kernel
def _best_box(sums: np.ndarray, longest: int) -> tuple[float, int, int]:
    """The run of records whose own offset explains most. `sums` accumulate the residuals, then the basis."""
    n, best = len(sums) - 1, (0.0, 0, 0)
    for first in range(1, n):
        for length in range(min(longest, n - first - 1) + 1):
            end = first + length if length else n
            total, free = 0.0, float(end - first)
            for c in range(3):
                total += (sums[end, c] - sums[first, c]) ** 2
            for c in range(3, sums.shape[1]):
                free -= (sums[end, c] - sums[first, c]) ** 2
            if free > 1e-6 and total / free - 6.0 * (end < n) > best[0]:  # a box has more ways to fit noise
                best = (total / free - 6.0 * (end < n), first, end)
    return best


def pair(jumps: list[Jump], longest: float) -> tuple[list[tuple[int, int, float]], list[Jump]]:
    """Start, stop and size of each excursion of up to `longest` seconds, and the jumps left over."""
    excursions, limit = [], 1.0
    while limit < longest and jumps:
        limit, left, i = min(4 * limit, longest), [], 0
        while i < len(jumps):
            closed = _closes(jumps, i, limit)
            if closed:
                excursions.append((jumps[i].time, jumps[closed[0]].time, closed[1]))
            else:
                left.append(jumps[i])
            i = (closed[0] if closed else i) + 1
        jumps = left
    return excursions, jumps


def _closes(jumps: list[Jump], first: int, limit: float) -> tuple[int, float] | None:
    level, size = jumps[first].angles, 0.0
    for last in range(first + 1, len(jumps)):
        seconds = (jumps[last].time - jumps[first].time) / SECOND
        if seconds > limit:
            break
        level, size = level + jumps[last].angles, max(size, float(np.linalg.norm(level)))
        # A late tracker is off by its lag times the rate, which changes as time passes.
        slack = 4 * np.sqrt(jumps[first].before + jumps[last].after) + size * min(0.02 + seconds / 2400, 0.25)
        if (np.abs(level) <= slack).all() and np.linalg.norm(level) < max(size, 1e-300):
            return last, size
    return None
