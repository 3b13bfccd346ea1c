"""The true calibration: parameters that drift linearly between evenly spaced knots."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from goce_dask.numerics.gpstime import SECOND, iso
from goce_dask.settings import Config, load_config
from goce_dask.simulate.goce.flight import Flight
from goce_dask.simulate.signals import generator

_LEAD = 3600 * SECOND  # the first knot lies before every sample
_DRIFT = 0.05  # of each parameter's size, from knot to knot
_SIZES = {
    "shaking": (5e-3, (3, 6, 6)),
    "matrices": (2e-4, (3, 6, 6)),
    "quadratic": (250.0, (3, 2, 3)),  # s²/m, for each accelerometer and axis
    "coupling": (1e-5, (3, 6, 3)),
    "misalignment": (2e-4, (3,)),
}


def _spacing(flight: Flight, name: str) -> int:
    return flight.calibration_interval * (2 if name == "shaking" else 1)


@lru_cache(maxsize=256)
def _knot(seed: int, name: str, number: int) -> np.ndarray:
    size, shape = _SIZES[name]
    wander = generator(seed, f"{name} drift", number).standard_normal(shape)
    values = size * (generator(seed, name).standard_normal(shape) + _DRIFT / np.sqrt(2) * wander)
    if name == "quadratic":  # Eq. 66
        first, second = np.moveaxis(values[..., None] * np.eye(3), 1, 0)
        return -np.block([[first, -second], [first, second]]) / 2
    return values + np.eye(6) if name in ("shaking", "matrices") else values


def stretches(
    flight: Flight, nanoseconds: np.ndarray, *names: str
) -> Iterator[tuple[slice, np.ndarray, list[np.ndarray]]]:
    """For each interval that these times of the run touch: their rows, how far through it each is, and for
    each parameter its value at the start stacked on its change over the interval."""
    spacing = _spacing(flight, names[0])
    since = nanoseconds + _LEAD
    for number in range(since[0] // spacing, since[-1] // spacing + 1):
        rows = slice(*np.searchsorted(since, [number * spacing, (number + 1) * spacing]))
        ends = [(_knot(flight.seed, name, number), _knot(flight.seed, name, number + 1)) for name in names]
        yield rows, (since[rows] - number * spacing) / spacing, [np.array([a, b - a]) for a, b in ends]


def configuration(flight: Flight, duration: int) -> Config:
    """The calibration that undoes the errors of the first `duration` nanoseconds."""
    if not flight.calibration_errors:
        return Config()

    def times(name: str) -> list[str]:
        spacing = _spacing(flight, name)
        return [iso(flight.start - _LEAD + k * spacing) for k in range((duration + _LEAD) // spacing + 2)]

    shaking = [
        {"time": time, "matrices": _knot(flight.seed, "shaking", k)}
        for k, time in enumerate(times("shaking"))
    ]
    edges = times("matrices")
    science = [
        {"start": edges[k], "stop": edges[k + 1]}
        | {n: [_knot(flight.seed, n, k), _knot(flight.seed, n, k + 1)] for n in _SIZES if n != "shaking"}
        for k in range(len(edges) - 1)
    ]
    return load_config({"calibration": {"shaking": shaking, "science": science}})
