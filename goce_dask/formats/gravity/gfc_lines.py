"""The coefficient lines of ICGEM files and bare tables, checked and turned into arrays."""

import datetime as dt
import re
import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from goce_dask.earth.variation import ALWAYS, COSINE, OFFSET, TERM, TREND
from goce_dask.errors import DataError, DataWarning
from goce_dask.formats.text.columns import Columns
from goce_dask.numerics.gpstime import instant

MAX_DEGREE = 5540
STATIC = -1
UNNORMALISED = re.compile(r"(?i)\b(?:un|non|not|de)[-_ ]?normali[sz]ed")
_KEYS = {b"gfc": STATIC, b"gfct": OFFSET, b"trnd": TREND, b"dot": TREND, b"acos": COSINE, b"asin": COSINE + 1}


class Lines(NamedTuple):
    """Rows in the terms of an ICGEM file. `counts` says how many `cells` follow the degree and the order."""

    rows: Columns
    kind: np.ndarray
    n: np.ndarray
    m: np.ndarray
    cells: np.ndarray
    counts: np.ndarray


def icgem_lines(rows: Columns) -> Lines:
    return Lines(rows, _kinds(rows), rows[1], rows[2], rows[3:], rows.counts - 3)


def coefficients(
    lines: Lines, degree: int | None, *, intervals: bool = False, normalised: bool = True
) -> tuple[list[np.ndarray], np.ndarray | None]:
    """C and S, their sigmas if there are any, and the time-variable terms if there are any."""
    rows, kind, n, m, cells, counts = lines
    if not len(rows):
        raise DataError(f"{rows.place} holds no coefficients.")
    top = MAX_DEGREE if degree is None else degree
    refuse(rows, (m < 0) | (m > n), "the order is not from 0 to the degree, which comes first")
    refuse(
        rows, n > top, f"the degree is past {'the limit' if degree is None else 'the max_degree'} of {top}"
    )
    periodic = kind >= COSINE
    numbers = counts - periodic - (2 * (kind != STATIC) if intervals else kind == OFFSET)
    refuse(rows, ~np.isin(numbers, (2, 4, 6)), "the number of columns does not fit the key and the format")
    used = np.arange(cells.shape[1]) < counts[:, None]
    refuse(rows, (used & ~np.isfinite(cells)).any(axis=1), "a value is not finite")
    values = np.where(np.arange(4) < numbers[:, None], cells[:, :4], 0.0)
    if not normalised:
        ratio = gammaln(n + m + 1) - gammaln(n - m + 1) - np.log((2 * n + 1) * np.where(m, 2, 1))
        refuse(rows, ratio > 1400, "the degree is too high for unnormalised coefficients")
        values *= np.exp(ratio / 2)[:, None]

    key, static = n * (MAX_DEGREE + 1) + m, kind == STATIC
    base = np.flatnonzero(kind <= OFFSET)
    start, end = (np.full(len(rows), limit) for limit in ALWAYS)
    if intervals:
        start[~static], end[~static] = (_epochs(rows, cells, ~static, numbers + k) for k in (0, 1))
        refuse(rows, end <= start, "the interval does not end after its start")
    period = np.where(periodic, cells[np.arange(len(rows)), counts - 1], 1.0)
    refuse(rows, period <= 0, "the period is not greater than 0")
    family = np.maximum(kind, OFFSET)
    order = np.lexsort((start, period, family, key))
    one, two, repeated = order[:-1], order[1:], np.zeros(len(rows), bool)
    same = (key[one] == key[two]) & (family[one] == family[two]) & (period[one] == period[two])
    repeated[two] = same & (start[two] < end[one])
    refuse(rows, repeated, "another line gives the same coefficient for the same time")
    refuse(rows, (kind > OFFSET) & ~np.isin(key, key[kind == OFFSET]), "the coefficient has no gfct line")

    base = base[np.lexsort((start[base], key[base]))]
    base = base[np.diff(key[base], append=-1) != 0]  # of several intervals, the last
    arrays = np.zeros((4 if (numbers > 2).any() else 2, n.max() + 1, n.max() + 1))
    arrays[:, n[base], m[base]] = values[base, : len(arrays)].T
    if n.min() > 0 and n.max() >= 2 and abs(arrays[0, 2, 0]) > 1e-6:
        arrays[0, 0, 0] = 1.0
    _warn_of_gaps(rows.place, n[base], m[base], degree)
    if static.all():
        return list(arrays), None
    reference = start.copy()
    if not intervals:
        reference[kind == OFFSET] = _epochs(rows, cells, kind == OFFSET, numbers)
        reference = reference[base[np.searchsorted(key[base], key)]]
    terms = np.empty((~static).sum(), TERM)
    for name, column in zip(
        TERM.names or (), (kind, n, m, reference, start, end, period, values), strict=True
    ):
        terms[name] = column[~static]
    return list(arrays), terms


def refuse(rows: Columns, wrong: np.ndarray, cause: str) -> None:
    if wrong.any():
        raise rows.fault(int(wrong.argmax()), f"{cause}. Correct or remove the line")


def _kinds(rows: Columns) -> np.ndarray:
    words, kind = rows[0], np.full(len(rows), STATIC)
    other = words != b"gfc"
    kind[other] = [_KEYS.get(word.lower(), -2) for word in words[other].tolist()]
    refuse(rows, kind == -2, f"the key is not one of {b', '.join(_KEYS).decode()}")
    return kind


def _epochs(rows: Columns, cells: np.ndarray, chosen: np.ndarray, column: np.ndarray) -> np.ndarray:
    """From yyyymmdd or yyyymmdd.hhmm. Published files have minute 60."""
    where = np.flatnonzero(chosen)
    stamps, first, back = np.unique(cells[where, column[where]], return_index=True, return_inverse=True)
    times = np.empty(len(stamps), np.int64)
    for k, stamp in enumerate(stamps):
        try:
            day, clock = f"{stamp:.4f}".split(".")
            hours, minutes = divmod(int(clock), 100)
            if len(day) != 8 or hours > 24 or minutes > 60:
                raise ValueError
            times[k] = instant(
                dt.datetime.strptime(day, "%Y%m%d") + dt.timedelta(minutes=60 * hours + minutes)
            )
        except (ValueError, OverflowError):
            cause = f"{stamp:.12g} is not an epoch yyyymmdd or yyyymmdd.hhmm between 1900 and 2200"
            raise rows.fault(where[first[k]], cause) from None
    return times[back]


def _warn_of_gaps(place: str, n: np.ndarray, m: np.ndarray, degree: int | None) -> None:
    top = int(n.max()) if degree is None else degree
    absent = np.tri(top + 1, dtype=bool)
    absent[n, m] = absent[:2] = False
    if top == 2190:  # models converted from ellipsoidal harmonics end at order 2159
        absent[:, 2160:] = False
    if absent.any():
        first = np.unravel_index(absent.argmax(), absent.shape)
        warnings.warn(
            f"{place} lacks {absent.sum()} of the coefficients up to degree {top}, first degree {first[0]}, "
            f"order {first[1]}. They count as zero. Check that the file is not cut short.",
            DataWarning,
            stacklevel=4,
        )
