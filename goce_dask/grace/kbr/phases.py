"""KBR_debreak and KBR_order: one satellite's phases, edited and moved to GPS time (ATBD 2.1, 2.2)."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.store import Tree
from goce_dask.errors import DataWarning
from goce_dask.grace.events import Events
from goce_dask.grace.timing.clock import correction
from goce_dask.numerics.gpstime import SECOND, iso
from goce_dask.numerics.jit import inline, kernel
from goce_dask.settings.grace import Kbr

WRAP = 1e8
"""Cycles."""
STEP = SECOND // 10
FILLED, EXTRAPOLATED, INTERRUPTED = 1, 2, 4
"""Marks of a 10 Hz sample."""
MEMORY = 500 * SECOND
"""After this long the editing no longer depends on where it began."""

_BREAKS = 3  # KBR1A's bits: a phase break in K, and in Ka
_SHORT = 21 * STEP
_LOW_SNR_TOLERANCE = 0.12
_CONTEST = 300 * SECOND


@dataclass(frozen=True)
class TagOffsets:
    """What the Sequence of Events and the user add to one satellite's tags."""

    k: Events
    ka: Events
    both: Events
    added: float

    @classmethod
    def of(cls, tree: Tree, satellite: str, added: float) -> "TagOffsets":
        k, ka, both = (Events.of(tree, satellite, key) for key in ("K_MI", "KAMI", "KTOFF"))
        for key, lines in ("K_MI", k), ("KAMI", ka), ("KTOFF", both):
            values = np.nan_to_num(lines.values)
            if (unknown := np.isfinite(lines.values[:, 1]) & values.any(axis=1)).any():
                warnings.warn(
                    f"`{satellite}/soe`: the {key} line of {iso(lines.time[unknown][0])} has several values, "
                    "whose meaning is not known. The first is taken as the offset in seconds. "
                    "If that is wrong, give the line the offset as its one value.",
                    DataWarning,
                    stacklevel=3,
                )
        return cls(k, ka, both, added)


class Phases(NamedTuple):
    """On a 10 Hz grid of GPS time."""

    cycles: np.ndarray
    """(2, n): K and Ka, still wrapped; NaN where there is none."""
    arc: np.ndarray
    """Equal wherever the phase is continuous."""
    marks: np.ndarray


def order(raw: Block, clock: Block, offsets: TagOffsets, settings: Kbr, first: int, count: int) -> Phases:
    """KBR1A at `count` epochs from the GPS nanosecond `first`."""
    time = raw["time"]
    corrected = raw["ant_id"] < 0
    missed = [np.where(corrected, 0.0, _level(events, time)) for events in (offsets.k, offsets.ka)]
    common = _level(offsets.both, time) + offsets.added
    restart = raw["qualflg"] & _BREAKS != 0
    for level in *missed, common:
        restart[1:] |= level[1:] != level[:-1]
    close = _LOW_SNR_TOLERANCE if settings.low_snr_edit else settings.tolerance
    arc = np.zeros(len(time), np.int64)
    longest = round(settings.max_break * SECOND)
    _debreak(time, raw["K_phase"], raw["Ka_phase"], restart, close, settings.tolerance, longest, arc)

    shift, valid = correction(time, clock)
    rows = np.flatnonzero((arc > 0) & (np.isfinite(shift) if settings.extrapolate_clock else valid))
    marks = ~valid * np.uint8(EXTRAPOLATED)
    marks |= (corrected | (missed[0] != 0) | (missed[1] != 0)) * np.uint8(INTERRUPTED)
    cycles, arcs = np.full((2, count), np.nan), np.zeros((2, count), np.int64)
    found, since = np.zeros(count, np.uint8), time - first
    for band, name in enumerate(("K_phase", "Ka_phase")):
        total = shift + common + missed[band]
        if missed[band].any():  # KBR_order reads the clock at the tags that KBR_debreak has moved
            moved = correction(time + np.rint(missed[band] * SECOND).astype(np.int64), clock)
            total = np.where(moved[1] & valid, moved[0], shift) + common + missed[band]
        _resample(rows, since, total, raw[name], arc, marks, cycles[band], arcs[band], found)
    cycles[0, arcs[0] != arcs[1]] = np.nan
    return Phases(cycles, arcs[0], found)


