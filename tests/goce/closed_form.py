"""A noisy GOCE flight in NumPy and SciPy alone: a circular orbit about a point mass, and a swaying attitude.

A flight is a dict of groups, each a dict of arrays with `time` in nanoseconds. The arrays are cached and
read-only; whoever damages one replaces it by a copy.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from goce_dask import Config, simulate
from goce_dask.numerics.gpstime import instant
from tests.goce import flights

STEP = 0.99936
ARMS = np.array(Config().gradiometer.arm_lengths)
NOISE = np.where([[0, 1, 0], [0, 0, 1], [0, 1, 0]], 1.5e-10, 1.4e-12)
"""Of one sample (pair, axis) of either mode, in m/s²."""
DRAG_NOISE = np.array([0.7e-9, 4e-9, 2e-9])
"""Of one sample of the common modes, on top of NOISE and the same in all pairs."""
_START = instant("2010-03-01T00:00:00") + 250_000_000
_TRACKERS = Config().star_trackers
_MEAN_MOTION = 2 * np.pi / 5380
_BLINDED = ((0.05, 0.22), (0.35, 0.5), (0.6, 0.8))  # in revolutions


@dataclass(frozen=True)
class Flight:
    hours: float = 6.0
    seed: int = 0
    noise: bool = True
    trackers: tuple = (1, 2, 3)
    biases: bool = False
    """Each accelerometer axis is off by 1e-7 to 1e-5 m/s², which drifts by up to 0.02% a day."""
    offsets: float = 0.0
    """Each tracker is turned by up to this many rad, two thirds constant and one third once a revolution."""
    shaking: float = 0.0
    """Of each of four lines in 55-95 mHz on each axis, in rad/s² and m/s²."""
    shaken: tuple = (-np.inf, np.inf)
    """From when to when, in seconds. The shaking swells and fades within about a minute."""
    blinding: bool = False
    """Each tracker in turn is blinded once a revolution, unless it is the only one."""
    simulated: bool = False
    """Take `simulate.goce` as the base. It has its own shaking, offsets and blinding, and no `shaken`."""

    def groups(self):
        return {name: dict(block) for name, block in _made(self)[0].items()}

    def truth(self):
        return dict(_made(self)[1])


@lru_cache(maxsize=32)
def _made(flight):
    groups, truth = _simulated(flight) if flight.simulated else _closed_form(flight)
    if flight.biases:
        egg, random = groups["egg_calibrated"], np.random.default_rng([flight.seed, 1])
        bias = 10 ** random.uniform(-7, -5, (2, 3, 3)) * random.choice([-1, 1], (2, 3, 3))
        days = (egg["time"] - egg["time"][0]) / 86400e9
        one, other = (b * (1 + days[:, None, None] * random.uniform(-2e-4, 2e-4, (3, 3))) for b in bias)
        egg["acc_differential"] = egg["acc_differential"] + (one - other) / 2
        egg["acc_common"] = egg["acc_common"] + (one + other) / 2
    for block in (*groups.values(), truth):
        for values in block.values():
            values.flags.writeable = False
    return groups, truth


def _simulated(flight):
    switches = {"noise": flight.noise, "outages": flight.blinding, "shaking": bool(flight.shaking)}
    tree = simulate.goce(
        flight.hours / 24, flight.seed, tides=False, calibration_errors=False, spikes=False, **switches
    )
    names = ["egg_calibrated", *(f"{kind}{i}" for i in flight.trackers for kind in ("str", "temperature"))]
    groups = {name: flights.arrays(tree[name].to_dataset()) for name in [*names, "truth"]}
    return groups, groups.pop("truth")


def _shake(flight, seconds, stream, power):
    """The lines, divided by their angular frequency to this power, and their rate of change."""
    random = np.random.default_rng([flight.seed, stream])
    speeds = 2 * np.pi * random.uniform(0.055, 0.095, (3, 4))
    value, change = _lines(seconds, speeds, flight.shaking / speeds**power, random)
    up, down = (np.tanh((seconds[:, None] - edge) / 20) for edge in flight.shaken)
    return value * (up - down) / 2, change * (up - down) / 2 + value * (down**2 - up**2) / 40


def _lines(seconds, speeds, amplitudes, random):
    phase = seconds[:, None, None] * speeds + random.uniform(0, 2 * np.pi, speeds.shape)
    return (amplitudes * np.sin(phase)).sum(-1), (amplitudes * speeds * np.cos(phase)).sum(-1)


def _angles(flight, seconds):
    """Roll, pitch and yaw against the orbital frame, and their rates."""
    random = np.random.default_rng([flight.seed, 2])
    fast = 2 * np.pi * np.geomspace(1.5e-3, 0.04, 6) * random.uniform(0.8, 1.25, (3, 6))
    jitter = np.array([[1e-8], [4e-9], [2e-8]]) * np.minimum(1, 0.05 / fast) / fast**2
    sway = np.outer([0.017, 0.005, 0.04], [1, 0.2])
    speeds = np.c_[np.tile([_MEAN_MOTION, 2 * _MEAN_MOTION], (3, 1)), fast]
    motion = np.array(_lines(seconds, speeds, np.c_[sway, jitter], random))
    return motion + _shake(flight, seconds, 3, 2) if flight.shaking else motion


def _rate(flight, seconds):
    angles, change = _angles(flight, seconds)
    (sin_roll, sin_pitch, _), (cos_roll, cos_pitch, _) = np.sin(angles.T), np.cos(angles.T)
    roll, pitch, yaw = change.T
    own = [
        roll - yaw * sin_pitch,
        pitch * cos_roll + yaw * sin_roll * cos_pitch,
        yaw * cos_roll * cos_pitch - pitch * sin_roll,
    ]
    return np.transpose(own) + _sway(angles).apply([0, -_MEAN_MOTION, 0], inverse=True)


def _sway(angles):
    return Rotation.from_euler("xyz", angles)


def _attitude(flight, seconds):
    orbit = Rotation.from_rotvec(np.outer(seconds, [0, -_MEAN_MOTION, 0]))
    return Rotation.from_rotvec([0.9, -0.4, 1.3]) * orbit * _sway(_angles(flight, seconds)[0])


def _coloured(random, count, levels):
    """White noise of these standard deviations, which rises as 1/f below 5 mHz."""
    white = random.normal(size=(count, *levels.shape))
    return levels * (white + 2 * np.pi * 5e-3 * STEP * (np.cumsum(white, axis=0) - white / 2))


def _tags(seconds):
    return _START + np.round(seconds * 1e9).astype(np.int64)


def _closed_form(flight):
    seconds = np.arange(int(flight.hours * 3600 / STEP)) * STEP
    rate = _rate(flight, seconds)
    turning = (_rate(flight, seconds + 2**-9) - _rate(flight, seconds - 2**-9)) * 2**8
    down = _sway(_angles(flight, seconds)[0]).apply([0, 0, 1], inverse=True)
    tensor = _MEAN_MOTION**2 * (3 * down[:, :, None] * down[:, None] - np.eye(3))
    arms, w = np.diag(ARMS / 2), rate[:, None]
    differential = np.cross(w, np.cross(w, arms)) + np.cross(turning[:, None], arms) - arms @ tensor
    drag = np.outer(np.cos(_MEAN_MOTION * seconds), [1e-9, 1.8e-7, 3e-8])
    if flight.shaking:
        drag += _shake(flight, seconds, 4, 0)[0]
    common = np.repeat(drag[:, None], 3, axis=1)
    if flight.noise:
        random = np.random.default_rng([flight.seed, 5])
        differential += _coloured(random, len(seconds), NOISE)
        common += _coloured(random, len(seconds), NOISE) + _coloured(random, len(seconds), DRAG_NOISE[None])
    time = _tags(seconds)
    groups = {"egg_calibrated": {"time": time, "acc_differential": differential, "acc_common": common}}
    groups |= {f"str{number}": _tracker(flight, number) for number in flight.trackers}
    return groups, {
        "time": time,
        "gravity_gradient": tensor[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]],
        "angular_rate": rate,
        "angular_acceleration": turning,
        "attitude": _attitude(flight, seconds).as_quat(scalar_first=True),
    }


def _tracker(flight, number):
    i, random = number - 1, np.random.default_rng([flight.seed, 5 + number])
    seconds = np.arange(-20, flight.hours * 3600 + 20, 0.5) + 0.13 * number
    bias = np.array(_TRACKERS.biases[i]) + _TRACKERS.default_temperature * np.array(_TRACKERS.bias_slopes[i])
    steady, swing = random.uniform(-1, 1, (2, 3)) * flight.offsets / 3**1.5
    bias = bias + 2 * steady + swing * np.sin(_MEAN_MOTION * seconds[:, None] + random.uniform(0, 7, 3))
    error = flight.noise * random.normal(size=(len(seconds), 3)) * [1.5e-5, 1.5e-5, 1.5e-4]
    phase = _MEAN_MOTION * seconds / (2 * np.pi) % 1
    blinded = (phase > _BLINDED[i][0]) & (phase < _BLINDED[i][1])
    blinded &= flight.blinding and len(flight.trackers) > 1
    error[blinded] += 3e-3
    mounted = Rotation.from_rotvec(bias) * Rotation.from_matrix(_TRACKERS.mountings[i])
    seen = _attitude(flight, seconds) * mounted * Rotation.from_rotvec(error)
    return {
        "time": _tags(seconds),
        "quaternion": seen.as_quat(canonical=True, scalar_first=True),
        "valid": np.ones(len(seconds), bool),
        "big_bright_object": blinded,
    }
