"""Small time series, and a kernel whose result shows every row that it was given."""

import numpy as np

from goce_dask.chunked.blocks import to_dataset
from goce_dask.chunked.overlap import map_series
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import schema

SECOND = 10**9
START = 951_436_800_123_456_789
SCALAR = schema("temperature")


def series(time, values=None):
    """Without values, each row's follows from its time."""
    time = np.asarray(time, np.int64)
    return to_dataset(
        {"time": time, "temperature": (time // 1000 % 997.0) if values is None else values}, SCALAR
    )


def gappy(rng, rows, step, gaps=4, longest=500):
    steps = np.full(rows, step) + rng.integers(-1000, 1000, rows)
    if rows:
        steps[rng.integers(0, rows, gaps)] += rng.integers(0, longest * SECOND, gaps)
    return START + np.cumsum(steps)


def moving_sum(time, times, values, half):
    sums = np.concatenate([[0], np.cumsum(values)])
    return sums[np.searchsorted(times, time + half, "right")] - sums[np.searchsorted(times, time - half)]


class MovingSum:
    def __init__(self, seconds):
        self.half, self.calls = round(seconds * SECOND), []

    def __call__(self, window):
        time = window.epochs["time"][window.core]
        self.calls.append(int(time[0]))
        blocks = (window.epochs, *window.others.values())
        total = sum(moving_sum(time, block["time"], block["temperature"], self.half) for block in blocks)
        return {"temperature": total, "flags": np.zeros(len(time), np.uint16)}


def summed(kernel, first, *others, **options):
    streams = {str(i): Stream(other, SCALAR, "other") for i, other in enumerate(others)}
    output = schema("temperature", "flags")
    return map_series(
        kernel,
        Stream(first, SCALAR, "first"),
        streams,
        overlap=kernel.half / SECOND,
        output=output,
        **options,
    )