def _level(events: Events, time: np.ndarray) -> np.ndarray:
    levels = np.nan_to_num(np.append(0.0, events.values[:, 0]))
    return np.repeat(levels, np.diff(np.searchsorted(time, events.time), prepend=0, append=len(time)))


@inline
def _unwrapped(difference: float) -> float:
    """Appendix I."""
    return difference - WRAP * np.rint(difference * (1 / WRAP))


@kernel
def _debreak(
    time: np.ndarray,
    k: np.ndarray,
    ka: np.ndarray,
    restart: np.ndarray,
    close: float,
    tolerance: float,
    longest: int,
    arc: np.ndarray,
) -> None:
    """Number the continuous arcs from 1, and leave discarded samples 0."""
    last, number, pending = -1, 0, True
    contested, discarded = 0, -(1 << 61)
    for i in range(len(time)):
        pending = pending or restart[i]
        if not np.isfinite(k[i] + ka[i]) or (last >= 0 and time[i] == time[last]):
            continue
        if pending or time[i] - time[last] > longest:
            number += 1
        else:
            change = _unwrapped(k[i] - k[last]) - 0.75 * _unwrapped(ka[i] - ka[last])
            if abs(change) > (close if time[i] - time[last] < _SHORT else tolerance):
                if time[i] - discarded > longest:
                    contested = time[i]
                discarded = time[i]
                # Of two levels that alternate for long the lower wins, wherever the editing began.
                if change > 0 or time[i] - contested < _CONTEST:
                    continue
                number += 1
        arc[i], last, pending = number, i, False


@kernel
def _resample(
    rows: np.ndarray,
    time: np.ndarray,
    shift: np.ndarray,
    phase: np.ndarray,
    arc: np.ndarray,
    marks: np.ndarray,
    result: np.ndarray,
    result_arc: np.ndarray,
    result_marks: np.ndarray,
) -> None:
    """Appendices A and C. Tags and their shifts are differenced apart: a nanosecond is 3 µm of range."""
    for n in range(len(rows) - 1):
        i, j = rows[n], rows[n + 1]
        apart = time[j] - time[i]
        if arc[i] != arc[j] or apart > _SHORT + STEP // 2:
            continue
        # Up to four samples, in seconds and cycles from the one at i: (x0, y0), (0, 0), (x1, y1), (x2, y2).
        before, after = rows[max(n - 1, 0)], rows[min(n + 2, len(rows) - 1)]
        lead, lag = time[i] - time[before], time[after] - time[j]
        has_before = arc[before] == arc[i] and 0 < lead <= _SHORT
        has_after = arc[after] == arc[i] and 0 < lag <= _SHORT
        x0, y0 = -lead * 1e-9 + (shift[before] - shift[i]), _unwrapped(phase[before] - phase[i])
        x1, y1 = apart * 1e-9 + (shift[j] - shift[i]), _unwrapped(phase[j] - phase[i])
        x2, y2 = (apart + lag) * 1e-9 + (shift[after] - shift[i]), _unwrapped(phase[after] - phase[i])
        slope, gap = y1 / x1, 2 * apart > 3 * STEP
        left, right = y0 - slope * x0, y2 - slope * x2  # off the chord
        first = -(-(time[i] + round(shift[i] * 1e9)) // STEP)
        end = -(-(time[j] + round(shift[j] * 1e9)) // STEP)
        for row in range(max(first, 0), min(end, len(result))):
            x = (row * STEP - time[i]) * 1e-9 - shift[i]
            if gap and has_before and has_after and lead == lag:  # least squares over all four
                inner, outer = x1 / 2, (x2 - x0) / 2
                tilt = outer * (right - left) / (2 * (inner**2 + outer**2))
                bend = (left + right) / (2 * (outer**2 - inner**2)) * x * (x - x1) + tilt * (x - inner)
            elif has_before and not (has_after and x2 - x < x - x0):
                bend = left * x * (x - x1) / (x0 * (x0 - x1))
            elif has_after:
                bend = right * x * (x - x1) / (x2 * (x2 - x1))
            else:
                bend = 0.0
            result[row], result_arc[row] = phase[i] + (slope * x + bend), arc[i]
            result_marks[row] |= marks[i] | marks[j] | (FILLED if gap else 0)
