"""What the readers of orbits share: calendar times, SP3's units and its marks for bad values."""

from collections.abc import Callable

import numpy as np

from goce_dask.chunked.variables import REGISTRY, Variable
from goce_dask.earth import utc_to_gps
from goce_dask.errors import DataError
from goce_dask.formats.product import Series
from goce_dask.formats.text.dates import start_of_minute
from goce_dask.numerics.gpstime import MISSING, SECOND, to_nanoseconds

KILOMETRE, DECIMETRE, MICROSECOND = 1e3, 0.1, 1e-6
NO_CLOCK = 999999.999999
NO_DATE = "the epoch is no date from 1980 to 2200"
CLOCK = Variable({}, "f8", "s", "clock offset")

_BEHIND_GPS = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": 14, "TAI": -19}
TIME_SYSTEMS = (*_BEHIND_GPS, "UTC", "GLO")


def gps_time(
    minutes: np.ndarray, nanoseconds: np.ndarray, system: str, fault: Callable[[int, str], DataError]
) -> np.ndarray:
    """GPS nanoseconds from rows of year, month, day, hour and minute, and the time within the minute."""
    time = gps_time_or_missing(minutes, nanoseconds, system)
    if (bad := time == MISSING).any():
        raise fault(int(np.argmax(bad)), f"{NO_DATE}. The file is damaged")
    return time


def gps_time_or_missing(minutes: np.ndarray, nanoseconds: np.ndarray, system: str) -> np.ndarray:
    """The same with MISSING for what is no date, for readers that leave such epochs out."""
    leaps = system not in _BEHIND_GPS
    start = start_of_minute(minutes, nanoseconds, leaps)
    good, time = ~np.isnat(start), np.full(len(start), MISSING)
    # Converting the start of the minute keeps second 60 apart from the next minute.
    whole = to_nanoseconds(utc_to_gps(start[good]) if leaps else start[good])
    time[good] = whole + nanoseconds[good] + _BEHIND_GPS.get(system, 0) * SECOND
    return time


def vectors(values: np.ndarray, unit: float) -> np.ndarray:
    """In SI units; NaN for a vector that is all zeros, or has an element that is marked bad."""
    bad = (values == 0).all(axis=-1) | ~np.isfinite(values).all(axis=-1)
    bad |= (np.floor(np.abs(values)) == np.floor(NO_CLOCK)).any(axis=-1)
    return np.where(bad[..., None], np.nan, values * unit)


def clocks(microseconds: np.ndarray) -> np.ndarray:
    return np.where(np.abs(microseconds) < np.floor(NO_CLOCK), microseconds * MICROSECOND, np.nan)


def low_orbit(time: np.ndarray, position: np.ndarray, velocity: np.ndarray, clock: np.ndarray) -> Series:
    """From values in SP3's units. Velocity and clock are kept if any is given."""
    optional = {"velocity": vectors(velocity, DECIMETRE), "clock": clocks(clock)}
    block = {"position": vectors(position, KILOMETRE)}
    block |= {name: values for name, values in optional.items() if not np.isnan(values).all()}
    return Series({"time": time, **block}, {it: CLOCK if it == "clock" else REGISTRY[it] for it in block})
