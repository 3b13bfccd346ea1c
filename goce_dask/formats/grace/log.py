"""ILG1A, the receiver's log: lines of `time packet satellite >message`."""

import re
from collections import Counter

import numpy as np

from goce_dask.chunked import grace_variables
from goce_dask.errors import DataError
from goce_dask.formats.grace.header import Header
from goce_dask.formats.product import Series
from goce_dask.numerics.gpstime import SECOND

_RECORD = re.compile(rb"\s*(-?\d{1,9})\s+(-?\d{1,9})\s+([A-D])\s*>(.*)", re.DOTALL)


def read_log(data: memoryview, satellite: str, header: Header, place: str) -> Series:
    variables = grace_variables.schema("ilg1a", satellite)
    (width,) = variables["logpacket"].shape
    # A message may hold carriage returns of its own, so only the header tells how lines end.
    ending = b"\r" if data[header.size - 2 : header.size] == b"\r\n" else b""
    numbers, messages, seen = [], [], Counter[int]()
    for number, line in enumerate(bytes(data[header.size :]).split(b"\n"), header.lines + 1):
        if not line.strip(b" \t\r\x1a"):
            continue
        found = _RECORD.fullmatch(line.removesuffix(ending))
        if not found or found[3].decode() != satellite.upper():
            raise DataError(
                f"{place}, line {number}: {line[:40]!r} is not `time packet {satellite.upper()} >message`. "
                "Mend the line, or download the file again."
            )
        seconds, message = int(found[1]), found[4]
        for part, at in enumerate(range(0, len(message) or 1, width)):
            numbers.append((seconds * SECOND + grace_variables.EPOCH, int(found[2]), seen[seconds], part))
            messages.append(message[at : at + width])
        seen[seconds] += 1
    time, *columns = np.array(numbers, np.int64).reshape(-1, 4).T
    block = {name: c.astype(np.int32) for name, c in zip(("pkt_count", "line", "part"), columns, strict=True)}
    text = np.array(messages, f"S{width}").view(np.uint8).reshape(-1, width)
    return Series({"time": time, **block, "logpacket": text}, variables, grace_variables.keys("ilg1a"))
