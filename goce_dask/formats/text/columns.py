"""Columns separated by white space, read by a compiled scanner that releases the GIL.

Blank lines and lines that start with `#` are passed over. Lines end in LF, CRLF or CR. A line that the
scanner declines is read in Python, which either gives its values or says what is wrong with it.
"""

import re
from dataclasses import dataclass

import numpy as np

from goce_dask.errors import DataError
from goce_dask.formats.product import can_spare
from goce_dask.formats.text.numbers import (
    POINT,
    as_array,
    byte,
    parse_float,
    parse_seconds,
    scan_float,
    scan_seconds,
)
from goce_dask.numerics.jit import inline, kernel

MAX_TEXT = 32
"""Bytes of a text cell."""
MAX_LINE = 1 << 16
"""Bytes of a line that the scanner declines."""

_KINDS = b"fits-"
_FLOAT, _INTEGER, _TIME, _TEXT, _SKIP = _KINDS
_LF, _CR, _TAB, _BLANK, _HASH, _PLUS, _MINUS, _ZERO, _END_OF_FILE = b"\n\r\t #+-0\x1a"
_LINE_END = re.compile(rb"[\r\n]")
_BARE_EXPONENT = re.compile(r"(\.\d+)([+-]\d{3})$")
"""Fortran drops the letter before an exponent of three digits."""


@dataclass(frozen=True)
class Columns:
    """What `read_columns` found. `lines` has each row's line number, and `counts` its number of cells.

    `columns[i]` is an array (row,), and `columns[i:j]` an array (row, j - i) of columns of one kind.
    """

    place: str
    kinds: str
    lines: np.ndarray
    counts: np.ndarray
    _cells: np.ndarray
    _texts: np.ndarray

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, which: int | slice) -> np.ndarray:
        kinds = set(self.kinds[which])
        if len(kinds) != 1 or kinds == {"-"}:
            raise ValueError(f"columns {which} of {self.kinds!r} are not read as one kind")
        if kinds == {"s"}:
            slots = _text_slots(self.kinds)[which]
            return self._texts.view(f"S{MAX_TEXT}")[:, slots, 0].copy()
        return self._cells[:, which].view(np.float64 if kinds == {"f"} else np.int64).copy()

    def fault(self, row: int, cause: str) -> DataError:
        """An error that names the file and the line of a row."""
        return DataError(f"{self.place}, line {self.lines[row]}: {cause}.")


