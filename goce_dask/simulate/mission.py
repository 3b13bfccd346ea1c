"""A simulated GOCE mission as a lazy DataTree."""

import json
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import DataNode, Task, TaskRef

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.overlap import DEFAULT_CHUNK_SIZE
from goce_dask.chunked.streams import lazy_series
from goce_dask.chunked.timetable import TimeTable
from goce_dask.chunked.variables import schema
from goce_dask.earth import Tides, read_earth_orientation
from goce_dask.errors import ConfigError
from goce_dask.numerics.gpstime import SECOND, TimeLike, instant
from goce_dask.settings import Config
from goce_dask.simulate import calibration, gradiometer, trackers
from goce_dask.simulate.field import Gravity, ModelChoice, model_of
from goce_dask.simulate.flight import DAY, Flight, orbit, sun_synchronous, truth
from goce_dask.simulate.signals import PIECE, Samples

_GRADIOMETER_PHASE, _GRADIOMETER_STEP = 123_456_789, 999_360_000
_TRACKER_PHASES = (71_000_003, 238_000_019, 411_000_007)
_THERMOMETER_PHASES = (3 * SECOND, 8 * SECOND, 13 * SECOND)
_MARGIN = 400 * SECOND  # of the other streams, before and after the gradiometer
_MAX_DAYS, _MAX_INTERVALS, _MAX_CHUNKS = 10_000, 2_000, 200_000

Maker = Callable[[Flight, Samples], Block]
Runs = Sequence[tuple[int, int]]


def goce(
    days: float = 1.0,
    seed: int = 0,
    *,
    start: TimeLike = "2010-03-01T00:00:00",
    chunk_size: int | None = None,
    model: ModelChoice = "kaula",
    tides: Tides | bool = True,
    altitude: float = 255e3,
    inclination: float | None = None,
    calibration_days: float = 30.0,
    noise: bool = True,
    calibration_errors: bool = True,
    spikes: bool = True,
    outages: bool = True,
    shaking: bool = False,
) -> xr.DataTree:
    """Simulate GOCE lazily: the input groups of a store, `orbit`, and `truth` at the gradiometer's epochs.

    `start` is GPS time, `altitude` is in metres above the equator, and `inclination` is in degrees, by
    default sun-synchronous. `chunk_size` counts gradiometer epochs. `calibration_days` is the length of a
    science calibration interval. With the four switches off the data are exact. No value depends on
    `days`, `chunk_size` or the scheduler.

    `model` is the gravity field: a GravityModel, "kaula" for a seeded field of degree 120, or "j2" for a
    point mass with J2. `tides` adds those of the default settings, none, or the ones given. `shaking` adds
    the linear and angular accelerations of a calibration shaking, for the whole flight.

    The attribute `calibration` of `truth` holds the settings of `goce_calibration` as JSON.
    """
    _check("altitude", altitude, 100e3, 2000e3, " m")
    if inclination is not None:
        _check("inclination", inclination, 0, 180, " degrees")
    tilt = sun_synchronous(altitude) if inclination is None else float(np.radians(inclination))
    duration, first, interval = _span(days, seed, start, calibration_days)
    read_earth_orientation().check(np.array([first - _MARGIN, first + duration + _MARGIN]))
    gravity = Gravity.of(model_of(model, int(seed)), tides)
    switches = noise, calibration_errors, spikes, outages
    flight = Flight(int(seed), first, altitude, tilt, interval, *switches, gravity, shaking)
    epochs = _clock(_GRADIOMETER_PHASE, _GRADIOMETER_STEP, duration)
    size = DEFAULT_CHUNK_SIZE if chunk_size is None else chunk_size
    _check("chunk_size", size, len(epochs) // _MAX_CHUNKS + 1, 2**31, " epochs", whole=True)

    def around(make: Maker, phase: int, step: int, rows: int, *names: str) -> xr.Dataset:
        clock = _clock(phase - _MARGIN, step, duration + _MARGIN)
        return _series(make, flight, clock, [(0, clock.end)], rows, names)

    recorded = gradiometer.runs(flight, epochs)
    groups = {}
    for name, calibrated in ("egg", False), ("egg_calibrated", True):
        measure = partial(gradiometer.measure, calibrated=calibrated)
        groups[name] = _series(measure, flight, epochs, recorded, size, ("acc_differential", "acc_common"))
    for i, phase in enumerate(_TRACKER_PHASES):
        reported = "quaternion", "valid", "big_bright_object"
        groups[f"str{i + 1}"] = around(
            partial(trackers.observe, tracker=i), phase, SECOND // 2, 2 * size, *reported
        )
    for i, phase in enumerate(_THERMOMETER_PHASES):
        read = partial(trackers.thermometer, tracker=i)
        groups[f"temperature{i + 1}"] = around(read, phase, 16 * SECOND, size, "temperature")
    groups["orbit"] = around(orbit, 0, 10 * SECOND, size, "position", "velocity")
    known = "gravity_gradient", "angular_rate", "angular_acceleration", "attitude"
    groups["truth"] = _series(truth, flight, epochs, recorded, size, known)
    settings = calibration.configuration(flight, duration).model_dump(include={"calibration"})
    groups["truth"].attrs["calibration"] = json.dumps(settings, separators=(",", ":"))
    groups["truth"].attrs["field"] = gravity.digest
    return xr.DataTree.from_dict(groups)


def goce_calibration(
    days: float = 1.0,
    seed: int = 0,
    *,
    start: TimeLike = "2010-03-01T00:00:00",
    calibration_days: float = 30.0,
    calibration_errors: bool = True,
) -> Config:
    """Default settings with the true shaking and science calibration of `goce` for the same arguments."""
    duration, first, interval = _span(days, seed, start, calibration_days)
    flight = Flight(int(seed), first, 0.0, 0.0, interval, False, calibration_errors, False, False)
    return calibration.configuration(flight, duration)


def _check(name: str, value: Any, low: float, high: float, unit: str = "", *, whole: bool = False) -> None:
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high):
        kind = "a whole number" if whole else "a number"
        raise ConfigError(f"{name} is {value!r}; it must be {kind} from {low:.10g} to {high:.10g}{unit}.")


