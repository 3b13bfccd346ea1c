"""Numbers to text, a column at a time.

Cells are rows of bytes in which a zero byte stands for nothing, so that columns of any width can be
laid side by side and squeezed together once.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.jit import inline, kernel

_REACH = 280
_POWERS = [Fraction(10) ** power for power in range(-_REACH, _REACH + 1)]
_HIGH = np.array([float(power) for power in _POWERS])
_LOW = np.array([float(power - Fraction(float(power))) for power in _POWERS])
_ZERO, _PLUS, _MINUS, _POINT, _E, _BLANK = b"0+-.e "


def scientific(values: np.ndarray, decimals: int, *, plus: bool) -> np.ndarray:
    """Cells equal to Python's `%.{decimals}e`, or `%+.{decimals}e`, for 1 to 16 decimals."""
    numbers = np.array(values, np.float64).ravel()
    cells = np.zeros((len(numbers), decimals + 8), np.uint8)
    hard = np.flatnonzero(_scientific(numbers, decimals, _PLUS if plus else 0, cells))
    distinct, which = np.unique(numbers[hard], return_inverse=True)
    texts = [f"{it:{'+' if plus else ''}.{decimals}e}" for it in distinct]
    cells[hard] = as_cells(np.array(texts, f"S{decimals + 8}"))[which]
    return cells.reshape(*values.shape, decimals + 8)


def fixed(values: np.ndarray, width: int, decimals: int, *, plus: bool = False) -> np.ndarray:
    """Cells like `%{width}.{decimals}f`, for finite values that fit. Near ties may round either way."""
    numbers = np.rint(np.array(values, np.float64).ravel() * 10**decimals).astype(np.int64)
    cells = np.full((len(numbers), width), _BLANK, np.uint8)
    _fixed(numbers, decimals, _PLUS if plus else _BLANK, cells)
    return cells.reshape(*values.shape, width)


def gps_seconds(time: np.ndarray) -> np.ndarray:
    """Cells of ten digits, a point and nine digits, from GPS nanoseconds that are not negative."""
    cells = np.empty((len(time), 20), np.uint8)
    _seconds(np.array(time, np.int64), cells)
    return cells


def as_cells(texts: np.ndarray) -> np.ndarray:
    """An array of byte strings as cells."""
    return np.ascontiguousarray(texts).view(np.uint8).reshape(*texts.shape, texts.itemsize)


def side_by_side(parts: Sequence[bytes | np.ndarray], rows: int) -> np.ndarray:
    """Columns of cells, and text that every row repeats, as one column."""
    columns = [np.frombuffer(it, np.uint8) if isinstance(it, bytes) else it for it in parts]
    return np.concatenate([np.broadcast_to(it, (rows, it.shape[-1])) for it in columns], axis=1)


def lines(parts: Sequence[bytes | np.ndarray], rows: int) -> bytes:
    """The text of `side_by_side`."""
    cells = side_by_side(parts, rows).ravel()
    return cells[: _squeeze(cells)].tobytes()


@kernel
def _squeeze(cells: np.ndarray) -> int:
    kept = 0
    for i in range(len(cells)):
        byte = cells[i]
        cells[np.uint64(kept)] = byte
        kept += byte != 0
    return kept


@inline
def _digits(cells: np.ndarray, row: int, first: int, count: int, number: int) -> int:
    """Write the last `count` digits, and return what is left of the number."""
    left, ten = np.uint64(number), np.uint64(10)
    for place in range(first + count - 1, first - 1, -1):
        cells[row, place] = np.uint64(_ZERO) + left % ten
        left //= ten
    return np.int64(left)  # type: ignore[return-value]


@kernel
def _seconds(time: np.ndarray, cells: np.ndarray) -> None:
    for row in range(len(time)):
        _digits(cells, row, 0, 10, time[row] // SECOND)
        cells[row, 10] = _POINT
        _digits(cells, row, 11, 9, time[row] % SECOND)


@kernel
def _fixed(numbers: np.ndarray, decimals: int, plus: int, cells: np.ndarray) -> None:
    for row in range(len(numbers)):
        left, place = abs(numbers[row]), cells.shape[1] - 1
        if decimals:
            place -= decimals + 1
            left = _digits(cells, row, place + 2, decimals, left)
            cells[row, place + 1] = _POINT
        while place >= 0:
            left, place = _digits(cells, row, place, 1, left), place - 1
            if not left:
                break
        if place >= 0:
            cells[row, place] = _MINUS if numbers[row] < 0 else plus


@inline
def _halves(x: float) -> tuple[float, float]:
    spread = 134217729.0 * x
    high = spread - (spread - x)
    return high, x - high


@inline
def _scaled(x: float, power: int) -> tuple[int, float]:
    """The whole part and the fraction of x * 10**power, to about 30 digits (Dekker's exact product)."""
    factor = _HIGH[power + _REACH]
    product = x * factor
    (a, b), (c, d) = _halves(x), _halves(factor)
    error = a * c - product + a * d + b * c + b * d + x * _LOW[power + _REACH]
    whole = math.floor(product)
    rest = product - whole + error
    return whole + math.floor(rest), rest - math.floor(rest)


@kernel
def _scientific(numbers: np.ndarray, decimals: int, plus: int, cells: np.ndarray) -> np.ndarray:
    """Fill the cells. Returns which are left to Python: near ties, extreme exponents, NaN and infinity."""
    hard = np.zeros(len(numbers), np.bool_)
    least = 10**decimals
    for row in range(len(numbers)):
        x, mantissa, exponent = abs(numbers[row]), 0, 0
        if x != 0:
            if not 1e-250 < x < 1e250:
                hard[row] = True
                continue
            exponent = math.floor(math.log10(x))
            mantissa, fraction = _scaled(x, decimals - exponent)
            if not least <= mantissa < 10 * least or abs(fraction - 0.5) < 1e-9:
                hard[row] = True
                continue
            mantissa += fraction > 0.5
            if mantissa == 10 * least:
                mantissa, exponent = least, exponent + 1
        cells[row, 0] = _MINUS if math.copysign(1.0, numbers[row]) < 0 else plus
        cells[row, 1] = _ZERO + _digits(cells, row, 3, decimals, mantissa)
        cells[row, 2], cells[row, decimals + 3] = _POINT, _E
        cells[row, decimals + 4] = _MINUS if exponent < 0 else _PLUS
        _digits(cells, row, decimals + 5, 2 if abs(exponent) < 100 else 3, abs(exponent))
    return hard
