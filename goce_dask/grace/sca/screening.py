"""The whole-day test of the star cameras against the nominal attitude (SCA_compress, steps 3 to 5)."""

from functools import partial
from itertools import pairwise

import dask.array as da
import numpy as np
import xarray as xr

from goce_dask.chunked.blocks import Block, join
from goce_dask.chunked.grace_variables import is_follow_on
from goce_dask.chunked.overlap import Window, core_of, map_series, map_windows
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.store import Tree
from goce_dask.earth import EarthOrientation, read_earth_orientation
from goce_dask.grace.inputs import ORBIT_OVERLAP, inertial_state, need, orbit_stream, pair_of, stream
from goce_dask.grace.plain import DAY
from goce_dask.grace.sca.pointing import PARTS, quaternions_of
from goce_dask.grace.timing import clock
from goce_dask.numerics.gpstime import SECOND, to_datetime
from goce_dask.numerics.quaternions import to_matrix
from goce_dask.settings import ConfigLike, load_config

SIGMAS = 33.0
_INVALID = 1  # bit of SCA1A's qualflg
_LEAST = 1e-6  # rad; a smaller scatter is rounding, not a camera's


def screened(tree: Tree, satellite: str, config: ConfigLike = None) -> xr.Dataset:
    """SCA1A with the samples that fail marked invalid; unchanged without the satellite's orbit."""
    series = need(tree, satellite, "sca1a")
    if (own := orbit_stream(tree, satellite)) is None:
        return series
    partner = next(member for member in pair_of(satellite)[1:] if member != satellite)
    mapping = clock.mapping_stream(tree, satellite) if is_follow_on(satellite) else None
    wanted = {"own": own, "other": orbit_stream(tree, partner), "mapping": mapping}
    others = {name: it for name, it in wanted.items() if it is not None}
    others["clock"] = clock.clock_stream(tree, satellite)
    raw = stream(tree, satellite, "sca1a", "sca_id", "qualflg", *PARTS)
    kernel = partial(_failures, satellite, read_earth_orientation(load_config(config).earth.orientation_file))
    edges = to_datetime(DAY * np.arange(raw.table.first // DAY, raw.table.last // DAY + 2))
    days = [
        map_windows(kernel, raw, others, overlap=ORBIT_OVERLAP, chunk_size=raw.size, start=start, stop=stop)
        for start, stop in pairwise(edges)
        if range(*raw.span(start, stop))
    ]
    failed = join(current_runner().collect(da.concatenate(days), "screening"))
    if not len(failed["time"]):
        return series
    flags = stream(tree, satellite, "sca1a", "sca_id", "qualflg")
    marked = map_series(partial(_mark, failed), flags, overlap=0.0, output=flags.variables)
    return series.assign(qualflg=marked["qualflg"].variable)


def _failures(satellite: str, orientation: EarthOrientation, window: Window) -> Block:
    raw = core_of(window)
    tags, epoch = np.unique(raw["time"], return_inverse=True)
    tags, _ = clock.to_receiver_time(tags, window.others.get("mapping"), satellite)
    offset, _ = clock.correction(tags, window.others["clock"])
    time = tags + np.rint(np.nan_to_num(offset) * SECOND).astype(np.int64)
    own = inertial_state(time, window.others["own"], orientation)
    ahead = own[:, 3:]
    if "other" in window.others:
        ahead = inertial_state(time, window.others["other"], orientation)[:, :3] - own[:, :3]
    across = np.cross(ahead, own[:, :3])
    nominal = np.stack([ahead, across, np.cross(ahead, across)], axis=2)
    nominal /= np.linalg.norm(nominal, axis=1, keepdims=True)
    q = quaternions_of(raw)
    usable = (np.isfinite(nominal).all(axis=(1, 2)) & np.isfinite(offset))[epoch]
    usable &= (raw["qualflg"] & _INVALID == 0) & (np.abs(np.einsum("ij,ij->i", q, q) - 1) < 0.01)
    failed = np.zeros(len(q), bool)
    for head in np.unique(raw["sca_id"][usable]):
        rows = np.flatnonzero(usable & (raw["sca_id"] == head))
        failed[rows] = _beyond(to_matrix(q[rows]) @ nominal[epoch[rows]])
    return {"time": raw["time"][failed], "sca_id": raw["sca_id"][failed]}


def _beyond(turns: np.ndarray) -> np.ndarray:
    """Which rotations from the nominal axes to a head stray from their mean, which is the head's mounting."""
    left, _, right = np.linalg.svd(turns.mean(axis=0))
    rest = (left @ right).T @ turns
    roll, yaw = np.arctan2(rest[:, 1, 2], rest[:, 2, 2]), np.arctan2(rest[:, 0, 1], rest[:, 0, 0])
    angles = np.stack([roll, -np.arcsin(np.clip(rest[:, 0, 2], -1, 1)), yaw])
    residuals = np.abs(angles - angles.mean(axis=1, keepdims=True))
    return np.any(residuals > SIGMAS * np.maximum(angles.std(axis=1, keepdims=True), _LEAST), axis=0)


def _mark(failed: Block, window: Window) -> Block:
    raw = core_of(window)
    flags = raw["qualflg"].copy()
    for head in np.unique(failed["sca_id"]):
        flags[(raw["sca_id"] == head) & np.isin(raw["time"], failed["time"][failed["sca_id"] == head])] |= (
            _INVALID
        )
    return raw | {"qualflg": flags}
