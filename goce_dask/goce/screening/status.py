"""What the products say of themselves: failed detectors, failed checks and a clock that jumped."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.epochs.timetable import TimeTable
from goce_dask.chunked.store import Tree, group_of, name_of
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import CHANNELS, schema_of
from goce_dask.errors import DataWarning
from goce_dask.numerics.gpstime import SECOND, iso

GROUPS: tuple[str, ...] = ("egg_status",)

_SAME_EPOCH = SECOND // 4
_NO_CORRECTION = 4
"""`Flag_Origin_GPS` of a time that is still the on-board clock's."""
_JUMP, _DRIFT = 0.005, 1e-3
"""The clock's offset may change by this many seconds, plus this share of the time between two epochs."""


def _mask(*parts: str) -> int:
    """The channels whose names have all these parts."""
    return sum(1 << bit for bit, name in enumerate(CHANNELS) if set(parts) <= set(name.split("_")))


def _table(masks: list[int], bits: int) -> np.ndarray:
    """For each value of a word, the channels of all its set bits."""
    is_set = np.arange(1 << bits)[:, None] >> np.arange(len(masks)) & 1
    return np.bitwise_or.reduce(is_set * masks, axis=1).astype(np.uint32)


_ALL, _COMMON = _mask(), _mask("common")
_IN_LINE = sum(_mask("differential", *it) for it in (("14", "x"), ("25", "y"), ("36", "z")))
_ACCELEROMETERS = _table([_mask(pair) for pair in ("14", "25", "36") * 2], 8)
_CHANNELS = {
    **dict.fromkeys(("unhealthy", "saturated", "readout_failed", "failed"), _ACCELEROMETERS),
    "failed_checks": _table([_ALL, _COMMON, _ALL, _ALL, _ALL, _ALL, _COMMON, _COMMON, _IN_LINE], 9),
}


@dataclass(frozen=True)
class Reported:
    """One value for each gradiometer row."""

    channels: np.ndarray
    """uint32. Bit i is set where channel `CHANNELS[i]` is saturated, has failed, or failed a check."""
    untimed: np.ndarray
    """The time tag cannot be trusted."""
    breaks: np.ndarray
    """The clock jumped between the row before and this one."""


def streams(raw: Tree) -> dict[str, Stream]:
    """Those of `GROUPS` that the store has."""
    found = {name: group_of(raw, name) for name in GROUPS}
    return {name: Stream(it, schema_of(it), name) for name, it in found.items() if it is not None}


def reported(time: np.ndarray, others: Mapping[str, Block]) -> Reported:
    """What the products report for the gradiometer rows at `time`, in GPS nanoseconds."""
    found = Reported(np.zeros(len(time), np.uint32), np.zeros(len(time), bool), np.zeros(len(time), bool))
    status = others.get(GROUPS[0])
    if status is None or not len(status["time"]) or not len(time):
        return found
    ours, theirs = _pairs(time, status["time"])
    for name, channels in _CHANNELS.items():
        if name in status and status[name].any():
            found.channels[ours] |= channels.take(status[name][theirs], mode="wrap")
    if "time_origin" in status:
        found.untimed[ours] |= status["time_origin"][theirs] == _NO_CORRECTION
    if "clock_behind" in status:
        found.untimed[ours] |= status["clock_behind"][theirs]
    if "clock_offset" in status:
        offset = np.full(len(time), np.nan)
        offset[ours] = status["clock_offset"][theirs]
        found.breaks[1:] = np.abs(np.diff(offset)) > _JUMP + _DRIFT / SECOND * np.diff(time)
    if "clock_step" in status:
        rows = np.searchsorted(time, status["time"][status["clock_step"]] - _SAME_EPOCH)
        found.breaks[rows[(rows > 0) & (rows < len(time))]] = True
    return found


def _pairs(time: np.ndarray, other: np.ndarray) -> tuple[np.ndarray | slice, np.ndarray | slice]:
    """The rows of both that are the same epochs."""
    if np.array_equal(time, other):
        return slice(None), slice(None)
    rows = np.minimum(np.searchsorted(other, time - _SAME_EPOCH), len(other) - 1)
    close = np.abs(other[rows] - time) <= _SAME_EPOCH
    return np.flatnonzero(close), rows[close]


def warn_of_uncovered(raw: Tree, source_group: str) -> None:
    """Warn of epochs of `egg` that get no row, because the chain starts from `egg_calibrated`."""
    if source_group == "egg_calibrated" and (message := uncovered(raw)):
        warnings.warn(message, DataWarning, stacklevel=3)


def uncovered(raw: Tree) -> str | None:
    """A message on the epochs that have `egg` but no `egg_calibrated`, from the time tables alone."""
    nominal, calibrated = group_of(raw, "egg"), group_of(raw, "egg_calibrated")
    if nominal is None or calibrated is None:
        return None
    ours, theirs = Stream(nominal, {}, "egg").table, Stream(calibrated, {}, "egg_calibrated").table
    if (ours.size, ours.first, ours.last) == (theirs.size, theirs.first, theirs.last):
        return None
    margin = max(ours.step // 2, 1)
    holes = np.r_[
        ours.first - 2 * margin, theirs.first, theirs.gaps().ravel(), theirs.last, ours.last + 2 * margin
    ]
    first, end = _rows_before(ours, holes[::2] + margin), _rows_before(ours, holes[1::2] - margin)
    count = max(int(np.maximum(end - first, 0).sum()), ours.size - theirs.size)
    if count <= 0:
        return None
    starts = first[end > first]
    since = f", the first at {iso(int(ours.estimate(starts[:1])[0]))}" if len(starts) else ""
    return (
        f"{name_of(raw)}: {count:,} epochs of `egg` have no calibrated accelerations{since}. "
        "They are not in `egg_calibrated`, and get no row in `reprocess`. "
        "Ingest products with EGG_CCD for them, or give "
        "[[calibration.shaking]] to start from `egg`."
    )


def _rows_before(table: TimeTable, time: np.ndarray) -> np.ndarray:
    rows = np.interp(time - table.first, table.times - table.first, table.rows, 0, table.size)
    return np.ceil(rows).astype(np.int64)
