"""What each written chunk of a group holds: its time table and a digest of each hour.

The index is `<group>/time/index.json`. Zarr readers never list the inside of an array, so they do not see
it. In a finished group it is only a cache; in an unfinished one it also says which chunks are done.
"""

import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.epochs.timetable import TimeTable
from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.jit import inline, kernel

HOUR = 3600 * SECOND
MODULUS = 1 << 64

Hours = dict[int, tuple[int, int]]
"""For each GPS hour with data: the number of rows, and the sum of their hashes."""
Run = tuple[int, int, int, int]
"""Rows of one hour: the hour, a digest of all input within reach of it, first and end row in the hour."""


@dataclass(frozen=True)
class ChunkRecord:
    table: TimeTable
    hours: Hours
    runs: tuple[Run, ...] = ()

    @classmethod
    def of(cls, block: Block, place: str = "the series") -> "ChunkRecord":
        return cls(TimeTable.of(block["time"], place), hourly_digests(block))


@dataclass
class Index:
    rows: int
    records: dict[int, ChunkRecord] = field(default_factory=dict)

    def covers(self, rows: int) -> bool:
        return self.rows == rows == sum(record.table.size for record in self.records.values())

    def table(self, place: str) -> TimeTable:
        return TimeTable.join([self.records[chunk].table for chunk in sorted(self.records)], place)

    def hours(self) -> Hours:
        return add_hours(record.hours for record in self.records.values())

    def to_bytes(self) -> bytes:
        chunks = {
            chunk: {
                "rows": record.table.rows.tolist(),
                "times": record.table.times.tolist(),
                "step": record.table.step,
                "slack": record.table.slack,
                "hours": [(hour, *value) for hour, value in record.hours.items()],
                "runs": record.runs,
            }
            for chunk, record in sorted(self.records.items())
        }
        return json.dumps({"rows": self.rows, "chunks": chunks}, separators=(",", ":")).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Index":
        content = json.loads(data)
        records = {
            int(chunk): ChunkRecord(
                TimeTable(
                    np.array(e["rows"], np.int64), np.array(e["times"], np.int64), e["step"], e["slack"]
                ),
                {hour: (rows, digest) for hour, rows, digest in e["hours"]},
                tuple(tuple(run) for run in e["runs"]),
            )
            for chunk, e in content["chunks"].items()
        }
        return cls(content["rows"], records)


def add_hours(parts: Iterable[Hours]) -> Hours:
    total: Hours = {}
    for part in parts:
        for hour, (rows, digest) in part.items():
            before = total.get(hour, (0, 0))
            total[hour] = (before[0] + rows, (before[1] + digest) % MODULUS)
    return dict(sorted(total.items()))


def hourly_digests(block: Block) -> Hours:
    """Digests are sums over rows, so they do not depend on where chunks were cut."""
    time = block["time"]
    if not len(time):
        return {}
    hashes = np.zeros(len(time), np.uint64)
    for name in sorted(block):
        values = np.ascontiguousarray(block[name]).reshape(len(time), -1)
        if values.dtype.itemsize in (1, 2, 4):
            words = values.view(f"u{values.dtype.itemsize}").astype(np.uint64)
        else:
            words = values.view(np.uint8 if values.dtype.itemsize % 8 else np.uint64).astype(
                np.uint64, copy=False
            )
        words.flags.writeable = False  # one compiled signature serves read-only input too
        _absorb(hashes, words, np.uint64(zlib.crc32(name.encode())))
    hour = time // HOUR
    starts = np.concatenate([[0], np.flatnonzero(hour[1:] != hour[:-1]) + 1])
    counts, sums = np.diff(starts, append=len(time)), np.add.reduceat(hashes, starts)
    return dict(zip(hour[starts].tolist(), zip(counts.tolist(), sums.tolist(), strict=True), strict=True))


@inline
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return x ^ (x >> np.uint64(29))


@kernel
def _absorb(hashes: np.ndarray, words: np.ndarray, salt: np.uint64) -> None:
    for row in range(len(words)):
        total = hashes[row] + salt
        for column in range(words.shape[1]):
            total += _mix(words[row, column] + np.uint64(column)) * np.uint64(2 * column + 1)
        hashes[row] = _mix(_mix(total))