def read_columns(
    data: bytes | memoryview,
    place: str,
    kinds: str,
    *,
    start: int = 0,
    least: int | None = None,
    more: bool = False,
    mark: int = POINT,
    notes: list[str] | None = None,
) -> Columns:
    """The rows from byte `start` on. Line numbers count from the beginning of `data`.

    `kinds` has a letter per column: `f` float, with an E or D exponent; `i` integer; `t` seconds, given
    as exact nanoseconds; `s` text, given as bytes; `-` not read. A line may end after `least` cells; the
    rest are then NaN, zero or empty. With `more`, further cells are allowed, and counted but not read.
    With `notes`, unreadable lines are left out and noted there, if the file can spare them.
    """
    least = len(kinds) if least is None else least
    if not 0 < least <= len(kinds) or set(kinds.encode()) - set(_KINDS):
        raise ValueError(f"cannot read at least {least} columns of {kinds!r}")
    array, slots = as_array(data), _text_slots(kinds)
    room = min(_line_ends(array[start:]), (len(array) - start) // (2 * least)) + 1
    cells, rows = np.empty((room, len(kinds)), np.int64), np.empty((2, room), np.int64)
    texts = np.zeros((room, kinds.count("s"), MAX_TEXT), np.uint8)
    floats, codes = cells.view(np.float64), as_array(kinds.encode())
    most = len(array) if more else len(kinds)
    at, row, line = start, 0, _line_ends(array[:start]) + 1
    unreadable, first = 0, ""
    while True:
        at, row, line = _scan(
            array, at, row, line, codes, slots, least, most, mark, cells, floats, texts, rows
        )
        if at >= len(array):
            if unreadable and not can_spare(unreadable, row + unreadable):
                raise DataError(f"{place}, {first}. Correct or remove the line.")
            if unreadable and notes is not None:
                notes.append(f"{unreadable} unreadable lines were left out. The first is {first}.")
            return Columns(place, kinds, rows[0, :row], rows[1, :row], cells[:row], texts[:row])
        text = _LINE_END.split(bytes(data[at : at + MAX_LINE + 1]), maxsplit=1)[0]
        try:
            words = _words(text, least, most)
            for column, kind in enumerate(kinds):
                value = _parse(words[column] if column < len(words) else b"", kind, mark, column)
                if isinstance(value, bytes):
                    texts[row, slots[column]] = as_array(value.ljust(MAX_TEXT, b"\0"))
                else:
                    (floats if kind == "f" else cells)[row, column] = value
        except ValueError as error:
            # A last line with no end was cut, and more may be lost than this record.
            if notes is None or len(text) > MAX_LINE or at + len(text) >= len(array):
                raise DataError(f"{place}, line {line}: {error}. Correct or remove the line.") from None
            unreadable, first, at = unreadable + 1, first or f"line {line}: {error}", at + len(text)
            continue
        rows[:, row] = line, len(words)
        at, row = at + len(text), row + 1


def _text_slots(kinds: str) -> np.ndarray:
    return np.cumsum([kind == "s" for kind in kinds]) - 1


def _words(line: bytes, least: int, most: int) -> list[bytes]:
    if len(line) > MAX_LINE:
        raise ValueError(f"it is longer than {MAX_LINE} bytes")
    words = line.rstrip(b"\x1a").replace(b"\xc2\xa0", b" ").replace("−".encode(), b"-").split()
    if not least <= len(words) <= most:
        bound = "" if least == most else "at least " if len(words) < least else "at most "
        raise ValueError(f"it has {len(words)} columns, not {bound}{least if len(words) < least else most}")
    return words


def _parse(word: bytes, kind: str, mark: int, column: int) -> float | int | bytes:
    text = word.decode("latin-1")
    try:
        if kind == "s":
            if len(word) > MAX_TEXT:
                raise ValueError(f"{text[:40]!r} is longer than {MAX_TEXT} bytes")
            return word
        if kind == "-" or not word:
            return np.nan if kind == "f" else 0
        if kind == "i":
            if not re.fullmatch(rb"[+-]?\d{1,18}", word):
                raise ValueError(f"{text[:40]!r} is not a whole number of at most 18 digits")
            return int(word)
        if mark != POINT and "." in text:
            raise ValueError(f"{text[:40]!r} has a point, but the decimal mark is {chr(mark)!r}")
        text = text.replace(chr(mark), ".")
        if kind == "t":
            return parse_seconds(re.sub(r"[dD](?=[+-]?\d+$)", "e", text))
        return parse_float(_BARE_EXPONENT.sub(r"\1e\2", text))
    except ValueError as error:
        raise ValueError(f"in column {column + 1}, {error}") from None


@kernel
def _line_ends(data: np.ndarray) -> int:
    """Every LF, and every CR that neither LF nor CRLF follows."""
    feeds, returns = 0, 0
    for at in range(len(data)):
        feeds += data[at] == _LF
        returns += data[at] == _CR
    if returns:
        for at in range(len(data)):
            feeds += data[at] == _CR and _ends_line(data, at, len(data))
    return feeds


@inline
def _ends_line(data: np.ndarray, at: int, end: int) -> bool:
    """For a CR or an LF. Text that was twice converted for Windows has CR CR LF."""
    after = byte(data, at + 1, end)
    return data[at] == _LF or not (after == _LF or (after == _CR and byte(data, at + 2, end) == _LF))


@inline
def _after_blanks(data: np.ndarray, at: int, end: int) -> int:
    while byte(data, at, end) == _BLANK or byte(data, at, end) == _TAB:
        at += 1
    return at


@inline
def _is_end(code: int) -> bool:
    return code < 0 or code in (_LF, _CR)


@inline
def _scan_integer(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    code = byte(data, at, end)
    first = at + 1 if code == _MINUS or code == _PLUS else at  # noqa: SIM109
    at, value = first, 0
    while at < first + 18 and _ZERO <= byte(data, at, end) <= _ZERO + 9:
        value = value * 10 + byte(data, at, end) - _ZERO
        at += 1
    return -value if code == _MINUS else value, at if at > first else -1


@kernel
def _scan(
    data: np.ndarray,
    at: int,
    row: int,
    line: int,
    kinds: np.ndarray,
    slots: np.ndarray,
    least: int,
    most: int,
    mark: int,
    cells: np.ndarray,
    floats: np.ndarray,
    texts: np.ndarray,
    rows: np.ndarray,
) -> tuple[int, int, int]:
    """Fill rows up to the end or a declined line. Returns the position, row and line number there."""
    end = len(data)
    while at < end:
        at = first = _after_blanks(data, at, end)
        code = byte(data, at, end)
        if code == _HASH:
            while not _is_end(byte(data, at, end)):
                at += 1
            continue
        if _is_end(code) or code == _END_OF_FILE:
            line += 0 <= code != _END_OF_FILE and _ends_line(data, at, end)
            at += 1
            continue
        if row == len(cells):  # there is room for every line with enough cells
            return first, row, line
        column = 0
        while not _is_end(byte(data, at, end)):
            kind = kinds[column] if column < len(kinds) else _SKIP
            if kind == _FLOAT:
                floats[row, column], at = scan_float(data, at, end, mark)
            elif kind == _INTEGER:
                cells[row, column], at = _scan_integer(data, at, end)
            elif kind == _TIME:
                cells[row, column], at = scan_seconds(data, at, end, mark)
            else:
                word = at
                while byte(data, at, end) > _BLANK and (kind == _SKIP or at - word < MAX_TEXT):
                    if kind == _TEXT:
                        texts[row, slots[column], at - word] = data[at]
                    at += 1
            if at < 0:
                return first, row, line
            stop, at = at, _after_blanks(data, at, end)
            if at == stop and not _is_end(byte(data, at, end)):
                return first, row, line
            column += 1
        if not least <= column <= most:
            return first, row, line
        for absent in range(column, len(kinds)):
            cells[row, absent] = 0
            if kinds[absent] == _FLOAT:
                floats[row, absent] = np.nan
        rows[0, row], rows[1, row] = line, column
        row += 1
    return at, row, line
