"""Time tags in the order of the file: wild ones, repeated records, and a clock that steps back.

Sorting would hide all three, so they are judged before it.
"""

import re
from typing import NamedTuple

import numpy as np

from goce_dask.chunked.blocks import Block, take
from goce_dask.chunked.epochs.timetable import GAP_FACTOR
from goce_dask.errors import DataError
from goce_dask.numerics.gpstime import SECOND, instant, iso

Span = tuple[int, int]

MIN_RECORDS = 8
"""Fewer do not show a sampling step, and are only sorted."""
MAX_STEPS = 1000
_STRAYS, _FAR = 10, 600 * SECOND
"""Up to this many records at either end are wild if they lie this far, for each of them, from the rest."""
_SLACK = 0.1
"""Of a sampling step."""
_DATE = r"(\d{4})(\d\d)(\d\d)[T_](\d\d)(\d\d)(\d\d)"


class Timed(NamedTuple):
    """The records that are kept. `steps` marks the first after each step back of the clock."""

    block: Block
    steps: np.ndarray

    @property
    def behind(self) -> np.ndarray:
        return np.logical_or.accumulate(self.steps)


def named_span(name: str) -> Span | None:
    """The GPS times that a product's name allows. It may be in UTC, and is rounded to seconds."""
    if not (found := re.search(f"_{_DATE}_{_DATE}", name, re.ASCII)):
        return None
    try:
        start, stop = (instant("{}-{}-{}T{}:{}:{}".format(*found.groups()[at : at + 6])) for at in (0, 6))
    except ValueError:
        return None
    return start - 2 * SECOND, stop + 20 * SECOND


def without_strays(block: Block, span: Span | None, notes: list[str]) -> Block:
    """Leave out the records that a gap parts from the file's span."""
    time = block["time"]
    if len(time) < 3:
        return block
    ordered = np.sort(time)
    intervals = np.diff(ordered)
    cuts = (
        np.flatnonzero(
            intervals > 10 * max(np.median(intervals[intervals <= np.median(intervals)]), SECOND / 2)
        )
        + 1
    )
    if not len(cuts):
        return block
    edges = np.r_[0, cuts, len(time)]
    first, last = ordered[edges[:-1]], ordered[edges[1:] - 1]
    low, high = 0, len(first) - 1
    if span and 2 * np.count_nonzero((time >= span[0]) & (time <= span[1])) > len(time):
        low, high = np.flatnonzero((last >= span[0]) & (first <= span[1]))[[0, -1]].tolist()
    few, gaps = min(_STRAYS, (len(time) - 1) // 2), first[1:] - last[:-1]
    before, after = cuts - edges[low], edges[high + 1] - cuts
    early = np.flatnonzero(
        (before > 0) & (before <= few) & (after > before) & (gaps > _FAR * np.minimum(before, few))
    )
    late = np.flatnonzero(
        (after > 0) & (after <= few) & (before > after) & (gaps > _FAR * np.minimum(after, few))
    )
    low, high = (early[-1] + 1 if len(early) else low), (late[0] if len(late) else high)
    keep = (time >= first[low]) & (time <= last[high])
    if keep.all():
        return block
    notes.append(_left_out(time[~keep], "far outside the file's span"))
    return take(block, keep)


def in_sequence(block: Block, place: str, notes: list[str], *, steady: bool, joined: bool = False) -> Timed:
    """Leave out what one sensor's clock cannot have tagged so, and find where it steps back.

    A `steady` sensor samples evenly, so that a short interval is a step too. A `joined` file may be
    several files put together in any order.
    """
    intervals = np.diff(block["time"])
    if len(intervals) + 1 < MIN_RECORDS or not intervals.any():
        return _as_given(block)
    if intervals.min() <= 0:
        block = _without_copies(block)
    time = block["time"]
    intervals, sorted_intervals = np.diff(time), np.diff(np.sort(time))
    shuffled = 4 * np.count_nonzero(intervals < 0) > len(intervals)
    usual = sorted_intervals if shuffled or intervals.max() <= 0 else intervals
    step = float(np.median(usual[usual > 0]))
    short = (1 - _SLACK) * step
    shorts = int(np.count_nonzero((intervals > 0) & (intervals < short)))
    steady = steady and shorts <= max(2, len(time) // 50)
    least = short if steady else 1
    if intervals.min() >= least:
        return _as_given(block)
    if intervals.min() < 0 and np.count_nonzero(sorted_intervals < short) <= (0 if steady else shorts):
        gaps, gaps_before = (np.count_nonzero(it > GAP_FACTOR * step) for it in (sorted_intervals, intervals))
        if joined or shuffled or gaps <= gaps_before:
            return _as_given(block)  # the records fit together, and only their order is wrong
    if shuffled or np.count_nonzero(intervals < least) > MAX_STEPS:
        raise DataError(
            f"{place}: time runs backwards again and again, and the records overlap. The file is damaged."
        )

    rows = _advancing(time, step, least)
    skipped, elapsed = np.diff(rows), np.diff(time[rows])
    lost = skipped * step - elapsed
    # One wild tag can stand first. After several, the clock of the others is in doubt.
    steps = np.r_[rows[0] > 1, (lost > (_SLACK if steady else 0.5) * step) & (steady | (skipped > 1))]
    dropped = np.delete(time, rows)
    if steps.any():
        first = int(np.argmax(steps))
        size = lost[first - 1] if first else step - intervals[rows[0] - 1]
        notes.append(
            f"time runs backwards by {size / SECOND:.3f} s before {iso(time[rows[first]])} (steps in all: "
            f"{steps.sum()}). {len(dropped)} records that overlap others were left out, and the time tags "
            "of the rest of the file are not trusted."
        )
    else:
        notes.append(_left_out(dropped, "out of sequence, so that time runs backwards"))
    return Timed(take(block, rows), steps)


def _as_given(block: Block) -> Timed:
    return Timed(block, np.zeros(len(block["time"]), bool))


def _left_out(time: np.ndarray, why: str) -> str:
    return f"{len(time)} records with a time tag {why} were left out; the first has {iso(time[0])}."


def _without_copies(block: Block) -> Block:
    """A record that was sent twice says nothing about the clock."""
    rows = len(block["time"])
    content = np.hstack([np.ascontiguousarray(it).reshape(rows, -1).view(np.uint8) for it in block.values()])
    return take(block, np.sort(np.unique(content.view(f"V{content.shape[1]}")[:, 0], return_index=True)[1]))


def _advancing(time: np.ndarray, step: float, least: float) -> np.ndarray:
    """The rows that are left when each step back has been dealt with, in turn."""
    rows, at = np.arange(len(time)), 0
    while (found := np.flatnonzero(np.diff(time[rows[at:]]) < least)).size:
        at += int(found[0]) + 1
        kept = time[rows]
        jumps = np.diff(kept) - step * np.diff(rows)
        undoing = np.flatnonzero((jumps > 0) & (np.abs(jumps + jumps[at - 1]) < _SLACK * step)) + 1
        ahead = at - int(np.searchsorted(kept[:at], kept[at] - step / 2, "right"))
        clear = np.flatnonzero(kept[at:] >= kept[at - 1] + step / 2)
        behind = int(clear[0]) if len(clear) else len(rows) - at
        if len(undoing):  # the records between two opposite jumps are displaced
            start, stop = sorted((at, int(undoing[np.abs(undoing - at).argmin()])))
        elif at == 1 or 2 * ahead < behind:
            start, stop = at - max(ahead, 1), at
        else:
            start, stop = at, at + behind
        rows = np.delete(rows, slice(start, stop))
        if stop > start:
            at = max(start - 1, 0)
    return rows
