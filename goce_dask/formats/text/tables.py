"""Tables with named columns, as programs and spreadsheets save them.

The header is the first line that names the wanted columns, and it settles the separator. Anything that
could be read in two ways is an error that names the line.
"""

import csv
import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from goce_dask.archives import HEAD_BYTES, Member
from goce_dask.errors import DataError
from goce_dask.formats.text import cells
from goce_dask.formats.text.dates import MAX_LENGTH, parse_dates
from goce_dask.formats.text.numbers import as_array, parse_float, parse_seconds
from goce_dask.numerics.gpstime import MISSING, SECOND
from goce_dask.text import decode

MAX_TITLE_LINES = 200
MAX_NUMBER = 1e50
"""No measurement is larger, and a product of four such numbers does not overflow."""

_BATCH = 1 << 16
_EARLIEST = 10**8 * SECOND
"""Smaller numbers are seconds of a week, day counts or dates without hyphens; not GPS seconds."""
_SEPARATORS = ",;\t| "
_NO_VALUE = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_SECONDS = re.compile(r"[+-]?\d+([.,]\d*)?([eE][+-]?\d+)?")


class Column(NamedTuple):
    """A column of floats, or of GPS times. `units` are those that its heading may give after the name.

    `aliases` are other names, and `symbol` one whose case matters. `is_clock` is for the time of day.
    """

    name: str
    is_time: bool = False
    units: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    optional: bool = False
    symbol: str = ""
    is_clock: bool = False


class Header(NamedTuple):
    """`found` gives the position of each wanted column among the `headings`; `end` is a byte position."""

    separator: str
    headings: list[str]
    found: dict[Column, list[int]]
    start: int
    end: int


@dataclass(frozen=True)
class Table:
    """Columns by name: floats, NaN where a cell is empty, or GPS nanoseconds."""

    columns: dict[str, np.ndarray]
    units: dict[str, str]
    """For each column that states its unit, the entry of `Column.units`."""
    _source: "_Source"
    _starts: np.ndarray

    def fault(self, row: int, cause: str) -> DataError:
        """An error that names the file and the line of a row."""
        return self._source.fault(self._starts[row], cause)


