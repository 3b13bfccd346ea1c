"""How far positions and velocities depart from free fall around a point mass.

Times are nanoseconds, sorted and without repeats. `rate` is that at which the axes turn about z: the
Earth's, or zero for inertial axes. A result is NaN where the epochs are too far apart to tell.
"""

import numpy as np

from goce_dask.earth.frames import ROTATION_RATE
from goce_dask.numerics.gpstime import SECOND

RADII = (6.4e6, 5e7)
"""Metres: from just above the ground to beyond the geostationary orbit."""
SPEED_RATIOS = (0.4, 1.5)

_GM = 3.986004415e14
_MAX_ANGLE = 0.4
"""Radians of orbit between two epochs: about six minutes for a low orbiter."""
_OTHER_FORCES = 0.006
"""As a share of gravity: twice the most that the Earth's flattening adds."""
_NOISE = 50.0
"""Metres that a position may be off, as in a receiver's own solution."""


def length(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.einsum("...i,...i", vectors, vectors)))


def speed_ratio(position: np.ndarray, velocity: np.ndarray, rate: float = ROTATION_RATE) -> np.ndarray:
    """The inertial speed over that of a circular orbit."""
    return np.asarray(length(velocity + np.cross([0, 0, rate], position)) * np.sqrt(length(position) / _GM))


def _gravity(position: np.ndarray) -> np.ndarray:
    return np.asarray(position * (-_GM / length(position) ** 3)[:, None])


def _steps(time: np.ndarray, position: np.ndarray) -> np.ndarray:
    steps = np.diff(time) / SECOND
    return np.where(steps * np.sqrt(_GM / length(position[1:]) ** 3) < _MAX_ANGLE, steps, np.nan)[:, None]


def _turned(vectors: np.ndarray, angle: np.ndarray) -> np.ndarray:
    plane = (vectors[:, 0] + 1j * vectors[:, 1]) * np.exp(1j * angle[:, 0])
    return np.column_stack([plane.real, plane.imag, vectors[:, 2]])


def _unexplained(time: np.ndarray, position: np.ndarray, rate: float) -> np.ndarray:
    """The acceleration at each inner epoch that gravity does not explain, by Numerov's rule."""
    steps = _steps(time, position)
    a, b = steps[:-1], steps[1:]
    before, now, after = _turned(position[:-2], -rate * a), position[1:-1], _turned(position[2:], rate * b)
    found = 2 * ((after - now) / b - (now - before) / a) / (a + b)
    first, last = (a * a + a * b - b * b) / (6 * a * (a + b)), (b * b + a * b - a * a) / (6 * b * (a + b))
    centre = _gravity(now)
    return length(found - centre - first * (_gravity(before) - centre) - last * (_gravity(after) - centre))


def is_inertial(time: np.ndarray, position: np.ndarray) -> bool | None:
    """Whether the motion lacks the Coriolis acceleration; None if the arc is too short or noisy to tell."""
    if len(time) < 3:
        return None
    # Steps of a minute keep the noise of the positions out of their second differences.
    stride = int(np.clip(60 * SECOND // np.median(np.diff(time)), 1, max((len(time) - 1) // 4, 1)))
    time, position = time[::stride], position[::stride]
    gravity = length(_gravity(position[1:-1]))
    shares = np.array([_unexplained(time, position, rate) / gravity for rate in (0, ROTATION_RATE)])
    shares = shares[:, np.isfinite(shares).all(axis=0)]
    if not shares.size:
        return None
    inertial, fixed = np.median(shares, axis=1)
    if max(inertial, fixed) < max(_OTHER_FORCES, 4 * min(inertial, fixed)):
        return None
    return bool(inertial < fixed)


def departures(time: np.ndarray, position: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Metres from each position to the arc through its two neighbours, and how many are plausible."""
    found, allowed = np.full((2, len(time)), np.nan)
    if len(time) > 2:
        steps = _steps(time, position)[:, 0]
        lever = steps[:-1] * steps[1:] / 2
        found[1:-1] = _unexplained(time, position, rate) * lever
        allowed[1:-1] = _NOISE + _OTHER_FORCES * length(_gravity(position[1:-1])) * lever
    return found, allowed


def velocity_misfits(
    time: np.ndarray, position: np.ndarray, velocity: np.ndarray, rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each step, m/s between mean velocity and differenced positions, and how many are plausible."""
    steps, spin = _steps(time, position), np.array([0, 0, rate])
    acceleration = _gravity(position) - np.cross(spin, 2 * velocity + np.cross(spin, position))
    mean = (velocity[1:] + velocity[:-1]) / 2 - np.diff(acceleration, axis=0) * steps / 12
    return length(np.diff(position, axis=0) / steps - mean), (0.5 + 10 / steps + steps / 200)[:, 0]
