"""GPS time as int64 nanoseconds since 1980-01-06. It never passes through a float."""

import datetime as dt
import re

import numpy as np

SECOND = 1_000_000_000
GPS_EPOCH = np.datetime64("1980-01-06T00:00:00", "ns")
TIME_UNITS = "nanoseconds since 1980-01-06"
MISSING = int(np.iinfo(np.int64).min)
"""What NaT is as an integer, in memory and on disk."""

TimeLike = str | dt.datetime | dt.date | np.datetime64

_ISO = re.compile(r"\d{4}-\d\d-\d\d(T\d\d(:\d\d(:\d\d(\.\d{1,9})?)?)?)?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d(?:\.\d{1,9})?)")


def to_nanoseconds(time: np.ndarray) -> np.ndarray:
    """datetime64 to GPS nanoseconds."""
    return np.asarray(time.astype("datetime64[ns]", copy=False) - GPS_EPOCH).view(np.int64)


def to_datetime(nanoseconds: np.ndarray) -> np.ndarray:
    """GPS nanoseconds to datetime64[ns]."""
    return GPS_EPOCH + np.asarray(nanoseconds, dtype=np.int64).view("timedelta64[ns]")


def instant(time: TimeLike) -> int:
    """One time in GPS nanoseconds, from ISO 8601 text, GPS seconds as text, or a date object.

    Text may be spelled as in ESA's products: 20100301T022000, or with the prefix `GPS=`.
    """
    if isinstance(time, dt.datetime) and time.tzinfo is not None:
        raise ValueError(f"{time.isoformat()} has a time zone; give GPS time, with none")
    if isinstance(time, str):
        text = time.strip().upper().replace(" ", "T").removeprefix("GPS=")
        if scale := re.match(r"(UTC|TAI|UT1)=", text):
            remedy = "subtract 19 s" if scale[1] == "TAI" else "add the leap seconds (15 s in 2010)"
            raise ValueError(f"{time!r} is {scale[1]}, not a GPS time; {remedy} and leave out {scale[0]}")
        if compact := _COMPACT.fullmatch(text):
            text = "{}-{}-{}T{}:{}:{}".format(*compact.groups())
        if seconds := re.fullmatch(r"(\d{9,10})(?:\.(\d{0,9}))?", text):
            return _in_range(int(seconds[1]) * SECOND + int((seconds[2] or "").ljust(9, "0")), time)
        if not _ISO.fullmatch(text):
            raise ValueError(f"{time!r} is not a GPS time such as 2010-03-01T12:00:00, with no time zone")
        time = text
    year = np.datetime64(time).astype("datetime64[Y]").astype(int) + 1970  # type: ignore[arg-type]
    if not 1900 <= year <= 2200:
        raise ValueError(f"{time} is not between the years 1900 and 2200")
    return int((np.datetime64(time, "ns") - GPS_EPOCH).astype(np.int64))  # type: ignore[call-overload]


def _in_range(nanoseconds: int, given: str) -> int:
    if nanoseconds > 7 * 10**9 * SECOND:
        raise ValueError(f"{given} is not between the years 1900 and 2200")
    return nanoseconds


def iso(nanoseconds: int) -> str:
    """GPS nanoseconds as ISO 8601 text, exact and without trailing zeros."""
    return str(GPS_EPOCH + np.timedelta64(int(nanoseconds), "ns")).rstrip("0").rstrip(".")
