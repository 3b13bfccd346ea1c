"""Compiled scans of the fixed columns of RINEX 2 observations.

`starts` holds where each line begins, and the length of the text after its last line end. The text is read
only within `_span`, and is blank outside it, so no content can lead a scan out of bounds.
"""

import numpy as np

from goce_dask.numerics.jit import inline, kernel

DONE, EVENT, NO_EPOCH, CUT, TOO_MANY, NO_SATELLITE, TWICE, NO_NUMBER, SURPLUS = range(9)
ROW, FLAG, COUNT, YEAR, MONTH, DAY, HOUR, MINUTE, TICKS = range(9)
"""Columns of the table of epochs. A tick is 100 ns."""
SLIPS = 6
PER_LINE, FIELD, SATELLITES_PER_LINE = 5, 16, 12
_BLANK, _MINUS, _POINT, _ZERO, _A, _G, _Z = b" -.0AGZ"
_BAD = -(1 << 62)


@inline
def _span(starts: np.ndarray, row: int) -> tuple[int, int]:
    """Where a line begins and ends. Beyond the last one, lines are empty."""
    last = len(starts) - 1
    return starts[min(row, last)], starts[min(row + 1, last)] - 1


@inline
def _at(text: np.ndarray, starts: np.ndarray, row: int, column: int) -> int:
    begin, end = _span(starts, row)
    return text[begin + column] if begin + column < end else _BLANK


@kernel
def _is_blank(text: np.ndarray, starts: np.ndarray, row: int, first: int, stop: int) -> bool:
    while first < stop and _at(text, starts, row, first) == _BLANK:
        first += 1
    return first >= stop


@kernel
def _number(text: np.ndarray, starts: np.ndarray, row: int, first: int, stop: int, point: int) -> int:
    """The digits of a right-aligned field, which has a decimal point in the column `point` unless it is -1.

    Blanks give 0, and anything else that is no such number gives _BAD.
    """
    while first < stop and _at(text, starts, row, first) == _BLANK:
        first += 1
    if first == stop:
        return 0
    sign, value = 1, 0
    if point >= 0 and _at(text, starts, row, first) == _MINUS:
        sign, first = -1, first + 1
    if 0 <= point < first:
        return _BAD
    for column in range(first, stop):
        character = _at(text, starts, row, column)
        if column == point:
            if character != _POINT:
                return _BAD
        elif _ZERO <= character <= _ZERO + 9:
            value = 10 * value + character - _ZERO
        else:
            return _BAD
    return sign * value


@kernel
def find_epochs(
    text: np.ndarray, starts: np.ndarray, row: int, types: int, epochs: np.ndarray
) -> tuple[int, int, int]:
    """Fill `epochs` up to the next event. Returns the status, the line reached and the rows filled."""
    lines, found = len(starts) - 1, 0
    while row < lines:
        if _is_blank(text, starts, row, 0, starts[row + 1] - starts[row]):
            row += 1
            continue
        flag, count = _number(text, starts, row, 26, 29, -1), _number(text, starts, row, 29, 32, -1)
        if not 0 <= flag <= SLIPS or count < 0:
            return NO_EPOCH, row, found
        if 1 < flag < SLIPS:
            return EVENT, row, found
        if found == len(epochs):
            return TOO_MANY, row, found
        epoch = epochs[found]
        epoch[ROW], epoch[FLAG], epoch[COUNT] = row, flag, count
        for part in range(5):
            epoch[YEAR + part] = _number(text, starts, row, 3 * part, 3 * part + 3, -1)
            if not 0 <= epoch[YEAR + part] < 100:
                return NO_EPOCH, row, found
        epoch[TICKS] = _number(text, starts, row, 15, 26, 18)
        if epoch[TICKS] < 0 or _at(text, starts, row, 31) == _BLANK:
            return NO_EPOCH, row, found
        size = max(1, -(-count // SATELLITES_PER_LINE)) + count * -(-types // PER_LINE)
        if row + size > lines:
            return CUT, row, found
        row, found = row + size, found + 1
    return DONE, row, found


@kernel
def read_values(
    text: np.ndarray,
    starts: np.ndarray,
    epochs: np.ndarray,
    slots: np.ndarray,
    values: np.ndarray,
    lost: np.ndarray,
    others: np.ndarray,
) -> tuple[int, int, int]:
    """Fill `values` (slot, epoch, prn). Returns the status, and the line and column of a fault.

    `slots` gives each observation type its slot, or -1. Bit `slot` of `lost` (epoch, prn) is set on a loss
    of lock, for slots 0 to 2. `others` (letter, number) marks the satellites that are left out.
    """
    lines = -(-len(slots) // PER_LINE)
    for index in range(len(epochs)):
        top, count, seen = epochs[index, ROW], epochs[index, COUNT], 0
        body = top + max(1, -(-count // SATELLITES_PER_LINE))
        for satellite in range(count):
            row, column = top + satellite // SATELLITES_PER_LINE, 32 + 3 * (satellite % SATELLITES_PER_LINE)
            letter, prn = (
                _at(text, starts, row, column),
                _number(text, starts, row, column + 1, column + 3, -1),
            )
            if letter == _BLANK:
                letter = _G
            letter &= ~_BLANK  # upper case
            if prn < 1 or not _A <= letter <= _Z:
                return NO_SATELLITE, row, column
            kept = letter == _G and prn <= values.shape[2]
            if not kept:
                others[letter - _A, prn] = True
            elif seen >> prn & 1:
                return TWICE, row, column
            else:
                seen |= 1 << prn
            for line in range(lines):
                row = body + satellite * lines + line
                begin, end = _span(starts, row)
                fields = min(PER_LINE, len(slots) - PER_LINE * line)
                for field in range(fields):
                    at = begin + FIELD * field
                    # The usual field is read in place: a call for each is slow.
                    value, given = 0, at + 14 <= end and text[at + 10] == _POINT
                    if given:
                        digit = at
                        while digit < at + 10 and text[np.uint64(digit)] == _BLANK:
                            digit += 1
                        for place in range(digit, at + 14):
                            if place != at + 10:
                                figure = np.int64(text[np.uint64(place)]) - _ZERO
                                given &= (figure >= 0) & (figure <= 9)
                                value = 10 * value + figure  # type: ignore[assignment]
                    if not given:
                        value = _number(text, starts, row, at - begin, at - begin + 14, at - begin + 10)
                        given = at + 14 <= end and text[at + 13] != _BLANK
                    lock = text[at + 14] if at + 14 < end else _BLANK
                    if value == _BAD or not (lock == _BLANK or _ZERO <= lock <= _ZERO + 9):
                        return NO_NUMBER, row, at - begin
                    slot = slots[PER_LINE * line + field]
                    if kept and slot >= 0:
                        if given:
                            values[slot, index, prn - 1] = value / 1000
                        if slot < 3 and lock & 1:
                            lost[index, prn - 1] |= 1 << slot
                for at in range(begin + FIELD * fields, min(end, begin + FIELD * PER_LINE)):
                    if text[at] != _BLANK:
                        return SURPLUS, row, FIELD * fields
    return DONE, 0, 0
