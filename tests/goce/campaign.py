"""Random faults in a flight, and what they do to the epochs that carry no flag.

`draw(seed, number).run()` is one trial. `Trial(Flight(), (Fault(...),)).run()` is one of your own.
"""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from goce_dask import goce
from goce_dask.chunked.blocks import take
from goce_dask.chunked.variables import Flag
from tests.goce import flights
from tests.goce.closed_form import ARMS, DRAG_NOISE, NOISE, STEP, Flight

MAX_ERROR, MAX_COST, BRIEF = 10.0, 200, 10.0  # mE; epochs for each brief fault; seconds
INFORMING = Flag.DEFAULT_TEMPERATURE | Flag.UNCALIBRATED
EGG, MODES = "egg_calibrated", {"differential": (1, 0), "common": (0, 1), "first": (1, 1), "second": (-1, 1)}
FOR_GOOD, ONCE = (np.inf, np.inf), (1, 1)


class Kind(NamedTuple):
    sensor: str
    seconds: tuple
    sizes: tuple | None = None
    """Log-uniform, like the seconds. An accelerometer's fault is at least 30 times the channel's noise."""
    unit: str = "s"
    shapes: tuple = ("",)


KINDS = {
    "wild": Kind("tracker", (0.5, 0.5), (np.radians(0.05), np.pi), "rad", ("", "", "", "identity")),
    "garbage": Kind("tracker", (1, 120), (np.radians(0.05), np.pi), "rad"),
    "frozen_tracker": Kind("tracker", (2, 600)),
    "late_tags": Kind("tracker", (5, 1800), (0.2, 2), "s"),
    "late_attitude": Kind("tracker", (5, 1800), (0.2, 2), "s"),
    "offset": Kind("tracker", (2, 1800), (3e-4, 5e-2), "rad"),
    "drift": Kind("tracker", (30, 1800), (3e-4, 5e-2), "rad"),
    # Far from its start, a smaller lasting jump is one of the normal offsets between trackers.
    "jump": Kind("tracker", FOR_GOOD, (3e-3, 5e-2), "rad"),
    "outage": Kind("tracker", (2, 55), shapes=("invalid", "absent")),
    "spike": Kind("gradiometer", ONCE, (1e-11, 1e-3), "m/s2"),
    "glitch": Kind("gradiometer", (2, 10), (1e-11, 1e-3), "m/s2", ("box", "noisy", "half_sine", "ringing")),
    "long_box": Kind("gradiometer", (11, 600), (1e-10, 1e-4), "m/s2"),
    "fill": Kind("gradiometer", (1, 60), shapes=("0", "-9999", "1e30", "nan")),
    "frozen_rows": Kind("gradiometer", (2, 60)),
    "step": Kind("gradiometer", FOR_GOOD, (1e-10, 1e-5), "m/s2"),
    "recovering_step": Kind("gradiometer", (30, 3000), (1e-10, 1e-5), "m/s2"),
}
_SHARED = ("wild", "frozen_tracker", "late_tags", "late_attitude", "offset")
KINDS |= {f"all_{name}": KINDS[name] for name in _SHARED}
STEPS = ("step", "recovering_step")


