"""From on-board time to receiver time by TIM1B, and from there to GPS time by CLK1B (Appendix G)."""

import numpy as np

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.grace_variables import EPOCH, is_follow_on
from goce_dask.chunked.store import Tree, group_of
from goce_dask.chunked.streams import Stream
from goce_dask.earth.timescales import DAY
from goce_dask.grace.inputs import stream
from goce_dask.numerics.gpstime import SECOND

CLOSES, OPENS = 1, 2
"""Bits of CLK1B's and USO1B's `qualflg`: not valid after this record, and not before it."""
MAX_GAP = 900.0
"""Seconds. No correction is valid across a longer gap, or is extrapolated further."""
OVERLAP = MAX_GAP + 10
"""Seconds of CLK1B and TIM1B that a kernel needs beyond its own data."""

_UNMAPPED = 8 | 64  # TIM1B's bits: undefined, and not computed
_DAY_MARGIN = 300 * SECOND
_MAPPING_REACH = 16 * SECOND


def clock_stream(tree: Tree, satellite: str) -> Stream:
    return stream(tree, satellite, "clk1b", "eps_time", "eps_drift", "qualflg")


def continuous(tags: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """Whether the clock is valid between each epoch of CLK1B and the next.

    JPL's daily files open 300 s before midnight and close 300 s after the next. Where the neighbouring day
    runs on through such a flag, it is no break.
    """
    closes, opens, of_day = flags[:-1] & CLOSES > 0, flags[1:] & OPENS > 0, tags % DAY
    inside = (closes & (of_day[:-1] != _DAY_MARGIN)) | (opens & (of_day[1:] != DAY - _DAY_MARGIN))
    return ~(inside | (closes & opens)) & (np.diff(tags) <= MAX_GAP * SECOND)


def correction(time: np.ndarray, clock: Block) -> tuple[np.ndarray, np.ndarray]:
    """Seconds to add to receiver times, and whether each is valid.

    Outside the validity intervals the nearest record is carried on with its drift, up to `MAX_GAP`;
    beyond that the correction is NaN.
    """
    good = np.isfinite(clock["eps_time"])
    tags, offset, drift, flags = (clock[name][good] for name in ("time", "eps_time", "eps_drift", "qualflg"))
    if not len(tags):
        return np.full(len(time), np.nan), np.zeros(len(time), bool)
    # Whatever their order, the records of one epoch count as one that has all their flags.
    first = np.flatnonzero(np.diff(tags, prepend=tags[0] - 1))
    flags, tags, offset, drift = (
        np.bitwise_or.reduceat(flags, first),
        tags[first],
        offset[first],
        drift[first],
    )
    joined = continuous(tags, flags)
    slope = np.append(np.where(joined, np.diff(offset) / np.diff(tags), 0), 0)
    before = np.maximum(np.searchsorted(tags, time, "right") - 1, 0)
    since = time - tags[before]
    valid = (since == 0) | (since > 0) & np.append(joined, False)[before]
    result = offset[before] + slope[before] * since
    if len(rest := np.flatnonzero(~valid)):
        after = np.minimum(before[rest] + 1, len(tags) - 1)
        near = np.where(np.abs(tags[after] - time[rest]) < np.abs(since[rest]), after, before[rest])
        seconds = (time[rest] - tags[near]) / SECOND
        result[rest] = np.where(np.abs(seconds) <= MAX_GAP, offset[near] + drift[near] * seconds, np.nan)
    return result, valid


def mapping_stream(tree: Tree, satellite: str) -> Stream | None:
    if group_of(tree, f"{satellite}/tim1b") is None:
        return None
    return stream(tree, satellite, "tim1b", "gpstime_intg", "gpstime_frac", "qualflg")


def to_receiver_time(
    time: np.ndarray, mapping: Block | None, satellite: str
) -> tuple[np.ndarray, np.ndarray]:
    """On-board tags as receiver tags, and whether TIM1B maps each. Other tags stay as they are.

    The offset is that of the last record before a tag, since it changes in steps.
    """
    if mapping is None:
        return time, np.ones(len(time), bool)
    if not len(tags := mapping["time"]):
        return time, np.zeros(len(time), bool)
    whole, unit = mapping["gpstime_intg"].astype(np.int64), 1 if is_follow_on(satellite) else 1000
    offset = EPOCH + whole * SECOND + unit * mapping["gpstime_frac"].astype(np.int64) - tags
    before = np.maximum(np.searchsorted(tags, time, "right") - 1, 0)
    usable = (whole != 0) & (mapping["qualflg"] & _UNMAPPED == 0)
    mapped = usable[before] & (np.abs(time - tags[before]) <= _MAPPING_REACH)
    return time + offset[before] * mapped, mapped
