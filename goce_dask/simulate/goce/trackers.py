"""What the three star trackers and their thermometers report. `tracker` counts from 0."""

from functools import lru_cache, partial

import numpy as np

from goce_dask.chunked.blocks import Block
from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.jit import inline, kernel
from goce_dask.settings.goce import StarTrackers
from goce_dask.simulate.goce import rough
from goce_dask.simulate.goce.calibration import stretches
from goce_dask.simulate.goce.flight import DAY, Flight, Vector, attitude, quaternions
from goce_dask.simulate.signals import Samples, Waves, generator, normal, uniform

_SETTINGS = StarTrackers()
_SIGMAS = 13e-6 * np.array([1, 1, _SETTINGS.boresight_ratio])
_BLINDED = ((0.10, 0.30), (0.24, 0.40), (0.62, 0.76))  # in revolutions from the start
_GLARE = 2e-3  # rad of error while blinded
_INVALID_SHARE, _FLIPPED_SHARE = 2e-3, 1e-2
_MEAN_TEMPERATURES = (-15.0, -6.0, -11.0)
_SEASONS = ((1.0, 0.7), (6.3, 1.5), (182.6, 4.0))  # period in days, amplitude in degrees
_ORBITAL_SWING, _THERMOMETER_SIGMA, _THERMOMETER_STEP = 0.2, 0.15, 0.5


@lru_cache(maxsize=24)
def _temperature(flight: Flight, tracker: int) -> Waves:
    random = generator(flight.seed, "climate", tracker)
    swings = [(flight.orbit_frequency, _ORBITAL_SWING), *[(1 / (86400 * d), a) for d, a in _SEASONS]]
    lines = [(0, frequency, amplitude, random.uniform(0, 2 * np.pi)) for frequency, amplitude in swings]
    return Waves(np.array([_MEAN_TEMPERATURES[tracker]]), np.zeros(1), np.array(lines))


def thermometer(flight: Flight, samples: Samples, *, tracker: int) -> Block:
    degrees = _temperature(flight, tracker).at(samples)[0]
    if flight.noise:
        error = normal(flight.seed, f"thermometer {tracker}", samples.first, samples.end, 1)[:, 0]
        degrees = np.round((degrees + _THERMOMETER_SIGMA * error) / _THERMOMETER_STEP) * _THERMOMETER_STEP
    return {"temperature": degrees}


def observe(flight: Flight, samples: Samples, *, tracker: int) -> Block:
    sound = partial(_observe, flight, tracker=tracker)
    return rough.spoil_tracker(flight.seed, samples, tracker, sound) if flight.rough else sound(samples)


def _observe(flight: Flight, samples: Samples, *, tracker: int) -> Block:
    time, count = samples.nanoseconds, len(samples)
    chance = uniform(flight.seed, f"tracker {tracker} faults", samples.first, samples.end)
    valid, blinded = np.ones(count, bool), np.zeros(count, bool)
    if flight.outages:
        phase = time * (flight.orbit_frequency / SECOND)
        phase -= np.floor(phase)
        blinded = (phase >= _BLINDED[tracker][0]) & (phase < _BLINDED[tracker][1])
        valid = chance >= _INVALID_SHARE
        for day in range(max(time[0] // DAY, 0), time[-1] // DAY + 1):
            random = generator(flight.seed, "no tracker", day)
            begin = day * DAY + int(random.uniform(0.02, 0.98) * DAY)
            valid[slice(*np.searchsorted(time, [begin, begin + int(random.uniform(5, 15) * SECOND)]))] = False

    matrices = attitude(flight, samples)
    if flight.calibration_errors:
        for rows, share, (angles,) in stretches(flight, time, "misalignment"):
            _misalign(matrices[rows], share, angles)
    if flight.noise:
        error = normal(flight.seed, f"tracker {tracker}", samples.first, samples.end, 3)
    else:
        error = np.zeros((count, 3))
    mounting = np.array(_SETTINGS.mountings[tracker])
    bias = np.array([_SETTINGS.biases[tracker], _SETTINGS.bias_slopes[tracker]]) @ mounting
    _to_sensor(matrices, mounting, bias, _temperature(flight, tracker).at(samples)[0], error, blinded)
    q = quaternions(matrices)
    q[np.flatnonzero(chance > 1 - _FLIPPED_SHARE)] *= -1
    q[np.flatnonzero(~valid)] = 1, 0, 0, 0
    return {"quaternion": q, "valid": valid, "big_bright_object": blinded}


@inline
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _turn(matrices: np.ndarray, n: int, angles: Vector) -> None:
    """Turn the axes by small angles: Eq. 24, made exactly orthogonal by Cayley's formula."""
    scale = 1 / (1 + (angles[0] ** 2 + angles[1] ** 2 + angles[2] ** 2) / 4)
    for j in range(3):
        once = _cross(angles, (matrices[n, 0, j], matrices[n, 1, j], matrices[n, 2, j]))
        twice = _cross(angles, once)
        for i in range(3):
            matrices[n, i, j] += scale * (twice[i] / 2 - once[i])


@kernel
def _misalign(matrices: np.ndarray, share: np.ndarray, a: np.ndarray) -> None:
    for n in range(len(matrices)):
        s = share[n]
        _turn(matrices, n, (a[0, 0] + s * a[1, 0], a[0, 1] + s * a[1, 1], a[0, 2] + s * a[1, 2]))


@kernel
def _to_sensor(
    matrices: np.ndarray,
    mounting: np.ndarray,
    bias: np.ndarray,
    degrees: np.ndarray,
    error: np.ndarray,
    blinded: np.ndarray,
) -> None:
    angles = np.empty(3)
    for n in range(len(matrices)):
        for j in range(3):
            x, y, z = matrices[n, 0, j], matrices[n, 1, j], matrices[n, 2, j]
            for i in range(3):
                matrices[n, i, j] = mounting[0, i] * x + mounting[1, i] * y + mounting[2, i] * z
            angles[j] = bias[0, j] + degrees[n] * bias[1, j] + _SIGMAS[j] * error[n, j] + _GLARE * blinded[n]
        _turn(matrices, n, (angles[0], angles[1], angles[2]))
