"""The lines of a file that has RINEX's labelled header, as clock and IONEX files do."""

import posixpath
import re

import numpy as np

from goce_dask import lzw
from goce_dask.archives import HEAD_BYTES, Member
from goce_dask.errors import DataError
from goce_dask.formats.goce import level1b
from goce_dask.formats.product import Product, Series, can_spare

MAX_BYTES = 512 << 20
MAX_LINES = 8_000_000
AGAIN = "Download or copy the file again"


def starts_with(member: Member, first_line: re.Pattern[bytes]) -> bool:
    packed = member.data[:2] == lzw.MAGIC
    head = (
        lzw.expand(member.data, member.place, HEAD_BYTES)
        if packed
        else member.head.encode("latin-1", "replace")
    )
    return first_line.search(head[:2048].replace(b"\xc2\xa0", b" ").upper()) is not None


class Text:
    """`lines` are in upper case; `body` is the first row after the header."""

    def __init__(self, member: Member) -> None:
        self._member, self.place = member, member.place
        packed = member.data[:2] == lzw.MAGIC
        data = lzw.expand(member.data, self.place, MAX_BYTES) if packed else bytes(member.utf8())
        if len(data) > MAX_BYTES or max(data.count(b"\n"), data.count(b"\r")) > MAX_LINES:
            raise DataError(f"{self.place} has over {MAX_BYTES >> 20} MiB or {MAX_LINES} lines. Split it.")
        data = data.rstrip(b"\x1a").replace(b"\r\r\n", b"\n").replace(b"\xc2\xa0", b" ")
        self.ended = data.endswith((b"\n", b"\r"))
        self.lines = data.replace("−".encode(), b"-").upper().splitlines()
        self.notes: list[str] = []
        self.body = next((i + 1 for i, line in enumerate(self.lines) if _has(line, b"END OF HEADER")), 0)
        if not self.body:
            raise self.cut_short("within its header")

    def fault(self, row: int, cause: str) -> DataError:
        return DataError(f"{self.place}, line {row + 1}: {cause}.")

    def cut_short(self, where: str) -> DataError:
        return self.fault(len(self.lines) - 1, f"the file is cut short {where}. {AGAIN}")

    def leave_out(self, rows: list[int] | np.ndarray, records: int, cause: str) -> None:
        """Note flawed records, or refuse a file that has too few others."""
        if not len(rows):
            return
        if not can_spare(len(rows), records):
            raise self.fault(rows[0], f"{cause}. The file is damaged: mend it, or use another copy")
        self.notes.append(
            f"Flawed records are left out: {len(rows)}. The first is line {rows[0] + 1}: {cause}."
        )

    def find(self, label: bytes) -> int | None:
        """The row of a header line."""
        return next((row for row in range(self.body) if _has(self.lines[row], label)), None)

    def product(self, kind: str, group: str, series: Series) -> Product:
        stem, extension = posixpath.splitext(name := re.sub(r"(?i)\.z$", "", self._member.name))
        # The extension of a name like codg2080.10i is the year.
        name = level1b.printable(name if extension[1:3].isdigit() else stem)
        return Product(name, kind, 0, {group: series}, tuple(self.notes))


def _has(line: bytes, label: bytes) -> bool:
    return line.rstrip().endswith(label)
