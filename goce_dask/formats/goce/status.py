"""`egg_status`: what an EGG_NOM_1b product says of itself, packed into a few bytes for each epoch.

The handbook gives no values for the detectors' flags. They are judged here, where the whole file is in view.
"""

import numpy as np

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.variables import Variable
from goce_dask.formats.goce.data_sets import CHECKS, ELECTRODES
from goce_dask.formats.goce.time_tags import Timed
from goce_dask.formats.product import Series
from goce_dask.formats.text.xml_records import Layout, Leaf, Records
from goce_dask.numerics.gpstime import MISSING, SECOND

GROUP = "egg_status"
MIN_RECORDS = 20
"""Fewer do not show what is usual for a flag."""
_NEARLY_ALL = 0.9

_TIME, _OFFSET, _ORIGIN = "Tt_GPS", "Dif_EGG_Obt_GPS", "Flag_Origin_GPS"
FREE_CLOCK = Leaf("Loc_Time", 1, optional=True)
_DETECTORS = {
    "unhealthy": ["DHS"],
    "saturated": ["DSS"],
    "readout_failed": [f"Flag_Ctr_Fail/{it}" for it in ELECTRODES.split("|")],
    "failed": ["Flag_Acc_Fail"],
}
_LEAVES = {
    "EGG_TCT": [Leaf(_OFFSET, 1, True, True), Leaf(_ORIGIN, 1, optional=True)],
    "EGG_CTR": [Leaf(path, 6, optional=True) for paths in _DETECTORS.values() for path in paths],
}


def _bits(dtype: str, long_name: str, names: list[str]) -> Variable:
    extra = {"flag_masks": [1 << bit for bit in range(len(names))], "flag_meanings": " ".join(names)}
    return Variable({}, dtype, "1", long_name, extra=extra)


_SIX = [f"accelerometer{number}" for number in range(1, 7)]
_VARIABLES = {
    "unhealthy": _bits("u1", "detectors whose health status is not the usual one", _SIX),
    "saturated": _bits("u1", "saturated detectors", _SIX),
    "readout_failed": _bits("u1", "accelerometers with a failed read-out branch", _SIX),
    "failed": _bits("u1", "failed accelerometers", _SIX),
    "failed_checks": _bits("u2", "ESA's quality checks that failed", CHECKS.split()),
    "time_origin": Variable({}, "u1", "1", "source of the time: 1 PVT, 2 navigation, 3 AUX_OUTC, 4 none"),
    "clock_offset": Variable({}, "f8", "s", "difference between on-board and GPS time"),
    "clock_step": Variable({}, "?", "1", "the time tags stepped back before this epoch"),
    "clock_behind": Variable({}, "?", "1", "the time tags stepped back earlier in the file"),
}


def with_status(layouts: list[Layout]) -> list[Layout]:
    """Add the status elements. A data set that is read for its status alone may be unreadable."""
    found = {layout.name: layout for layout in layouts}
    for name, leaves in _LEAVES.items():
        found.setdefault(name, Layout(name, (Leaf(_TIME, 1, True), *leaves), expendable=True))
    for name in ("STR_VC2", "STR_VC3"):
        found[name] = Layout(name, (*found[name].leaves, FREE_CLOCK))
    return list(found.values())


