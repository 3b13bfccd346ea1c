"""The ionosphere's delay: removed with two frequencies, or taken from maps."""

import numpy as np

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.segments import first_of_time
from goce_dask.numerics.constants import L1, L2
from goce_dask.numerics.gpstime import SECOND
from goce_dask.settings.gnss import Gps

METRES_PER_TECU = 40.3e16 / L1**2
_RADIUS = 6371e3  # of IONEX's sphere
_NORTH, _LATITUDE_STEP, _LONGITUDE_STEP = 87.5, 2.5, 5.0


def combination(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The ionosphere-free range from those on L1 and L2."""
    return first + (first - second) * (L2**2 / (L1**2 - L2**2))


def delay(
    time: np.ndarray, receiver: np.ndarray, sender: np.ndarray, maps: Block, settings: Gps
) -> np.ndarray:
    """Metres on L1, for one line of sight a row; NaN where there is no map.

    The electrons lie in a Chapman layer, exp(1 - z - exp(-z)), that peaks at the map's shell height. Those
    above the receiver are gathered in a thin shell at their median height.
    """
    kept = np.flatnonzero(first_of_time(maps["time"]))
    if not len(kept):
        return np.full(len(time), np.nan)
    epochs = maps["time"][kept]
    before = kept[np.maximum(np.searchsorted(epochs, time, "right") - 1, 0)]
    after = kept[np.minimum(np.searchsorted(epochs, time), len(kept) - 1)]
    since, until = (time - maps["time"][before]) / SECOND, (maps["time"][after] - time) / SECOND
    covered = (since >= 0) & (until >= 0) & (since + until <= settings.max_map_gap)
    share = np.divide(since, since + until, out=np.zeros(len(time)), where=since + until > 0)

    radius, peak = np.linalg.norm(receiver, axis=1), _RADIUS + maps["shell_height"][before]
    overhead = -np.expm1(-np.exp(np.clip((peak - radius) / settings.scale_height, -500, 500)))
    shell = np.maximum(peak - settings.scale_height * np.log(-np.log1p(-overhead / 2)), radius + 1)
    sight = (sender - receiver) / np.linalg.norm(sender - receiver, axis=1)[:, None]
    rise = (sight * receiver).sum(axis=1)
    root = np.sqrt(rise**2 + shell**2 - radius**2)
    x, y, z = np.nan_to_num(receiver + (root - rise)[:, None] * sight).T
    latitude, longitude = np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
    # The maps turn with the Sun, one degree in 240 s.
    tec = (1 - share) * _bilinear(maps["tec"], before, latitude, longitude + since / 240)
    tec += share * _bilinear(maps["tec"], after, latitude, longitude - until / 240)
    return np.where(covered, METRES_PER_TECU * tec * overhead * shell / root, np.nan)


def _bilinear(tec: np.ndarray, which: np.ndarray, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    row = np.clip((_NORTH - latitude) / _LATITUDE_STEP, 0, tec.shape[1] - 1)
    column = (longitude + 180) % 360 / _LONGITUDE_STEP
    i, j = np.minimum(row.astype(int), tec.shape[1] - 2), np.minimum(column.astype(int), tec.shape[2] - 2)
    north, south = (
        tec[which, k, j] * (j + 1 - column) + tec[which, k, j + 1] * (column - j) for k in (i, i + 1)
    )
    return north * (i + 1 - row) + south * (row - i)
