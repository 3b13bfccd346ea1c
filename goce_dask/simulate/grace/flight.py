"""The closed-form flight of a GRACE pair: orbits, attitude, signals, clocks and the list of faults.

The satellites fly half the distance ahead of and behind a point on a near-Keplerian orbit. Times are seconds
of the run, and `side` is 0 for the leading satellite and 1 for the trailing one.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from goce_dask.numerics.constants import LIGHT
from goce_dask.numerics.gpstime import SECOND
from goce_dask.simulate.signals import Samples, Waves, generator

GM = 3.986004415e14
RADIUS, DISTANCE = 6_860e3, 220e3
ANTENNAS = np.array([[1.4451, -4.2e-4, 2.3e-3], [1.4444, 5.8e-4, 3.3e-3]])
"""From the centre of mass, in the science reference frame (SRF)."""
PRNS = 3, 11, 19, 28

_MOTION = np.sqrt(GM / RADIUS**3)
_ORBITAL, _ECCENTRICITY = _MOTION / (2 * np.pi), 1e-3
_PLANE = Rotation.from_euler("ZX", [40, 89], degrees=True)
# The nominal SRF axes, as columns along radius, track and normal: x faces the other satellite, z the Earth.
_FACING = [Rotation.from_matrix([[0, 0, -1], [s, 0, 0], [0, -s, 0]]) for s in (-1, 1)]


class Fault(NamedTuple):
    """From `start` to before `stop`, in seconds of the product's own tags since the run's start."""

    kind: str
    side: int
    product: str
    start: float
    stop: float
    size: float = 0.0


REBOOT = Fault("reboot", 1, "all", 6000, 6160, 3)
"""`size` is the seconds by which on-board time is late from `PULSE_RETURNS` on."""
PULSE_RETURNS = 6040
FAULTS = (
    Fault("gap", 0, "kbr1a", 600, 601),
    Fault("gap", 1, "kbr1a", 1200, 1210),
    Fault("gap", 0, "kbr1a", 1800, 1920),
    Fault("outlier", 0, "kbr1a", 2400, 2400.1, 5.0),
    Fault("phase break", 1, "kbr1a", 3000, np.inf, 1000.0),
    Fault("low SNR", 0, "kbr1a", 3600, 3660, 0.3),
    Fault("missed interrupt", 1, "kbr1a", 4800, REBOOT.start, 0.02),
    Fault("missed Ka interrupt", 0, "kbr1a", 4800, 6100, 0.04),
    Fault("tag offset", 1, "kbr1a", 6100, np.inf, 0.039999918),
    Fault("gap", 0, "acc1a", 900, 905),
    Fault("gap", 0, "acc1a", 2100, 2400),
    Fault("outlier", 0, "acc1a", 3300, 3300.1, 1e-4),
    Fault("invalid", 0, "acc1a", 4200, 4202, 1e-3),
    Fault("gap", 0, "sca1a", 1500, 1503),
    Fault("outlier", 0, "sca1a", 2700, 2700.5, 0.01),
    Fault("invalid", 0, "sca1a", 3900, 4200, 0.1),
    Fault("gap", 0, "sca1a", 5400, 5460),
    Fault("gap", 0, "gps1a", 1000, 1150),
    Fault("phase break", 0, "gps1a", 2500, np.inf, 1.9),
    Fault("low SNR", 0, "gps1a", 4000, 4030),
    REBOOT,
)

TAG_KEYS = {"missed interrupt": "K_MI", "missed Ka interrupt": "KAMI", "tag offset": "KTOFF"}
"""The faults that move KBR1A's tags, and their keys in the Sequence of Events."""


class Clock(NamedTuple):
    """GPS time is `tag + offset + drift * tag`."""

    offset: float = 0.0
    drift: float = 0.0

    def error(self, tag: np.ndarray) -> np.ndarray:
        return self.offset + self.drift * tag

    def later(self, seconds: float) -> "Clock":
        """For readings that were taken so many seconds after their tags."""
        return Clock(self.offset + seconds * (1 + self.drift), self.drift)


