"""Compiled scans of the fixed columns of RINEX observations. `modern` stands for versions 3 and 4.

`starts` holds where each line begins, and the length of the text after its last line end. The text is read
only within `_span`, and is blank outside it, so no content can lead a scan out of bounds.
"""

import numpy as np

from goce_dask.numerics.jit import inline, kernel

DONE, EVENT, NO_EPOCH, SHORT, CUT, TOO_MANY, NO_SATELLITE, TWICE, NO_NUMBER, SURPLUS, REPEATED = range(11)
ROW, STOP, FLAG, COUNT, YEAR, MONTH, DAY, HOUR, MINUTE, NANOSECONDS = range(10)
"""Columns of the table of epochs. An epoch takes the lines from ROW up to STOP."""
SLIPS = 6
PER_LINE, FIELD, SATELLITES_PER_LINE = 5, 16, 12
_BLANK, _MINUS, _POINT, _ZERO, _A, _G, _Z, _MARK = b" -.0AGZ>"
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


@inline
def _is_top(text: np.ndarray, starts: np.ndarray, row: int, modern: bool) -> bool:
    """Whether an epoch or event starts here. In RINEX 2, its flag stands where observations have decimals."""
    if modern:
        return _at(text, starts, row, 0) == _MARK
    return _at(text, starts, row, 26) == _BLANK and _at(text, starts, row, 28) != _BLANK


@kernel
def find_epochs(
    text: np.ndarray, starts: np.ndarray, row: int, types: int, modern: bool, epochs: np.ndarray
) -> tuple[int, int, int]:
    """Fill `epochs` up to the next event or flaw. Returns the status, line reached and rows filled."""
    lines, found, shift = len(starts) - 1, 0, 3 * modern
    while row < lines:
        if _is_blank(text, starts, row, 0, starts[row + 1] - starts[row]):
            row += 1
            continue
        flag = _number(text, starts, row, 26 + shift, 29 + shift, -1)
        count = _number(text, starts, row, 29 + shift, 32 + shift, -1)
        if not 0 <= flag <= SLIPS or count < 0 or (modern and _at(text, starts, row, 0) != _MARK):
            return NO_EPOCH, row, found
        if 1 < flag < SLIPS:
            return EVENT, row, found
        if found == len(epochs):
            return TOO_MANY, row, found
        epoch = epochs[found]
        for part in range(5):
            first = 3 * part + shift if part else int(modern)
            epoch[YEAR + part] = _number(text, starts, row, first, 3 * part + 3 + shift, -1)
            if not 0 <= epoch[YEAR + part] < (10_000 if modern else 100):
                return NO_EPOCH, row, found
        if not modern:
            epoch[YEAR] += 2000 if epoch[YEAR] < 80 else 1900
        ticks = _number(text, starts, row, 15 + shift, 26 + shift, 18 + shift)
        if ticks < 0 or _at(text, starts, row, 31 + shift) == _BLANK:
            return NO_EPOCH, row, found
        # RINEX 4.02 may add five more digits of the second after the clock offset.
        picoseconds = max(0, _number(text, starts, row, 56, 62, -1)) if modern else 0
        epoch[NANOSECONDS] = 100 * ticks + (picoseconds + 500) // 1000
        size = (
            1 + count if modern else max(1, -(-count // SATELLITES_PER_LINE)) + count * -(-types // PER_LINE)
        )
        for inner in range(row + 1, min(row + size, lines)):
            if _is_top(text, starts, inner, modern):
                return SHORT, row, found
        if row + size > lines:
            return CUT, row, found
        epoch[ROW], epoch[STOP], epoch[FLAG], epoch[COUNT] = row, row + size, flag, count
        row, found = row + size, found + 1
    return DONE, row, found


@kernel
def _same(text: np.ndarray, starts: np.ndarray, one: int, other: int, lines: int) -> bool:
    for line in range(lines):
        (begin, end), (start, stop) = _span(starts, one + line), _span(starts, other + line)
        for column in range(max(end - begin, stop - start)):
            if _at(text, starts, one + line, column) != _at(text, starts, other + line, column):
                return False
    return True


@kernel
def _record(
    text: np.ndarray, starts: np.ndarray, top: int, modern: bool, cells: np.ndarray, locks: np.ndarray
) -> tuple[int, int, int]:
    """One satellite's fields in thousandths, NaN where blank, and their loss-of-lock digits."""
    per_line, indent = (len(cells), 3) if modern else (PER_LINE, 0)
    for line in range(-(-len(cells) // per_line)):
        row = top + line
        begin, end = _span(starts, row)
        fields = min(per_line, len(cells) - per_line * line)
        for field in range(fields):
            at = begin + indent + FIELD * field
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
            cells[per_line * line + field] = value if given else np.nan
            locks[per_line * line + field] = lock & 3
        for at in range(
            begin + indent + FIELD * fields, end if modern else min(end, begin + FIELD * PER_LINE)
        ):
            if text[at] != _BLANK:
                return SURPLUS, row, indent + FIELD * fields
    return DONE, 0, 0


@kernel
def read_values(
    text: np.ndarray,
    starts: np.ndarray,
    modern: bool,
    epochs: np.ndarray,
    columns: np.ndarray,
    factors: np.ndarray,
    first: int,
    values: np.ndarray,
    lost: np.ndarray,
    others: np.ndarray,
    faults: np.ndarray,
) -> None:
    """Fill `values` (slot, epoch, prn), `lost` (epoch, prn) and `faults` from the epoch `first` on.

    `columns` gives each slot its observation type, or -1, and `factors` each type its divisor. For slots 0
    to 2, bits 0 and 1 of the loss-of-lock digit become the bits `slot` and `slot + 4` of `lost`. `others`
    (letter, number) marks satellites that are left out. A row of `faults` is a status, line and column.
    """
    lines = 1 if modern else -(-len(factors) // PER_LINE)
    cells, locks = np.empty(len(factors)), np.empty(len(factors), np.uint8)
    seen = np.empty(values.shape[2] + 1, np.int64)
    for index in range(first, first + len(epochs)):
        top, count = epochs[index - first, ROW], epochs[index - first, COUNT]
        body, fault = epochs[index - first, STOP] - count * lines, faults[index]
        seen[:] = 0
        for satellite in range(count):
            record = body + satellite * lines
            row, column = top + satellite // SATELLITES_PER_LINE, 32 + 3 * (satellite % SATELLITES_PER_LINE)
            if modern:
                row, column = record, 0
            letter = _at(text, starts, row, column)
            prn = _number(text, starts, row, column + 1, column + 3, -1)
            if letter == _BLANK:
                letter = _G
            letter &= ~_BLANK  # upper case
            if prn < 1 or not _A <= letter <= _Z:
                fault[0], fault[1], fault[2] = NO_SATELLITE, row, column
                break
            kept = letter == _G and prn <= values.shape[2]
            if not kept:
                others[letter - _A, prn] = True
                if modern:
                    continue
            elif seen[prn]:
                equal = _same(text, starts, seen[prn], record, lines)
                fault[0], fault[1], fault[2] = REPEATED if equal else TWICE, row, column
                if not equal:
                    break
            status, row, column = _record(text, starts, record, modern, cells, locks)
            if status != DONE:
                fault[0], fault[1], fault[2] = status, row, column
                break
            if kept:
                seen[prn] = record
                for slot in range(len(columns)):
                    kind = columns[slot]
                    if kind >= 0:
                        values[slot, index, prn - 1] = cells[kind] / (1000 * factors[kind])
                        if slot < 3:
                            lost[index, prn - 1] |= ((locks[kind] & 1) | (locks[kind] & 2) << 3) << slot