@dataclass(frozen=True)
class Fault:
    kind: str
    sensor: object
    """A tracker's number, (mode, pair, axis) with a mode of MODES and indices from 0, or "all"."""
    first: int
    """The gradiometer's epoch at which it starts."""
    length: float = 1
    """In seconds, or in rows for the gradiometer. For a recovering step, the time constant."""
    size: float = 0.0
    direction: tuple = (1.0, 0.0, 0.0)
    """The axis of a rotation, in the gradiometer's frame. For other faults the sign of the first counts."""
    shape: str = ""

    def apply(self, groups):
        """The flight with this fault. `groups` is left as it is."""
        if KINDS[self.kind].sensor == "tracker":
            return self._trackers(groups, mark=False)
        return {**groups, EGG: self._gradiometer(groups[EGG])}

    def reference(self, groups):
        """The flight with the faulty tracker records marked invalid. Other faults are absent."""
        marked = KINDS[self.kind].sensor == "tracker" and self.kind != "outage"
        return self._trackers(groups, mark=True) if marked else groups

    def offset(self, count):
        """What a bias step itself adds to the six gradients, by Eq. 1 of the note."""
        tensor = np.zeros((count, 3, 3))
        if self.kind in STEPS:
            mode, pair, axis = self.sensor
            tensor[self.first :, pair, axis] = -MODES[mode][0] * self._added(count - self.first) / ARMS[pair]
        return (tensor + tensor.swapaxes(1, 2))[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]

    @property
    def own(self):
        """The epochs that it lies on. A step and a jump lie on their first."""
        at_once = self.kind in (*STEPS, "jump")
        return slice(self.first, self.first + (1 if at_once else int(np.ceil(self.length))))

    @property
    def brief(self):
        return self.length <= BRIEF

    def _added(self, count):
        k = np.arange(count)
        if self.kind == "recovering_step":
            form = np.exp(-k * STEP / self.length)
        elif self.shape == "noisy":
            form = np.random.default_rng(self.first).normal(size=count)
            form /= np.abs(form).max()
        elif self.shape == "half_sine":
            form = np.sin(np.pi * (k + 0.5) / count)
        elif self.shape == "ringing":
            form = np.cos(2 * k) * np.exp(-3 * k / count)
        else:
            form = np.ones(count)
        return np.copysign(self.size, self.direction[0]) * form

    def _gradiometer(self, egg):
        modes = np.stack([egg["acc_differential"], egg["acc_common"]], axis=1)
        weights = np.ones((2, 3, 3))
        if self.sensor != "all":
            mode, pair, axis = self.sensor
            weights[:] = 0
            weights[:, pair, axis] = MODES[mode]
        rows, hit = modes[slice(self.first, None) if self.kind in STEPS else self.own], weights != 0
        if self.kind == "fill":
            rows[:, hit] = float(self.shape)
        elif self.kind == "frozen_rows":
            rows[:, hit] = modes[max(self.first - 1, 0), hit]
        else:
            rows += self._added(len(rows))[:, None, None, None] * weights
        return {**egg, "acc_differential": modes[:, 0].copy(), "acc_common": modes[:, 1].copy()}

    def _trackers(self, groups, mark):
        names = [name for name in flights.TRACKERS if name in groups and self.sensor in ("all", int(name[3]))]
        start = groups[EGG]["time"][self.first]
        return groups | {name: self._tracker(groups[name], int(name[3]), start, mark) for name in names}

    def _tracker(self, block, number, start, mark):
        block = {name: values.copy() for name, values in block.items()}
        kind, time, q = self.kind.removeprefix("all_"), block["time"], block["quaternion"]
        seconds = (time - start) / 1e9
        rows = np.flatnonzero((seconds >= 0) & (seconds < self.length))
        if not len(rows):
            return block
        good = np.flatnonzero(block["valid"] & ~block["big_bright_object"])
        keep, delay = np.ones(len(time), bool), np.copysign(self.size, self.direction[0])
        if kind == "outage":
            q[rows], block["valid"][rows], keep[rows] = (1, 0, 0, 0), False, self.shape != "absent"
        elif self.shape == "identity":
            q[rows] = 1, 0, 0, 0
        elif kind == "frozen_tracker":
            q[rows] = q[max(rows[0] - 1, 0)]
        elif kind == "late_tags":  # the records whose place they take are lost
            time[rows] += round(delay * 1e9)
            keep[: rows[0]] = time[: rows[0]] < time[rows[0]]
            keep[rows[-1] + 1 :] = time[rows[-1] + 1 :] > time[rows[-1]]
        elif kind == "late_attitude":
            # Whole records, so that the noise stays as it was, each carried on at the mean rate near it.
            source = np.clip(rows - round(2 * delay), 0, len(time) - 1)
            q[rows] = (
                _carried(q, seconds, good, source, seconds[rows] - delay) if len(good) > 40 else q[source]
            )
        else:
            angles = np.tile(self.direction, (len(rows), 1)) / np.linalg.norm(self.direction)
            if kind == "garbage":
                angles = np.random.default_rng(self.first).normal(size=angles.shape) / np.sqrt(3)
            elif kind == "drift":
                angles *= seconds[rows, None] / self.length
            turn = Rotation.from_rotvec(self.size * angles @ _MOUNTINGS[number - 1])
            q[rows] = (_rotations(q[rows]) * turn).as_quat(scalar_first=True)
        if mark:
            block["valid"][rows] = False
        return take(block, keep)