GPS = Clock()


@dataclass(frozen=True)
class Pair:
    seed: int
    start: int
    follow_on: bool
    noise: bool
    faults: bool

    @property
    def letters(self) -> str:
        return "cd" if self.follow_on else "ab"

    def faults_of(self, side: int, product: str) -> list[Fault]:
        return [f for f in FAULTS if self.faults and f.side == side and f.product in (product, "all")]

    def reboots(self, side: int) -> bool:
        return self.faults and side == REBOOT.side

    def receiver(self, side: int, tag: float = 0.0) -> Clock:
        """The clock in force at a tag. A reboot sets it to GPS time and leaves its rate."""
        offset, drift = ((2.1e-4, 6.5e-9), (-3.4e-4, -1.7e-8))[side]
        return Clock(-drift * REBOOT.stop if self.reboots(side) and tag >= REBOOT.start else offset, drift)

    def lag(self, side: int, tag: np.ndarray | float) -> np.ndarray:
        """Receiver time less on-board time."""
        return np.asarray(REBOOT.size * self.reboots(side) * ((tag >= PULSE_RETURNS) & (tag < REBOOT.stop)))

    def signal(self, name: str, samples: Samples, clock: Clock = GPS, derivative: int = 0) -> np.ndarray:
        """A group of channels (channel, sample) when a clock shows these tags; derivatives by GPS time."""
        values = _waves(self.seed, name, clock).at(samples, derivative)
        return values / (1 + clock.drift) ** derivative if derivative else values


@lru_cache(maxsize=128)
def _waves(seed: int, name: str, clock: Clock) -> Waves:
    """Sinusoids in GPS time are sinusoids in the time of a linear clock."""
    mean, slope, rows = _definition(name.partition(" ")[0])
    lines = np.column_stack([rows, generator(seed, f"grace {name}").uniform(0, 2 * np.pi, len(rows))])
    if name == "orbit":
        lines[1, 3] = lines[0, 3] - np.pi / 2  # fastest where lowest
    lines[:, 3] += 2 * np.pi * lines[:, 1] * clock.offset
    lines[:, 1] *= 1 + clock.drift
    rates = np.zeros(len(mean)) + slope
    return Waves(np.array(mean) + rates * clock.offset, rates * (1 + clock.drift), lines)


def _definition(name: str) -> tuple[list[float], list[float], list[tuple[int, float, float]]]:
    """Means, slopes, and for each sinusoid its channel, frequency and amplitude."""

    def each(channels: int, *lines: tuple[float, float]) -> list[tuple[int, float, float]]:
        return [(c, f * (1 + 0.07 * c), size) for c in range(channels) for f, size in lines]

    once, count = _ORBITAL, len(PRNS)
    kepler = [(0, once, RADIUS * _ECCENTRICITY), (1, once, -2 * _ECCENTRICITY)]
    distance = [(2, once, 600.0), (2, 2 * once, 80.0), (2, 1.3e-3, 0.1), (2, 5e-3, 1e-3), (2, 0.013, 2e-5)]
    field = each(3, (2 * once, 20.0))
    return {
        "orbit": ([RADIUS, 0.0, DISTANCE], [0.0, _MOTION, 0.0], kepler + distance),
        "ionosphere": ([2e-3], [0.0], [(0, once, 1e-3), (0, 3e-3, 5e-5)]),
        "pointing": ([0.0] * 3, [0.0], each(3, (once, 5e-4), (3.3e-3, 1e-4))),
        "linear": ([-2e-7, 1e-8, 3e-8], [0.0], each(3, (once, 1e-7), (2e-3, 1e-8), (5e-3, 1e-9))),
        "magnetic": ([0.0] * 3, [0.0], field),
        "ranges": ([23e6] * count, [0.0], each(count, (0.8 * once, 3e6))),
        "delays": ([3.0] * count, [0.0], each(count, (once, 2.0))),
    }[name]