def _span(days: float, seed: int, start: TimeLike, calibration_days: float) -> tuple[int, int, int]:
    """The run's length, its start and the calibration interval, checked, in nanoseconds."""
    _check("days", days, 1e-4, _MAX_DAYS)
    _check("seed", seed, 0, 2**64 - 1, whole=True)
    _check("calibration_days", calibration_days, max(days / _MAX_INTERVALS, 0.01), _MAX_DAYS)
    try:
        first = instant(start)
    except ValueError as error:
        raise ConfigError(f"start: {error}.") from None
    return round(float(days) * DAY), first, round(float(calibration_days) * 86400) * SECOND


def _clock(offset: int, step: int, stop: int) -> Samples:
    return Samples(offset, step, 0, -((offset - stop) // step))


def _series(
    make: Maker, flight: Flight, clock: Samples, runs: Runs, size: int, names: Sequence[str]
) -> xr.Dataset:
    """One task per chunk makes all variables of a group; another gives its times alone."""
    chunks: list[list[tuple[int, int]]] = []
    room = 0
    for first, end in runs:
        while first < end:
            if not room:
                chunks.append([])
                room = int(size)
            count = min(room, end - first)
            chunks[-1].append((first, first + count))
            first, room = first + count, room - count
    name = f"simulate-{uuid.uuid4().hex}"
    places = [DataNode(None, (flight, clock, tuple(chunk))) for chunk in chunks]
    layer = {(name, i): Task((name, i), _values, make, place) for i, place in enumerate(places)}
    blocks = da.Array(layer, name, ((1,) * len(chunks),), meta=np.empty(0, object))
    starts = [flight.start + clock.offset + first * clock.step for first, _ in runs]
    return lazy_series(
        [TaskRef(key) for key in layer],
        [Task(None, _times, place) for place in places],
        [sum(end - first for first, end in chunk) for chunk in chunks],
        schema(*names),
        TimeTable.regular(starts, [end - first for first, end in runs], clock.step),
        dependencies=[blocks],
    )


def _values(make: Maker, place: tuple[Flight, Samples, Runs]) -> Block:
    flight, clock, runs = place
    block: Block = {}
    row, rows = 0, sum(end - first for first, end in runs)
    for first, end in runs:
        for edge in range(first - first % PIECE, end, PIECE):
            samples = clock.cut(max(first, edge), min(end, edge + PIECE))
            for name, values in make(flight, samples).items():
                if not row:
                    block[name] = np.empty((rows, *values.shape[1:]), values.dtype)
                block[name][row : row + len(samples)] = values
            row += len(samples)
    return block


def _times(place: tuple[Flight, Samples, Runs]) -> Block:
    flight, clock, runs = place
    return {"time": flight.start + np.concatenate([clock.cut(*run).nanoseconds for run in runs])}