def _key(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", text.lower())


@functools.cache
def _spellings(column: Column) -> dict[str, str]:
    """The keys of the headings that name a column, each with the unit that it ends in."""
    names = (column.name, *column.aliases)
    return {_key(name + unit): unit for unit in (*column.units, "") for name in names}


def _name_and_unit(heading: str) -> tuple[str, str]:
    heading = heading.strip(' \t"')
    unit = _UNIT.search(heading)
    return _UNIT.sub("", heading).strip("# "), unit[1] if unit else ""


def _positions(headings: list[str], columns: Sequence[Column]) -> dict[Column, list[int]]:
    names = [_name_and_unit(heading)[0] for heading in headings]
    keys = list(enumerate(map(_key, names)))
    return {
        it: [i for i, key in keys if key in _spellings(it) or (key and names[i] == it.symbol)]
        for it in columns
    }


def find_header(start: bytes, columns: Sequence[Column]) -> Header | None:
    """The first of the lines that name the most columns, if that is more than half of the needed ones."""
    best, at = None, 0
    needed = [column for column in columns if not column.optional]
    most = len(needed) // 2
    for line in start.splitlines(keepends=True)[:MAX_TITLE_LINES]:
        text = line.decode("latin-1").rstrip("\r\n").replace("\0", "?")
        letters = _key(text)
        named = sum(any(key in letters for key in _spellings(column)) for column in needed)
        for separator in _SEPARATORS if named > most else "":
            if separator == " ":
                headings = re.findall(r'(?:"[^"]*"|\S+)(?:\s+[(\[][^()\[\]]*[)\]])?', text.lstrip("# "))
            else:
                headings = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            found = _positions(headings, columns)
            count, known = sum(bool(found[it]) for it in needed), sum(map(bool, found.values()))
            whole = count == len(needed)
            # Words in a title are no header, unless they are all there and little else.
            if count > most and (separator != " " or whole or len(headings) <= len(needed) + known - count):
                best, most = Header(separator, headings, found, at, at + len(line)), count
                plain = separator != " " and not text.startswith("#")
                if whole and (plain or len(headings) == known):
                    return best
                most = min(most, len(needed) - 1)
                break
        at += len(line)
    return best


def read_table(member: Member, columns: Sequence[Column]) -> Table:
    source = _Source(member.utf8(), member.place)
    header = _checked(find_header(bytes(source.data[:HEAD_BYTES]), columns), columns, source)
    columns = [column for column in columns if header.found[column]]
    units = {it.name: _heading_unit(it, header, source) for it in columns}
    positions = [header.found[column][0] for column in columns]
    slots = np.full(len(header.headings), -1)
    slots[positions] = range(len(columns))
    width = max(i for i, heading in enumerate(header.headings, 1) if heading.strip())
    heading = bytes(source.data[header.start : header.end]).rstrip(b"\r\n")
    readers = [
        (_Clocks if it.is_clock else _Times if it.is_time else _Floats)(it.name, source) for it in columns
    ]
    starts = [np.empty(0, np.int64)]
    at = header.end
    while at < len(source.data):
        bounds, lines = np.zeros((len(columns), _BATCH, 2), np.int64), np.empty((_BATCH, 3), np.int64)
        rows, at = cells.split(source.array, at, ord(header.separator), slots, bounds, lines)
        bounds, lines = bounds[:, :rows], lines[:rows]
        if (again := source.starting_with(lines[:, 0], heading)).size:  # files joined end to end
            bounds, lines = np.delete(bounds, again, axis=1), np.delete(lines, again, axis=0)
        # Between blanks an empty cell cannot be seen, so none may be missing.
        least = (lines[:, 2] < width) if header.separator == " " else (lines[:, 1] <= max(positions))
        for start, count, filled in lines[least | (lines[:, 2] > width)][:1]:
            if count < 0:
                raise source.fault(start, "a quotation mark is not closed, or text follows it. Correct it")
            remedy = "Quote cells that contain the separator" if filled > width else "Complete or remove it"
            raise source.fault(start, f"it has {filled} cells, but the header has {width}. {remedy}")
        if len(starts) == 1 and len(lines) and _is_units_row(columns, bounds[:, 0], source, units):
            bounds, lines = bounds[:, 1:], lines[1:]
        for reader, own in zip(readers, bounds, strict=True):
            reader.add(np.ascontiguousarray(own))
        starts.append(lines[:, 0].copy())
    values = {reader.name: reader.result() for reader in readers}
    return Table(values, {name: unit for name, unit in units.items() if unit}, source, np.concatenate(starts))


def _checked(header: Header | None, columns: Sequence[Column], source: "_Source") -> Header:
    names = ", ".join(column.name for column in columns if not column.optional)
    if header is None:
        raise DataError(f"{source.place}: none of its first {MAX_TITLE_LINES} lines names {names}.")
    for column, positions in header.found.items():
        if len(positions) > 1 or not (positions or column.optional):
            amount = "more than one" if positions else "no"
            raise source.fault(header.start, f"there is {amount} column {column.name}. It needs {names}")
    return header


def _heading_unit(column: Column, header: Header, source: "_Source") -> str:
    name, unit = _name_and_unit(header.headings[header.found[column][0]])
    return _known_unit(column, unit or _spellings(column).get(_key(name), ""), header.start, source)


def _is_units_row(
    columns: Sequence[Column], bounds: np.ndarray, source: "_Source", units: dict[str, str]
) -> bool:
    """Whether the row under the header gives units. They must be right ones, and go into `units`."""
    texts = [source.text(cell) for cell in bounds]
    if any(re.search(r"(?<![m^])(?<!s-)\d", text) for text in texts):
        return False
    for column, text, cell in zip(columns, texts, bounds, strict=True):
        unit = _known_unit(column, text, cell[0], source)
        if unit and units[column.name] not in ("", unit) and not column.is_time:
            raise source.fault(
                cell[0], f"{column.name} is in {unit} and in {units[column.name]}. Give one unit"
            )
        units[column.name] = unit or units[column.name]
    return True


def _known_unit(column: Column, unit: str, position: int, source: "_Source") -> str:
    known = {_key(it): it for it in column.units} | {"": ""}
    if _key(unit) not in known:
        wanted = column.units[0] if column.units else "no unit"
        raise source.fault(position, f"{column.name} is in {unit[:MAX_LENGTH]!r}. Give it in {wanted}")
    return known[_key(unit)]


class _Source:
    def __init__(self, data: memoryview, place: str) -> None:
        self.data, self.array, self.place = data, as_array(data), place

    def text(self, bounds: np.ndarray) -> str:
        raw = bytes(self.data[bounds[0] : bounds[1]])
        return raw.decode() if raw.isascii() else decode(b"  " + raw, self.place)[2:]

    def starting_with(self, starts: np.ndarray, text: bytes) -> np.ndarray:
        rows = np.flatnonzero(starts + len(text) <= len(self.array))
        for offset, code in enumerate(text):
            rows = rows[self.array[starts[rows] + offset] == code]
        return rows

    def fault(self, position: int, cause: str) -> DataError:
        before = bytes(self.data[:position])
        line = (before.count(b"\n") or before.count(b"\r")) + 1
        return DataError(f"{self.place}, line {line}: {cause}.")


class _Floats:
    """One column, batch by batch."""

    def __init__(self, name: str, source: _Source) -> None:
        self.name, self._source = name, source
        self._marks: dict[int, np.ndarray] = {}
        self._parts: list[np.ndarray] = []

    def _fault(self, cell: np.ndarray, cause: str) -> DataError:
        return self._source.fault(cell[0], f"{self.name} {self._source.text(cell)[:MAX_LENGTH]!r} {cause}")

    def _check_marks(self, bounds: np.ndarray, status: np.ndarray) -> None:
        for mark in {cells.WITH_POINT, cells.WITH_COMMA} - self._marks.keys():
            if (rows := np.flatnonzero(status == mark)).size:
                self._marks[mark] = bounds[rows[0]]
        if len(self._marks) > 1:
            earlier, later = sorted(self._marks.values(), key=lambda cell: cell[0])
            raise self._fault(
                later,
                f"and the earlier {self._source.text(earlier)[:MAX_LENGTH]!r} differ in their decimal mark. "
                "Use one mark, and no separator of thousands",
            )

    def _typed(self, cell: np.ndarray) -> tuple[str, int]:
        """A cell that a kernel declined, with a decimal point, and the mark that it had."""
        text = self._source.text(cell).strip().replace("−", "-")
        mark = cells.WITH_COMMA if "," in text else cells.WITH_POINT if "." in text else cells.WHOLE
        return text.replace(",", "."), mark

    def add(self, bounds: np.ndarray) -> None:
        values, status = np.empty(len(bounds)), np.empty(len(bounds), np.uint8)
        cells.to_floats(self._source.array, bounds, values, status)
        for row in np.flatnonzero(status == cells.DECLINED):
            text, status[row] = self._typed(bounds[row])
            try:
                values[row] = np.nan if text.lower() in _NO_VALUE else parse_float(text)
            except ValueError:
                raise self._fault(bounds[row], "is not a number. Write a plain one, or nothing") from None
        for row in np.flatnonzero(np.isfinite(values) & (np.abs(values) > MAX_NUMBER))[:1]:
            raise self._fault(bounds[row], f"is beyond ±{MAX_NUMBER:g}. Correct it, or leave the cell empty")
        self._check_marks(bounds, status)
        self._parts.append(values)

    def result(self) -> np.ndarray:
        parts, self._parts = self._parts, []
        return np.concatenate(parts) if parts else np.empty(0)


class _Clocks(_Floats):
    """Nanoseconds of the day, from 12:00:00.5 or from seconds."""

    def add(self, bounds: np.ndarray) -> None:
        values, status = np.empty(len(bounds), np.int64), np.empty(len(bounds), np.uint8)
        cells.to_nanoseconds(self._source.array, bounds, values, status)
        self._check_marks(bounds, status)
        rows = np.flatnonzero(status == cells.DECLINED)
        text = np.zeros((len(rows), MAX_LENGTH), np.uint8)
        cells.gather(self._source.array, bounds[rows], text)
        first_day = np.tile(as_array(b"1980-01-06T"), (len(rows), 1))
        values[rows] = parse_dates(np.hstack([first_day, text]))[0]
        for cell in bounds[(values < 0) | (values >= 86400 * SECOND)][:1]:
            raise self._fault(
                cell, "is no GPS time of day. Beside a date, give 12:00:00 or seconds of the day"
            )
        self._parts.append(values)


class _Times(_Floats):
    """GPS seconds or dates. Whether day or month comes first is settled by the column as a whole."""

    def __init__(self, name: str, source: _Source) -> None:
        super().__init__(name, source)
        self._month_first: list[np.ndarray] = []
        self._evidence: dict[str, np.ndarray] = {}

    def add(self, bounds: np.ndarray) -> None:
        values, status = np.empty(len(bounds), np.int64), np.empty(len(bounds), np.uint8)
        cells.to_nanoseconds(self._source.array, bounds, values, status)
        dates = np.flatnonzero(status == cells.DECLINED)
        text = np.zeros((len(dates), MAX_LENGTH), np.uint8)
        cells.gather(self._source.array, bounds[dates], text)
        day_first, month_first = parse_dates(text)
        unread = (day_first == MISSING) & (month_first == MISSING)
        for row in dates[unread]:
            values[row], status[row] = self._seconds(bounds[row])
        self._check_marks(bounds, status)
        for cell in bounds[(status != cells.DECLINED) & (values < _EARLIEST)][:1]:
            raise self._fault(cell, "is too small for seconds since 1980-01-06. Give those, or ISO 8601")

        dates, day_first, month_first = dates[~unread], day_first[~unread], month_first[~unread]
        values[dates] = day_first
        other = values
        if (differ := day_first != month_first).any():
            other = values.copy()
            other[dates] = month_first
            signs = {"day": month_first == MISSING, "month": day_first == MISSING, "either": differ}
            for sign, rows in signs.items():
                if rows.any():
                    self._evidence.setdefault(sign, bounds[dates[rows.argmax()]])
        self._parts.append(values)
        self._month_first.append(other)

    def _seconds(self, cell: np.ndarray) -> tuple[int, int]:
        text, mark = self._typed(cell)
        if _SECONDS.fullmatch(text):
            try:
                return parse_seconds(text), mark
            except ValueError as error:
                raise self._source.fault(cell[0], f"in {self.name}, {error}. Save it in full") from None
        if re.search(r":\d\d(\.\d+)? *(z|utc|gmt|[+-]\d\d(:?\d\d)?)$", text, re.IGNORECASE):
            raise self._fault(cell, "has a time zone. Give GPS time, which is ahead of UTC, with none")
        raise self._fault(cell, "is neither GPS seconds nor a date such as 2010-03-01T12:00:00. Correct it")

    def result(self) -> np.ndarray:
        signs = self._evidence
        if "day" in signs and "month" in signs:
            raise self._fault(signs["month"], "has the month first, but other lines the day. Use 2010-03-01")
        if signs.keys() == {"either"}:
            raise self._fault(signs["either"], "may have the day or the month first. Write it as 2010-03-01")
        if "month" in signs:
            self._parts = self._month_first
        self._month_first = []
        return super().result().astype(np.int64, copy=False)