_MOUNTINGS = np.array(flights.load_config().star_trackers.mountings)


def _rotations(q):
    return Rotation.from_quat(q, scalar_first=True)


def _carried(q, seconds, good, source, wanted):
    source = good[np.minimum(np.searchsorted(good, source), len(good) - 1)]
    nodes = good[::20]
    smooth = Slerp(seconds[nodes], _rotations(q[nodes]))
    before, after = (smooth(np.clip(t, *seconds[nodes[[0, -1]]])) for t in (seconds[source], wanted))
    return (_rotations(q[source]) * before.inv() * after).as_quat(scalar_first=True)


def reprocess(groups, screening=True, chunk_size=None):
    """The results as arrays."""
    config = None if screening else {"screening": {"enabled": False}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*temperatures")
        result = goce.reprocess(flights.tree(groups), config, chunk_size=chunk_size)
        names = [name for name in ("gravity_gradient", "flags", "trackers", "fault") if name in result]
        return flights.arrays(result[names].compute(scheduler="synchronous"))


@lru_cache(maxsize=64)
def _sound(flight, screening):
    return reprocess(flight.groups(), screening)


def flagged(result):
    return result["flags"] & ~np.uint16(INFORMING) != 0


class Outcome(NamedTuple):
    error: float
    """The largest of xx, yy, zz and xz against the reference, in mE, at the epochs with no flag."""
    at: int
    spoiled: int
    """The number of epochs with no flag that are beyond the limit."""
    cost: int
    """The number of flagged epochs, beyond the faults' own and those of the reference."""
    ended: bool
    caught: bool
    """Whether `fault` names anything within 30 epochs of a fault."""
    against_sound: float
    """Like `error`, but against the flight with no fault and no record marked."""


@dataclass(frozen=True)
class Trial:
    flight: Flight
    faults: tuple
    chunk_size: int | None = None

    def inputs(self):
        """The faulty flight and the reference."""
        faulty = reference = self.flight.groups()
        for fault in self.faults:
            faulty, reference = fault.apply(faulty), fault.reference(reference)
        return faulty, reference

    def run(self, screening=True):
        faulty, reference = self.inputs()
        result, sound = reprocess(faulty, screening, self.chunk_size), _sound(self.flight, screening)
        same = all(reference[n]["time"] is block["time"] for n, block in self.flight.groups().items())
        expected = sound if same else reprocess(reference, screening)
        count = len(result["time"])
        values = result["gravity_gradient"] - sum(fault.offset(count) for fault in self.faults)

        def errors(other):
            wanted = other["gravity_gradient"]
            error = np.abs(values - wanted)[:, [0, 1, 2, 4]].max(axis=1) / flights.MILLI_EOTVOS
            error[np.isnan(error)] = np.inf
            return np.where(~flagged(result) & np.isfinite(wanted).all(axis=1), error, 0)

        own, near = np.zeros((2, count), bool)
        for fault in self.faults:
            own[fault.own] = near[max(fault.first - 30, 0) : fault.own.stop + 30] = True
        error = errors(expected)
        return Outcome(
            float(error.max()),
            int(error.argmax()),
            int((error > MAX_ERROR).sum()),
            int((flagged(result) & ~flagged(expected) & ~own).sum()),
            bool((result["flags"] & ~expected["flags"] & Flag.SEGMENT_EDGE).any()),
            "fault" in result and bool(result["fault"][near].any()),
            float(errors(sound).max()),
        )

    @property
    def allowance(self):
        """The epochs that it may cost. Brief faults that run into one another can make a long one."""
        spans = sorted((fault.own.start, fault.own.stop) for fault in self.faults)
        joined = any(b[0] <= a[1] + BRIEF and b[1] - a[0] > BRIEF for a in spans for b in spans if a < b)
        return MAX_COST * len(spans) if all(f.brief for f in self.faults) and not joined else np.inf

    def passes(self, outcome):
        return outcome.error <= MAX_ERROR and outcome.cost <= self.allowance


def _between(random, low, high):
    return float(low if low == high else f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")


def _pick(random, choices):
    return choices[random.integers(len(choices))]


def draw_fault(random, name, flight, first):
    kind = KINDS[name]
    length, sizes = _between(random, *kind.seconds), kind.sizes
    direction = random.normal(size=3) if random.random() < 0.5 else np.eye(3)[random.integers(3)]
    direction = direction * random.choice([-1, 1]) / np.linalg.norm(direction)
    if kind.sensor == "tracker":
        sensor = "all" if name == "outage" or name.startswith("all_") else _pick(random, flight.trackers)
    else:
        sensor = mode, pair, axis = _pick(random, list(MODES)), *random.integers(3, size=2).tolist()
        length = length if name in STEPS else round(length)
        if sizes:
            noise = DRAG_NOISE[axis] if mode == "common" else NOISE[pair, axis]
            sizes = max(sizes[0], 30 * noise), sizes[1]
        elif random.random() < 0.5:
            sensor = "all"
    size = _between(random, *sizes) if sizes else 0.0
    axis = tuple((direction.round(2) + 0.0).tolist())
    return Fault(name, sensor, first, length, size, axis, _pick(random, kind.shapes))


FLIGHTS = (
    Flight(seed=1),
    Flight(seed=2, biases=True, offsets=3e-4, blinding=True),
    Flight(seed=3, trackers=(1, 2), biases=True, offsets=1e-4),
    Flight(seed=4, trackers=(2, 3), offsets=3e-4, blinding=True),
    Flight(seed=5, trackers=(1,), biases=True),
    Flight(seed=6, trackers=(3,), offsets=3e-4),
    Flight(seed=7, biases=True, simulated=True, blinding=True),
    Flight(seed=8, trackers=(1, 3), simulated=True),
    Flight(seed=9, trackers=(1, 2), biases=True, shaking=2e-7, shaken=(6000, 15000)),
)


def draw(seed, number, kinds=tuple(KINDS), bases=FLIGHTS):
    """Trial `number` of a campaign: one to three faults. The kinds take turns at being the first."""
    random = np.random.default_rng([seed, number])
    flight = _pick(random, bases)
    count = int(flight.hours * 3600 / STEP) - 20  # a simulated flight has gaps

    def place():
        margin = min(2000, count // 4) if random.random() < 0.9 else 1
        return int(random.integers(margin, count - margin))

    faults = [draw_fault(random, kinds[number % len(kinds)], flight, place())]
    for _ in range(_pick(random, (0, 0, 0, 1, 1, 2))):
        own = faults[-1].own
        first = int(random.integers(own.start - 3, own.stop + 3)) if random.random() < 0.5 else place()
        faults.append(draw_fault(random, _pick(random, kinds), flight, min(max(first, 1), count)))
    trial = Trial(flight, tuple(faults))
    if random.random() < 0.3:
        own = faults[0].own
        boundary = _pick(random, (own.start, own.stop, (own.start + own.stop) // 2))
        trial = replace(trial, chunk_size=boundary) if boundary > count // 5 else trial
    return trial
