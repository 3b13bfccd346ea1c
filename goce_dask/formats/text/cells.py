"""Kernels that split delimited text into cells and convert them."""

import numpy as np

from goce_dask.formats.text.numbers import COMMA, POINT, byte, scan_float, scan_seconds
from goce_dask.numerics.jit import inline, kernel

BLANKS = 32
"""As a separator: any run of spaces and tabs."""
DECLINED, WITH_POINT, WITH_COMMA, WHOLE = range(4)
"""What became of a cell."""

_TAB, _FEED, _RETURN, _QUOTE, _HASH, _END_OF_FILE = b'\t\n\r"#\x1a'


@inline
def _pads(code: int, separator: int) -> bool:
    return (code == BLANKS) | (code == _END_OF_FILE) | ((code == _TAB) & (separator != _TAB))


@inline
def _ends_line(code: int) -> bool:
    return (code == _FEED) | (code == _RETURN) | (code < 0)


@inline
def _ends_cell(code: int, separator: int) -> bool:
    return _ends_line(code) | (code == separator) | ((code == _TAB) & (separator == BLANKS))


@kernel
def split(
    data: np.ndarray, at: int, separator: int, slots: np.ndarray, bounds: np.ndarray, lines: np.ndarray
) -> tuple[int, int]:
    """Find the cells of as many rows as `lines` holds. Returns their number and the next position.

    Column c goes to bounds[slots[c], row] as (start, stop), without padding or quotes, if slots[c] >= 0.
    lines[row] is (start, cells, cells up to the last that holds something); cells is -1 for bad quoting.
    Rows with nothing in them and rows that start with # are passed over.
    """
    end, row = len(data), 0
    while at < end and row < len(lines):
        line, column, filled, broken = at, 0, 0, False
        if byte(data, at, end) == _HASH:
            while not _ends_line(byte(data, at, end)):
                at += 1
        while True:
            while _pads(byte(data, at, end), separator):
                at += 1
            start = stop = at
            if byte(data, at, end) == _QUOTE:
                start = at = at + 1
                while at < end and (data[at] != _QUOTE or byte(data, at + 1, end) == _QUOTE):
                    at += 2 if data[at] == _QUOTE else 1
                broken |= at >= end
                stop, at = at, min(at + 1, end)
                while not _ends_cell(byte(data, at, end), separator):
                    broken |= not _pads(byte(data, at, end), separator)
                    at += 1
                while start < stop and _pads(byte(data, start, end), separator):
                    start += 1
            else:
                while not _ends_cell(byte(data, at, end), separator):
                    at += 1
                stop = at
            while stop > start and _pads(byte(data, stop - 1, end), separator):
                stop -= 1
            if column < len(slots) and slots[column] >= 0:
                bounds[slots[column], row, 0], bounds[slots[column], row, 1] = start, stop
            column += 1
            if stop > start:
                filled = column
            at += 1
            if _ends_line(byte(data, at - 1, end)):
                break
        if filled or broken:
            lines[row, 0], lines[row, 1], lines[row, 2] = line, -1 if broken else column, filled
            row += 1
    return row, at


@inline
def _mark(data: np.ndarray, start: int, stop: int) -> int:
    for at in range(start, stop):
        if data[np.uint64(at)] == POINT:
            return WITH_POINT
        if data[np.uint64(at)] == COMMA:
            return WITH_COMMA
    return WHOLE


@kernel
def to_floats(data: np.ndarray, bounds: np.ndarray, values: np.ndarray, status: np.ndarray) -> None:
    for row in range(len(bounds)):
        start, stop = bounds[row, 0], bounds[row, 1]
        mark = _mark(data, start, stop)
        values[row], at = scan_float(data, start, stop, COMMA if mark == WITH_COMMA else POINT)
        status[row] = mark if at == stop or start == stop else DECLINED


@kernel
def to_nanoseconds(data: np.ndarray, bounds: np.ndarray, values: np.ndarray, status: np.ndarray) -> None:
    for row in range(len(bounds)):
        start, stop = bounds[row, 0], bounds[row, 1]
        mark = _mark(data, start, stop)
        values[row], at = scan_seconds(data, start, stop, COMMA if mark == WITH_COMMA else POINT)
        status[row] = mark if at == stop else DECLINED


@kernel
def gather(data: np.ndarray, bounds: np.ndarray, text: np.ndarray) -> None:
    """Copy each cell to a row of `text`. One that is too long leaves its row as it is."""
    for row in range(len(bounds)):
        if bounds[row, 1] - bounds[row, 0] <= text.shape[1]:
            for i in range(bounds[row, 1] - bounds[row, 0]):
                text[row, i] = data[bounds[row, 0] + i]