def state(pair: Pair, side: int, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Inertial position and velocity (3, n)."""
    (radius, angle, distance), (climb, turn, rate) = (pair.signal("orbit", samples, GPS, n) for n in (0, 1))
    first, second = _PLANE.as_matrix().T[:2, :, np.newaxis]
    cosine, sine, half = np.cos(angle), np.sin(angle), 0.5 - side
    up, ahead = cosine * first + sine * second, cosine * second - sine * first
    velocity = (climb - half * distance * turn) * up + (radius * turn + half * rate) * ahead
    return radius * up + half * distance * ahead, velocity


def one_way(pair: Pair, side: int, samples: Samples, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """The distance, and by how much the path of the signal that this side receives is longer."""
    (radius, _, distance), (climb, turn, rate) = (pair.signal("orbit", samples, clock, n) for n in (0, 1))
    toward = 1 - 2 * side
    # The sender's speed towards the receiver and across that line, and its acceleration towards it.
    closing = (toward * radius * turn - rate / 2) / LIGHT
    across, pull = climb + toward * distance * turn / 2, distance * turn**2 / 2
    flight = distance / (LIGHT * (1 - closing))
    excess = (distance * closing + flight**2 * (across**2 / distance - pull) / 2) / (1 - closing)
    if pair.follow_on:
        radii = 2 * np.sqrt(radius**2 + distance**2 / 4)
        excess += 2 * GM / LIGHT**2 * np.log((radii + distance) / (radii - distance))
    return distance, excess


def _pointing(pair: Pair, side: int, samples: Samples, clock: Clock) -> np.ndarray:
    """The quaternion (4, n) from the nominal SRF to the true one."""
    x, y, z = pair.signal(f"pointing {side}", samples, clock)
    return np.array([np.sqrt(1 - x * x - y * y - z * z), x, y, z])


def antenna(pair: Pair, side: int, samples: Samples, clock: Clock) -> np.ndarray:
    """How far the antenna lies from the centre of mass towards the other satellite."""
    (w, x, y, z), (a, b, c) = _pointing(pair, side, samples, clock), ANTENNAS[side]
    return a - 2 * (a * (y * y + z * z) - b * (x * y - w * z) - c * (x * z + w * y))


def attitude(pair: Pair, side: int, samples: Samples, clock: Clock = GPS) -> np.ndarray:
    """The quaternion (4, n) from the inertial frame to the SRF."""
    half = pair.signal("orbit", samples, clock)[1] / 2
    nominal = product(quaternion(_PLANE), np.array([np.cos(half), 0 * half, 0 * half, np.sin(half)]))
    return product(product(nominal, quaternion(_FACING[side])), _pointing(pair, side, samples, clock))


def angular_acceleration(pair: Pair, side: int, samples: Samples, clock: Clock) -> np.ndarray:
    """In the SRF (3, n), to first order in the pointing angles."""
    rate, result = (2 * pair.signal(f"pointing {side}", samples, clock, n) for n in (1, 2))
    pitch = 1 - 2 * side
    result[0] += pitch * _MOTION * rate[2]
    result[1] += pitch * pair.signal("orbit", samples, clock, 2)[1]
    result[2] -= pitch * _MOTION * rate[0]
    return result


def mounting(head: int) -> np.ndarray:
    """The quaternion from a camera's frame to the SRF; heads count from 0."""
    return quaternion(Rotation.from_euler("XZ", [(135, -135, 180)[head], 10 + 30 * head], degrees=True).inv())


def quaternion(rotation: Rotation) -> np.ndarray:
    return np.roll(rotation.as_quat(), 1)


def product(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Hamilton's, along the first axis."""
    (a, b, c, d), (w, x, y, z) = p, q
    return np.array(
        [
            a * w - b * x - c * y - d * z,
            a * x + b * w + c * z - d * y,
            a * y - b * z + c * w + d * x,
            a * z + b * y - c * x + d * w,
        ]
    )


def during(fault: Fault, samples: Samples) -> np.ndarray:
    time = samples.nanoseconds
    return (time >= np.rint(fault.start * SECOND)) & (time < np.rint(fault.stop * SECOND))
