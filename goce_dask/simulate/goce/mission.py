"""A simulated GOCE mission as a lazy DataTree."""

import json
from functools import partial

import numpy as np
import xarray as xr

from goce_dask.earth import Tides, read_earth_orientation
from goce_dask.errors import ConfigError
from goce_dask.numerics.gpstime import SECOND, TimeLike, to_datetime
from goce_dask.settings import Config
from goce_dask.simulate.field import Gravity, ModelChoice, model_of
from goce_dask.simulate.goce import calibration, faults, gradiometer, trackers
from goce_dask.simulate.goce.flight import (
    ALTITUDES,
    DAY,
    Flight,
    orbit,
    repeat_altitude,
    sun_synchronous,
    truth,
)
from goce_dask.simulate.series import Maker, check, first_epoch, rows_per_chunk, series, ticks

_GRADIOMETER_PHASE, _GRADIOMETER_STEP = 123_456_789, faults.GRADIOMETER_STEP
_TRACKER_PHASES = (71_000_003, 238_000_019, 411_000_007)
_THERMOMETER_PHASES = (3 * SECOND, 8 * SECOND, 13 * SECOND)
_MARGIN = 400 * SECOND  # of the other streams, before and after the gradiometer
_MAX_DAYS, _MAX_INTERVALS = 10_000, 2_000


def goce(
    days: float = 1.0,
    seed: int = 0,
    *,
    start: TimeLike = "2010-03-01T00:00:00",
    chunk_size: int | None = None,
    model: ModelChoice = "kaula",
    tides: Tides | bool = True,
    altitude: float | None = None,
    repeat: tuple[int, int] | None = None,
    inclination: float | None = None,
    calibration_days: float = 30.0,
    noise: bool = True,
    calibration_errors: bool = True,
    spikes: bool = True,
    outages: bool = True,
    shaking: bool = False,
    rough: bool = False,
) -> xr.DataTree:
    """Simulate GOCE lazily: the input groups of a store, `orbit`, and `truth` at the gradiometer's epochs.

    `start` is GPS time, `altitude` is in metres above the equator, by default 255 km, or that of the cycle
    `repeat=(revolutions, days)`. `inclination` is in degrees, by default sun-synchronous.
    `chunk_size` counts gradiometer epochs. `calibration_days` is the length of a
    science calibration interval. With the four switches off the data are exact. No value depends on
    `days`, `chunk_size` or the scheduler.

    `model` is the gravity field: a GravityModel, "kaula" for a seeded field of degree 120, or "j2" for a
    point mass with J2. `tides` adds those of the default settings, none, or the ones given. `shaking` adds
    the linear and angular accelerations of a calibration shaking, for the whole flight. `rough` adds
    accelerometer biases, and faults that no flag in the data admits to; `goce_faults` lists them.

    The attribute `calibration` of `truth` holds the settings of `goce_calibration` as JSON.
    """
    if inclination is not None:
        check("inclination", inclination, 0, 180, " degrees")
    if repeat is None:
        altitude = 255e3 if altitude is None else altitude
    elif altitude is not None:
        raise ConfigError("A repeat cycle sets the altitude. Give either repeat or altitude.")
    elif np.shape(repeat) != (2,):
        raise ConfigError(f"repeat is {repeat!r}; it must be (revolutions, days), such as (403, 25).")
    else:
        altitude = repeat_altitude(*repeat, None if inclination is None else np.radians(inclination))
    check("altitude", altitude, *ALTITUDES, " m")
    tilt = sun_synchronous(altitude) if inclination is None else float(np.radians(inclination))
    duration, first, interval = _span(days, seed, start, calibration_days)
    read_earth_orientation().check(np.array([first - _MARGIN, first + duration + _MARGIN]))
    gravity = Gravity.of(model_of(model, int(seed)), tides)
    switches = noise, calibration_errors, spikes, outages
    flight = Flight(int(seed), first, altitude, tilt, interval, *switches, gravity, shaking, rough)
    epochs = ticks(_GRADIOMETER_PHASE, _GRADIOMETER_STEP, duration)
    size = rows_per_chunk(chunk_size, len(epochs))

    def around(make: Maker[Flight], phase: int, step: int, rows: int, *names: str) -> xr.Dataset:
        clock = ticks(phase - _MARGIN, step, duration + _MARGIN)
        return series(make, flight, clock, [(0, clock.end)], rows, names)

    recorded = gradiometer.runs(flight, epochs)
    groups = {}
    for name, calibrated in ("egg", False), ("egg_calibrated", True):
        measure = partial(gradiometer.measure, calibrated=calibrated)
        groups[name] = series(measure, flight, epochs, recorded, size, ("acc_differential", "acc_common"))
    for i, phase in enumerate(_TRACKER_PHASES):
        reported = "quaternion", "valid", "big_bright_object"
        groups[f"str{i + 1}"] = around(
            partial(trackers.observe, tracker=i), phase, faults.TRACKER_STEP, 2 * size, *reported
        )
    for i, phase in enumerate(_THERMOMETER_PHASES):
        read = partial(trackers.thermometer, tracker=i)
        groups[f"temperature{i + 1}"] = around(read, phase, 16 * SECOND, size, "temperature")
    groups["orbit"] = around(orbit, 0, 10 * SECOND, size, "position", "velocity")
    known = "gravity_gradient", "angular_rate", "angular_acceleration", "attitude"
    groups["truth"] = series(truth, flight, epochs, recorded, size, known)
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


def goce_faults(days: float = 1.0, seed: int = 0, *, start: TimeLike = "2010-03-01T00:00:00") -> xr.Dataset:
    """List the faults that `goce(rough=True)` puts in a flight.

    Parameters
    ----------
    days, seed, start
        As given to `goce`. Its other arguments do not change the faults.

    Returns
    -------
    xarray.Dataset
        One row for each fault that begins within `days`, in order of `time` (GPS). A fault lies on the
        samples from `time` up to `seconds` later; a bias step then stays. `sensor` is a star tracker such
        as "str1", an accelerometer's axis such as "a4_z", "trackers", "gradiometer" or "satellite".
        `size` depends on `kind`: rad for "wild_record", s for "late", both rad/s² and m/s² for "shaking",
        0 for "frozen" and "outage", and m/s² for "spike", "glitch", "bias_step", "zeros" and "fill_value".
    """
    duration, first, _ = _span(days, seed, start, _MAX_DAYS)
    planned = [fault for day in range(duration // DAY + 1) for fault in faults.of_day(int(seed), day)]
    begin, end, kind, sensor, size = map(np.array, zip(*planned, strict=True))
    columns = {"seconds": (end - begin) / SECOND, "kind": kind, "sensor": sensor, "size": size}
    table = xr.Dataset({n: ("time", v) for n, v in columns.items()}, {"time": to_datetime(first + begin)})
    return table.isel(time=begin < duration)


def _span(days: float, seed: int, start: TimeLike, calibration_days: float) -> tuple[int, int, int]:
    """The run's length, its start and the calibration interval, checked, in nanoseconds."""
    check("days", days, 1e-4, _MAX_DAYS)
    check("seed", seed, 0, 2**64 - 1, whole=True)
    check("calibration_days", calibration_days, max(days / _MAX_INTERVALS, 0.01), _MAX_DAYS)
    return round(float(days) * DAY), first_epoch(start), round(float(calibration_days) * 86400) * SECOND
