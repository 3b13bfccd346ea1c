"""What the readers of orbits share: calendar times, SP3's units and its marks for bad values."""

from collections.abc import Callable

import numpy as np

from goce_dask.chunked.variables import REGISTRY, Variable
from goce_dask.earth import utc_to_gps
from goce_dask.errors import DataError
from goce_dask.formats.product import Series
from goce_dask.numerics.gpstime import SECOND, to_nanoseconds

KILOMETRE, DECIMETRE, MICROSECOND = 1e3, 0.1, 1e-6
NO_CLOCK = 999999.999999
CLOCK = Variable({}, "f8", "s", "clock offset")

_BEHIND_GPS = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": 14, "TAI": -19}
TIME_SYSTEMS = (*_BEHIND_GPS, "UTC", "GLO")


def gps_time(
    minutes: np.ndarray, nanoseconds: np.ndarray, system: str, fault: Callable[[int, str], DataError]
) -> np.ndarray:
    """GPS nanoseconds from rows of year, month, day, hour and minute, and the time within the minute."""
    leaps = system not in _BEHIND_GPS
    good = (minutes >= (1980, 1, 1, 0, 0)) & (minutes <= (2200, 12, 31, 23, 59))
    good = (good & (minutes == np.floor(minutes))).all(axis=1)
    year, month, day, hour, minute = np.where(good[:, None], minutes, 1).astype(np.int64).T
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    good &= (days.astype("M8[M]") == months) & (nanoseconds >= 0) & (nanoseconds <= (60 + leaps) * SECOND)
    if not good.all():
        raise fault(int(np.argmin(good)), "the epoch is no date from 1980 to 2200. The file is damaged")
    start = days.astype("M8[ns]") + (hour * 60 + minute).astype("m8[m]")
    # Converting the start of the minute keeps second 60 apart from the next minute.
    if leaps:
        return to_nanoseconds(utc_to_gps(start)) + nanoseconds
    return to_nanoseconds(start) + nanoseconds + _BEHIND_GPS[system] * SECOND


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
