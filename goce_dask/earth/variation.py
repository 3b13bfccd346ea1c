"""The time-variable terms of a gravity model."""

import numpy as np

from goce_dask.errors import DataError
from goce_dask.numerics.gpstime import SECOND, iso

YEAR = 365.25 * 86400 * SECOND
OFFSET, TREND, COSINE, SINE = range(4)
ALWAYS = np.iinfo(np.int64).min, np.iinfo(np.int64).max

TERM = np.dtype(
    [
        *((name, np.int64) for name in ("kind", "n", "m", "reference", "start", "end")),
        ("period", float),
        ("values", float, 4),
    ]
)
"""Times are GPS nanoseconds, and periods years. `values` are C, S and their sigmas. `end` is excluded."""


def values_at(terms: np.ndarray, time: int, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Degrees, orders and (coefficient, 4) values. Sigmas add as if the terms were independent."""
    pairs, which = np.unique(np.column_stack([terms["n"], terms["m"]]), axis=0, return_inverse=True)
    valid = (terms["start"] <= time) & (time < terms["end"])
    now, which = terms[valid], which.ravel()[valid]
    covered = np.bincount(which[now["kind"] == OFFSET], minlength=len(pairs)) > 0
    if not covered.all():
        n, m = pairs[~covered][0]
        own = terms[(terms["n"] == n) & (terms["m"] == m)]
        raise DataError(
            f"{name or 'The model'} has no value of degree {n}, order {m} at {iso(time)}. Choose an epoch in "
            f"one of its intervals, which lie between {iso(own['start'].min())} and {iso(own['end'].max())}."
        )
    years = (float(time) - now["reference"]) / YEAR
    phase = 2 * np.pi * years / now["period"]
    parts = now["values"] * np.choose(now["kind"], [years**0, years, np.cos(phase), np.sin(phase)])[:, None]
    parts[:, 2:] **= 2
    sums = np.zeros((len(pairs), 4))
    np.add.at(sums, which, parts)
    sums[:, 2:] **= 0.5
    return pairs[:, 0], pairs[:, 1], sums
