"""Columns of calendar dates, however they are spelled, to GPS nanoseconds.

Cells that differ only in their digits share a spelling. Each spelling is interpreted once, and NumPy
does the arithmetic for all its cells.
"""

import re

import numpy as np

from goce_dask.numerics.gpstime import GPS_EPOCH, MISSING, SECOND

MAX_LENGTH = 48

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_CLOCK = (
    r"(?:(?:t|,? +|_)(?P<hour>00?):(?P<minute>00)(?::(?P<second>00)(?:[.,](?P<fraction>0{1,9}))?)?"
    r" *(?P<half>[ap]m)?)?(?: *gpst?)?"
)
_NAME, _YEAR, _DAY = r"(?P<name>[a-z]{3,9})\.?", r"(?P<year>0000)", r"(?P<day>00?)(?:st|nd|rd|th)?"
_SPELLINGS = [
    re.compile(spelling)
    for spelling in (
        rf"{_YEAR}[-/.](?P<month>00?)[-/.]{_DAY}{_CLOCK}",
        rf"{_DAY}\. ?(?P<month>00?)\. ?{_YEAR}{_CLOCK}",
        rf"{_DAY}(?P<either>[-/])(?P<month>00?)[-/]{_YEAR}{_CLOCK}",
        rf"{_DAY}\.?[- /]?{_NAME},?[- /]?{_YEAR}{_CLOCK}",
        rf"{_NAME} {_DAY},? {_YEAR}{_CLOCK}",
        rf"{_YEAR}[- /]{_NAME}[- /]{_DAY}{_CLOCK}",
        rf"{_YEAR}(?P<month>00)(?P<day>00)t(?P<hour>00)(?P<minute>00)(?P<second>00)"
        r"(?:[.,](?P<fraction>0{1,9}))?",
    )
]


def start_of_minute(minutes: np.ndarray, nanoseconds: np.ndarray, leaps: bool = False) -> np.ndarray:
    """Dates from rows of year, month, day, hour and minute; NaT where a row is no date from 1980 to 2200.

    `nanoseconds` is the time within the minute, which is checked but not added. Programs that round a
    time without carrying print second 60, minute 60 or hour 24. Each means the start of the next unit.
    """
    good = (minutes >= (1980, 1, 1, 0, 0)) & (minutes <= (2200, 12, 31, 24, 60))
    good = (good & (minutes == np.floor(minutes))).all(axis=1)
    year, month, day, hour, minute = np.where(good[:, None], minutes, 1).astype(np.int64).T
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    good &= (days.astype("M8[M]") == months) & (nanoseconds >= 0) & (nanoseconds <= (60 + leaps) * SECOND)
    good &= ((minute < 60) & (hour < 24)) | (nanoseconds < SECOND)
    good &= (hour < 24) | (minute == 0)
    start = days.astype("M8[ns]") + (hour * 60 + minute).astype("m8[m]")
    return np.where(good, start, np.datetime64("NaT", "ns"))


def parse_dates(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times from zero-padded text (cell, byte), with 01/02/2010 read day first, and read month first.

    Both are MISSING for what is no date, and from the first unknown spelling on.
    """
    digits = cells - np.uint8(ord("0"))
    shapes = np.where(digits < 10, np.uint8(ord("0")), cells).view(f"S{cells.shape[1]}")[:, 0]
    day_first, month_first = np.full((2, len(cells)), MISSING)
    left = np.arange(len(cells))
    while left.size:
        shape = shapes[left[0]]
        same = shapes[left] == shape
        rows, left = left[same], left[~same]
        text = shape.decode("latin-1").lower()
        found = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
        if not found:
            break
        day_first[rows], month_first[rows] = _interpret(found, digits[rows])
    return day_first, month_first


def _interpret(found: re.Match[str], digits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    parts = {name: text for name, text in found.groupdict().items() if text}

    def number(name: str) -> np.ndarray:
        value = np.zeros(len(digits), np.int64)
        for column in range(*found.span(name)):
            value = value * 10 + digits[:, column]
        return value

    year, day, hour, minute, second = map(number, ("year", "day", "hour", "minute", "second"))
    if "name" in parts:
        named = next((i for i, name in enumerate(_MONTHS, 1) if name.startswith(parts["name"])), 0)
        month = np.full(len(digits), named)
    else:
        month = number("month")
    valid = second < 60  # second 60 in a table suggests UTC
    if "half" in parts:
        valid &= (hour >= 1) & (hour <= 12)
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    within = second * SECOND + number("fraction") * 10 ** (9 - len(parts.get("fraction", "")))

    def time(month: np.ndarray, day: np.ndarray) -> np.ndarray:
        start = start_of_minute(np.column_stack([year, month, day, hour, minute]), within)
        return np.where(valid & ~np.isnat(start), (start - GPS_EPOCH).astype(np.int64) + within, MISSING)

    usual = time(month, day)
    return usual, time(day, month) if "either" in parts else usual
