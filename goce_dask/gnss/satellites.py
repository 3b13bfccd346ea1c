"""Where the GPS satellites are, and what their clocks read."""

import numpy as np

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.segments import usable_rows
from goce_dask.numerics import lagrange
from goce_dask.settings.gnss import Gps


def overlap(settings: Gps) -> float:
    """Seconds. Beside a gap, all points lie on one side."""
    return settings.orbit_points * settings.max_gap


def states(time: np.ndarray, seen: np.ndarray, orbit: Block, clocks: Block | None, settings: Gps) -> Block:
    """`position`, `velocity` and `clock` by epoch and PRN where `seen`, else NaN.

    The clocks of `orbit` stand in wherever `clocks` has none.
    """
    position, velocity = np.full((2, *seen.shape, 3), np.nan)
    clock = np.full(seen.shape, np.nan)
    points, gap = settings.orbit_points, settings.max_gap
    for prn in np.flatnonzero(seen.any(axis=0)).tolist():
        rows = np.flatnonzero(seen[:, prn])
        at, track = time[rows], _samples(orbit, "position", prn)
        position[rows, prn] = _at(*track, at, points, gap)
        if "velocity" in orbit:
            velocity[rows, prn] = _at(*_samples(orbit, "velocity", prn), at, points, gap)
        lacking = rows[np.isnan(velocity[rows, prn, 0])]
        velocity[lacking, prn] = lagrange.interpolate(
            *track, time[lacking], points, max_gap=gap, derivative=True
        )
        for source in clocks, orbit:
            if source is not None and "clock" in source:
                lacking = rows[np.isnan(clock[rows, prn])]
                clock[lacking, prn] = _at(*_samples(source, "clock", prn), time[lacking], 2, gap)
    return {"position": position, "velocity": velocity, "clock": clock}


def tracked(product: Block, clocks: Block | None, settings: Gps) -> Block:
    """Like `states`, from the states that SST_NOM_1b lists at each epoch. It lists no clocks."""
    position, velocity = product["satellite_position"], product["satellite_velocity"]
    clock = np.full(position.shape[:2], np.nan)
    if clocks is not None:
        for prn in range(position.shape[1]):
            clock[:, prn] = _at(*_samples(clocks, "clock", prn), product["time"], 2, settings.max_gap)
    return {"position": position, "velocity": velocity, "clock": clock}


def _samples(block: Block, name: str, prn: int) -> tuple[np.ndarray, np.ndarray]:
    values = np.ascontiguousarray(block[name][:, prn])
    good = usable_rows(block["time"], values)
    return block["time"][good], values[good]


def _at(time: np.ndarray, values: np.ndarray, at: np.ndarray, points: int, gap: float) -> np.ndarray:
    """A sample at the very time counts even in a run too short to interpolate."""
    result = lagrange.interpolate(time, values, at, points, max_gap=gap)
    if len(time):
        rows = np.minimum(np.searchsorted(time, at), len(time) - 1)
        exact = time[rows] == at
        result[exact] = values[rows[exact]]
    return result
