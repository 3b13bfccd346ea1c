"""Attitude against the orbits: the antenna's offset along the line of sight, and roll, pitch and yaw."""

from functools import partial

import numpy as np
import xarray as xr

from goce_dask.chunked.blocks import Block, at_times
from goce_dask.chunked.grace_variables import schema
from goce_dask.chunked.overlap import Window
from goce_dask.chunked.store import Tree, group_of
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import Variable
from goce_dask.earth import EarthOrientation, read_earth_orientation
from goce_dask.grace.events import Events
from goce_dask.grace.inputs import ORBIT_OVERLAP, OnGrid, inertial_state, orbit_stream, pair_of
from goce_dask.numerics.crn import Crn
from goce_dask.numerics.gpstime import SECOND, to_nanoseconds
from goce_dask.numerics.quaternions import to_matrix
from goce_dask.settings import Config

PARTS = "quatangle", "quaticoeff", "quatjcoeff", "quatkcoeff"
FILLED, ONE_CAMERA = 1, 8
"""Bits of SCA1B's `qualflg`."""
_ANGLES = {name: Variable({}, "f8", "degree", f"{name} from nominal") for name in ("roll", "pitch", "yaw")}
_DEFAULT_OFFSET = 1.472584, 0.0, 0.0
_FILTER, _TICK = Crn(), SECOND // 10


def quaternions_of(block: Block | xr.Dataset) -> np.ndarray:
    return np.column_stack([np.asarray(block[name]) for name in PARTS])


def _orbits(tree: Tree, satellite: str) -> dict[str, Stream]:
    other = next(member for member in pair_of(satellite)[1:] if member != satellite)
    found = {"own": orbit_stream(tree, satellite), "other": orbit_stream(tree, other)}
    return {name: orbit for name, orbit in found.items() if orbit is not None}


def _offsets(tree: Tree, satellite: str) -> Events:
    if (series := group_of(tree, f"{satellite}/vkb1b")) is None:
        return Events.of(tree, satellite, "VKB")
    vectors = np.column_stack([series["mag"].values * series[f"cos{axis}"].values for axis in "xyz"])
    return Events(to_nanoseconds(series["time"].values), vectors)


def antenna_terms(
    tree: Tree, satellite: str, attitude: Stream, config: Config, grid: OnGrid
) -> xr.Dataset | None:
    """PCI1A (steps 11, 12 and 14) from a stream of SCA1B; None without the orbits of both satellites."""
    if len(orbits := _orbits(tree, satellite)) < 2:
        return None
    sign, gap = 1.0 if satellite == pair_of(satellite)[1] else -1.0, config.grace.sca.max_gap
    orientation = read_earth_orientation(config.earth.orientation_file)
    work = partial(_antenna, sign=sign, offsets=_offsets(tree, satellite), gap=gap, orientation=orientation)
    overlap = ORBIT_OVERLAP + gap + _FILTER.span
    return grid.map(work, 5, {"attitude": attitude, **orbits}, overlap, schema("pci1a", satellite))


def _antenna(
    window: Window, sign: float, offsets: Events, gap: float, orientation: EarthOrientation
) -> Block:
    at, attitude = window.epochs["time"][window.core], window.others["attitude"]
    used = np.isfinite(attitude[PARTS[0]]) & (attitude["qualflg"] & FILLED == 0)
    time, flags = attitude["time"][used], attitude["qualflg"][used]
    own, other = (inertial_state(time, window.others[name], orientation) for name in ("own", "other"))
    sight, offset = other[:, :3] - own[:, :3], offsets.at(time)[:, :3]
    offset = np.where(np.isnan(offset), _DEFAULT_OFFSET, offset)
    along = np.einsum("ni,nij,nj->n", offset, to_matrix(quaternions_of(attitude)[used]), sight)
    along *= sign / np.linalg.norm(sight, axis=1)
    time, flags, along = (values[np.isfinite(along)] for values in (time, flags, along))
    names = "ant_centr_corr", "ant_centr_rate", "ant_centr_accl"
    if len(time) < 2:
        return {name: np.full(len(at), np.nan) for name in names} | {"qualflg": np.zeros(len(at))}
    half, steps = _FILTER.half * _TICK, np.diff(time)
    ticks = np.arange((at[-1] - at[0] + 2 * half) // _TICK + 1, dtype=float)
    fine = np.interp(ticks, (time - at[0] + half) / _TICK, along, left=np.nan, right=np.nan)

    def meets(longer: float, reach: int) -> np.ndarray:
        """Whether an interval longer than so many seconds lies within reach of each epoch."""
        rows = np.flatnonzero(steps > longer * SECOND)
        return np.searchsorted(time[rows], at + reach) > np.searchsorted(time[rows + 1], at - reach, "right")

    centres, lost = (at - at[0] + half) // _TICK, meets(gap, half)
    terms = {name: np.where(lost, np.nan, _FILTER.apply(fine, centres, n)) for n, name in enumerate(names)}
    single = flags[np.maximum(np.searchsorted(time, at, "right") - 1, 0)] & ONE_CAMERA != 0
    flag = single + 2 * meets(5, half) + 4 * meets(5, 0)
    return terms | {"qualflg": flag * np.isfinite(terms[names[0]])}


def roll_pitch_yaw(
    tree: Tree, satellite: str, attitude: Stream, config: Config, grid: OnGrid
) -> xr.Dataset | None:
    """The attitude against the nominal one (steps 3 and 4); None without the satellite's orbit."""
    if "own" not in (orbits := _orbits(tree, satellite)):
        return None
    work = partial(_angles, orientation=read_earth_orientation(config.earth.orientation_file))
    return grid.map(work, 1, {"attitude": attitude, **orbits}, ORBIT_OVERLAP, _ANGLES)


def _angles(window: Window, orientation: EarthOrientation) -> Block:
    at = window.epochs["time"][window.core]
    own = inertial_state(at, window.others["own"], orientation)
    ahead = own[:, 3:]
    if "other" in window.others:
        ahead = inertial_state(at, window.others["other"], orientation)[:, :3] - own[:, :3]
    y = np.cross(ahead, own[:, :3])
    axes = np.stack([np.cross(own[:, :3], y), y, -own[:, :3]], axis=2)
    attitude = quaternions_of(at_times(window.others["attitude"], at, schema("sca1b", "a")))
    turn = to_matrix(attitude) @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))
    return {
        "roll": np.degrees(np.arctan2(turn[:, 1, 2], turn[:, 2, 2])),
        "pitch": np.degrees(-np.arcsin(np.clip(turn[:, 0, 2], -1, 1))),
        "yaw": np.degrees(np.arctan2(turn[:, 0, 1], turn[:, 0, 0])),
    }
