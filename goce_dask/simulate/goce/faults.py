"""When the faults of a rough flight happen, and how large they are. Each depends on seed and day alone."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from goce_dask.numerics.gpstime import SECOND
from goce_dask.simulate.signals import Samples, generator, uniform

GRADIOMETER_STEP, TRACKER_STEP = 999_360_000, SECOND // 2
TRACKERS = ("str1", "str2", "str3")
AXES = tuple(f"a{number}_{axis}" for number in range(1, 7) for axis in "xyz")
_HOUR = 3600 * SECOND
_STEP_SIZES = (1e-9, 1e-7)


class _Kind(NamedTuple):
    per_day: int
    sensors: tuple[str, ...]
    step: int
    samples: tuple[int, int]
    sizes: tuple[float, float] = (0.0, 0.0)


_ALL = ("gradiometer",)
_KINDS = {
    "wild_record": _Kind(3, TRACKERS, TRACKER_STEP, (1, 1), (1e-3, 3.0)),
    "frozen": _Kind(2, TRACKERS, TRACKER_STEP, (4, 240)),
    "late": _Kind(1, TRACKERS, TRACKER_STEP, (120, 1200), (0.2, 2.0)),
    "outage": _Kind(1, ("trackers",), TRACKER_STEP, (110, 110)),
    "zeros": _Kind(1, _ALL, GRADIOMETER_STEP, (1, 30)),
    "fill_value": _Kind(1, _ALL, GRADIOMETER_STEP, (1, 30), (9999.0, 9999.0)),
    "spike": _Kind(6, AXES, GRADIOMETER_STEP, (1, 1), (1e-9, 1e-6)),
    "glitch": _Kind(3, AXES, GRADIOMETER_STEP, (2, 10), (1e-8, 1e-4)),
    "bias_step": _Kind(1, AXES, GRADIOMETER_STEP, (1, 1)),  # `_steps` has its axis and size
    "shaking": _Kind(1, ("satellite",), SECOND, (600, 1800), (1e-7, 5e-7)),
}


class Fault(NamedTuple):
    begin: int
    end: int
    """Both in nanoseconds of the run."""
    kind: str
    sensor: str
    size: float

    def rows(self, samples: Samples) -> slice:
        first, end = (-((samples.offset - t) // samples.step) - samples.first for t in (self.begin, self.end))
        return slice(*(min(max(row, 0), len(samples)) for row in (first, end)))


@lru_cache(maxsize=64)
def of_day(seed: int, day: int) -> tuple[Fault, ...]:
    """In order of time. Each fault has an hour to itself."""
    random = generator(seed, "rough", day)
    names = [name for name, kind in _KINDS.items() for _ in range(kind.per_day)]
    faults = []
    for name, hour in zip(names, random.permutation(24).tolist(), strict=False):
        kind = _KINDS[name]
        length = round(_between(*kind.samples, random.random())) * kind.step
        begin = (24 * day + hour) * _HOUR + int(random.integers(60 * SECOND, _HOUR - 60 * SECOND - length))
        sensor = kind.sensors[random.integers(len(kind.sensors))]
        size = float(_between(*kind.sizes, random.random()))
        if name == "bias_step":
            axes, sizes = _steps(seed, day + 1)
            sensor, size = AXES[axes[day]], float(sizes[day])
        elif name == "fill_value" or (sensor in AXES and random.random() < 0.5):
            size = -size
        faults.append(Fault(begin, begin + length, name, sensor, size))
    return tuple(sorted(faults))


def days_of(samples: Samples) -> range:
    first, last = (
        (samples.offset + n * samples.step) // (24 * _HOUR) for n in (samples.first, samples.end - 1)
    )
    return range(max(first, 0), last + 1)


def among(seed: int, samples: Samples, *kinds: str) -> Iterator[tuple[Fault, slice]]:
    """The faults of these kinds that lie on any of the samples, each with its rows."""
    for day in days_of(samples):
        for fault in of_day(seed, day):
            if fault.kind in kinds and (rows := fault.rows(samples)).start < rows.stop:
                yield fault, rows


def stepped(seed: int, samples: Samples) -> np.ndarray:
    """The sum of all bias steps so far (axis of AXES, sample)."""
    days = days_of(samples)
    before = np.bincount(*_steps(seed, days.start), minlength=len(AXES)).astype(float)
    total = np.repeat(before[:, None], len(samples), axis=1)
    for fault in (fault for day in days for fault in of_day(seed, day) if fault.kind == "bias_step"):
        total[AXES.index(fault.sensor), fault.rows(samples).start :] += fault.size
    return total


def _steps(seed: int, days: int) -> tuple[np.ndarray, np.ndarray]:
    """Axis and size for each day. One table holds them, so that a late day need not plan all before it."""
    axis, size, sign = uniform(seed, "bias steps", 0, 3 * days + 3).reshape(-1, 3)[:days].T
    sizes = [_between(*_STEP_SIZES, share) for share in size.tolist()]
    return (axis * len(AXES)).astype(int), np.copysign(sizes, sign - 0.5)


def _between(low: float, high: float, share: float) -> float:
    return low if low == high else low * (high / low) ** share