def to_series(data_sets: dict[str, Records], timed: dict[str, Timed], notes: list[str]) -> Series | None:
    """A row for each epoch of the accelerations. `timed` has what was kept of each data set."""
    names: list[str] = [it for it in ("EGG_NCD", "EGG_CCD") if it in timed]
    names += ["EGG_NLA"] if "EGG_NLA" in timed and "EGG_NCD" not in timed else []
    modes = [timed[name] for name in names or ["EGG_GGT"] if name in timed]
    if not modes:
        return None
    time = np.unique(np.concatenate([it.block["time"] for it in modes]))
    block: Block = {}
    if records := data_sets.get("EGG_CTR"):
        block |= _at(time, records[_TIME][:, 0], _detectors(records, notes))
    if records := data_sets.get("EGG_TCT"):
        offset, origin = records[_OFFSET][:, 0], records[_ORIGIN][:, 0]
        values = {
            "clock_offset": np.where(offset == MISSING, np.nan, offset / SECOND),
            "time_origin": np.where(np.isin(origin, (1, 2, 3, 4)), origin, 0),
        }
        block |= _at(time, records[_TIME][:, 0], values)
    tensor = timed["EGG_GGT"].block if "EGG_GGT" in timed else {}
    if "quality_flags" in tensor and (failed := _checks(tensor["quality_flags"], notes)).any():
        block |= _at(time, tensor["time"], {"failed_checks": failed})
    if stepped := [it for it in modes if it.steps.any()]:
        steps = np.concatenate([it.block["time"][it.steps] for it in stepped])
        block |= {"clock_step": np.isin(time, steps), "clock_behind": time >= steps.min()}
    return Series({"time": time, **block}, {name: _VARIABLES[name] for name in block}) if block else None


def _at(time: np.ndarray, own: np.ndarray, values: Block) -> Block:
    """The values of the nearest record, within half a second."""
    if not len(own):
        return {}
    own, records = np.unique(own, return_index=True)
    rows = np.minimum(np.searchsorted(own, time - SECOND // 2), len(own) - 1)
    close = np.abs(own[rows] - time) <= SECOND // 2
    block = {name: _VARIABLES[name].blank(len(time)) for name in values}
    for name, column in values.items():
        block[name][close] = column[records[rows[close]]]
    return block


def _pack(flags: np.ndarray) -> np.ndarray:
    return flags @ (1 << np.arange(flags.shape[1]))


def _detectors(records: Records, notes: list[str]) -> Block:
    """Zero is healthy, unless the file shows that another value is the usual one."""
    block, inverted = {}, []
    for name, paths in _DETECTORS.items():
        faulty = np.zeros((len(records[_TIME]), 6), bool)
        for path in paths:
            values, usual = records[path], np.zeros(6)
            given = np.isfinite(values)
            standing = np.count_nonzero(given & (values != 0), axis=0) > _NEARLY_ALL * len(values)
            if standing.all() or path == "DHS":
                for column in np.flatnonzero(standing):
                    words, counts = np.unique(values[given[:, column], column], return_counts=True)
                    usual[column] = words[counts.argmax()]
            if usual.any() and len(values) >= MIN_RECORDS:
                inverted.append(path.partition("/")[0])
            faulty |= given & (values != usual)
        block[name] = _pack(faulty)
    if inverted:
        notes.append(
            f"EGG_CTR: {', '.join(dict.fromkeys(inverted))} is set in nearly all records, so its usual value "
            "is taken to mean healthy."
        )
    return block


def _checks(flags: np.ndarray, notes: list[str]) -> np.ndarray:
    """A check that most of a file fails has a threshold that does not suit it, and marks no event."""
    failed = flags == 1
    standing = (2 * failed.sum(axis=0) > len(failed)) & (len(failed) >= MIN_RECORDS)
    if standing.any():
        names = ", ".join(np.array(CHECKS.split())[standing])
        notes.append(f"EGG_GGT: most records fail ESA's check {names}, which `reprocess` therefore ignores.")
    return _pack(failed & ~standing)


def free_running(flags: np.ndarray, notes: list[str]) -> np.ndarray:
    """The star tracker records whose clock was not locked, if the file shows that it can lock."""
    free = flags == 1
    if np.count_nonzero(flags == 0) < MIN_RECORDS:
        if free.sum() >= max(MIN_RECORDS, _NEARLY_ALL * len(free)):
            notes.append(
                "Loc_Time says that the clock runs free throughout. The time tags are used as given."
            )
        return np.zeros(len(flags), bool)
    if free.any():
        notes.append(f"{free.sum()} records whose clock runs free (Loc_Time) are marked invalid.")
    return free
