"""The Sequence of Events: states that hold until the next line with their key."""

from dataclasses import dataclass

import numpy as np

from goce_dask.chunked.store import Tree, group_of
from goce_dask.chunked.variables import Variable
from goce_dask.numerics.gpstime import to_nanoseconds

SCHEMA = {
    "key": Variable({"character": 16}, "u1", "1", "keyword, in ASCII padded with zeros"),
    "count": Variable({}, "u1", "1", "number of values"),
    "values": Variable({"value": 16}, "f8", "1", "values, padded with NaN"),
}


@dataclass(frozen=True)
class Events:
    """The lines of one satellite and key, in time order. They are few, and held in memory."""

    time: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, tree: Tree, satellite: str, key: str) -> "Events":
        if (series := group_of(tree, f"{satellite}/soe")) is None:
            return cls(np.empty(0, np.int64), np.empty((0, *SCHEMA["values"].shape)))
        rows = (series["key"].values == text(key, SCHEMA["key"].shape[0])).all(axis=1)
        return cls(to_nanoseconds(series["time"].values[rows]), series["values"].values[rows])

    def at(self, time: np.ndarray) -> np.ndarray:
        """The values (n, value) in force at GPS nanoseconds; NaN before the first line."""
        rows = np.searchsorted(self.time, time, "right")
        return np.vstack([np.full(self.values.shape[1], np.nan), self.values])[rows]


def text(word: str, width: int) -> np.ndarray:
    return np.frombuffer(word.encode("ascii").ljust(width, b"\0"), np.uint8)
