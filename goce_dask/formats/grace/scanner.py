"""Compiled scanners of text and binary records. Neither reads past the data or writes past the table.

A record is a list of steps, one for each value. The table has a row of 64-bit words for each step and a
column for each record. A scanner stops before the first record that it cannot read.
"""

import numpy as np

from goce_dask.formats.text.numbers import POINT, byte, scan_float
from goce_dask.numerics.jit import inline, kernel

FLOAT, INTEGER, FLAGS, CHARACTER, TEXT = range(5)
"""What a step reads."""
ALWAYS, IF_BIT, IF_MORE = range(3)
"""When: always, if bit NEED of the controlling value is set, or if that value exceeds NEED."""
KIND, WHEN, NEED, SIZE, LOW, HIGH = range(6)
"""The columns of the steps. SIZE is in bytes of the binary record."""

_NEWLINE, _SPACE, _TAB, _RETURN, _MINUS, _ZERO = b"\n \t\r-0"


@inline
def _is_absent(when: int, need: int, control: int) -> bool:
    return (when == IF_BIT and (control >> need) & 1 == 0) or (when == IF_MORE and control <= need)


@inline
def _is_blank(code: int) -> bool:
    return (code == _SPACE) | (code == _TAB) | (code == _RETURN)


@kernel
def count_lines(data: np.ndarray) -> int:
    count = 1
    for at in range(len(data)):
        count += data[at] == _NEWLINE
    return count


@kernel
def scan_text(
    data: np.ndarray,
    at: int,
    row: int,
    steps: np.ndarray,
    controller: int,
    table: np.ndarray,
    text: np.ndarray,
) -> tuple[int, int]:
    """Reads from byte `at` into record `row`, and returns both as they are where it stops."""
    end, floats = len(data), table.view(np.float64)
    while True:
        while _is_blank(byte(data, at, end)) or byte(data, at, end) == _NEWLINE:
            at += 1
        if at >= end or row >= table.shape[1]:
            return at, row
        start, control = at, 0
        for step in range(len(steps)):
            if _is_absent(steps[step, WHEN], steps[step, NEED], control):
                continue
            kind, first, value = steps[step, KIND], at, 0
            if kind == FLOAT:
                number, at = scan_float(data, at, end, POINT)
                if at < 0 or (steps[step, SIZE] == 4 and abs(number) > 3.4e38):
                    return start, row
                floats[step, row] = number
            elif kind == TEXT:
                while _SPACE < byte(data, at, end) < 127 and at - first < text.shape[1]:
                    text[row, at - first] = data[at]
                    at += 1
            else:
                if kind == CHARACTER:
                    value = byte(data, at, end)
                    at += 1
                elif kind == FLAGS:
                    while byte(data, at, end) | 1 == _ZERO + 1 and at - first < 32:
                        value = 2 * value + (byte(data, at, end) & 1)
                        at += 1
                    if at - first != 8 * steps[step, SIZE]:
                        return start, row
                else:
                    negative = byte(data, at, end) == _MINUS
                    at = first = at + negative
                    while _ZERO <= byte(data, at, end) <= _ZERO + 9 and at - first < 18:
                        value = 10 * value + byte(data, at, end) - _ZERO
                        at += 1
                    value = -value if negative else value
                if not steps[step, LOW] <= value <= steps[step, HIGH]:
                    return start, row
                table[step, row] = value
                if step == controller:
                    control = value
            code = byte(data, at, end)
            if at == first or not (_is_blank(code) or code == _NEWLINE or code < 0):
                return start, row
            while _is_blank(byte(data, at, end)):
                at += 1
        if at < end and byte(data, at, end) != _NEWLINE:
            return start, row
        row += 1


@kernel
def scan_binary(
    data: np.ndarray, at: int, steps: np.ndarray, controller: int, table: np.ndarray, text: np.ndarray
) -> tuple[int, int, int]:
    """Returns the byte and the record at which it stops, and the step at fault or -1. Floats stay as bits."""
    end, row = len(data), 0
    while at < end and row < table.shape[1]:
        start, control = at, 0
        for step in range(len(steps)):
            if _is_absent(steps[step, WHEN], steps[step, NEED], control):
                continue
            kind, size, first, value = steps[step, KIND], steps[step, SIZE], at, 0
            if kind == TEXT:
                while byte(data, at, end) > 0 and at - first < text.shape[1]:
                    text[row, at - first] = data[at]
                    at += 1
                if byte(data, at, end) != 0:
                    return start, row, step if at < end else -1
                at += 1
                continue
            if at + size > end:
                return start, row, -1
            for _ in range(size):
                value = (value << 8) | byte(data, at, end)
                at += 1
            if kind != FLOAT:
                if steps[step, LOW] < 0 and value >> (8 * size - 1):
                    value -= 1 << (8 * size)
                if not steps[step, LOW] <= value <= steps[step, HIGH]:
                    return start, row, step
            table[step, row] = value
            if step == controller:
                control = value
        row += 1
    return at, row, -1
