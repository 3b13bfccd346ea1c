"""Decimal text to floats and to nanoseconds, exactly: compiled scanners, and plain twins for the rest.

A scanner reads one number from `data[at:end]` and returns it with the position after it, or with -1
where it cannot be sure. What may follow a number is the caller's to check.
"""

import math
import re
from decimal import ROUND_HALF_UP, Decimal

import numpy as np

from goce_dask.numerics.jit import inline, kernel

POINT, COMMA = ord("."), ord(",")
MAX_SECONDS = 7_000_000_000
"""The year 2201 in GPS seconds."""

_PLUS, _MINUS, _ZERO = b"+-0"
_D, _E, _N, _A = b"dena"
_LOWER = 0x20
_LEAST, _GREATEST = -300, 280
_FLOAT = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.ASCII | re.IGNORECASE)
_SECONDS = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)


def _power_of_five(exponent: int) -> tuple[int, int]:
    """The leading 128 bits of 5**exponent, as two words."""
    power = 5 ** abs(exponent)
    if exponent < 0:
        bits = power.bit_length()
        power = 2 ** (bits + 127 if exponent >= -27 else 2 * bits + 128) // power + 1
    return divmod((power << 128) >> power.bit_length(), 2**64)


_FIVES = np.array([_power_of_five(exponent) for exponent in range(_LEAST, _GREATEST + 1)], np.uint64)
_TENS = np.array([float(10**exponent) for exponent in range(23)])
_U = np.uint64


def as_array(data: bytes | memoryview) -> np.ndarray:
    """The bytes as the scanners take them, without a copy."""
    return np.frombuffer(memoryview(data).toreadonly(), np.uint8)


@inline
def byte(data: np.ndarray, at: int, end: int) -> int:
    """The byte at a position, or -1 past the end."""
    return np.int64(data[_U(at)]) if at < end else -1  # type: ignore[return-value]


@inline
def _multiply(a: np.uint64, b: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The high and low word of a product."""
    half, mask = _U(32), _U(0xFFFFFFFF)
    low = (a & mask) * (b & mask)
    middle = (a >> half) * (b & mask) + (low >> half)
    other = (a & mask) * (b >> half) + (middle & mask)
    return (a >> half) * (b >> half) + (middle >> half) + (other >> half), a * b


@kernel
def _nearest(digits: np.uint64, exponent: int) -> float:
    """The float nearest to digits * 10**exponent, by the Eisel-Lemire method. `digits` is not zero."""
    one = _U(1)
    shift = 0
    for step in (32, 16, 8, 4, 2, 1):
        if digits >> _U(64 - step) == 0:
            digits <<= _U(step)
            shift += step
    high, low = _multiply(digits, _FIVES[exponent - _LEAST, 0])
    if high & _U(0x1FF) == _U(0x1FF):
        carry = _multiply(digits, _FIVES[exponent - _LEAST, 1])[0]
        low += carry
        if carry > low:
            high += one
    spare = (high >> _U(63)) + _U(9)
    mantissa = high >> spare
    if low <= one and -4 <= exponent <= 23 and mantissa & _U(3) == one and mantissa << spare == high:
        mantissa -= one  # exactly half-way: to even
    mantissa = (mantissa + (mantissa & one)) >> one
    return math.ldexp(float(mantissa), ((217706 * exponent) >> 16) + np.int64(spare) - shift + 2)  # type: ignore[arg-type]


@inline
def _after_digits(data: np.ndarray, at: int, end: int) -> int:
    while _ZERO <= byte(data, at, end) <= _ZERO + 9:
        at += 1
    return at


@inline
def _scan_exponent(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    code = byte(data, at, end)
    first = at + 1 if code == _MINUS or code == _PLUS else at  # noqa: SIM109
    at, power = first, 0
    while at < first + 4 and _ZERO <= byte(data, at, end) <= _ZERO + 9:
        power = power * 10 + byte(data, at, end) - _ZERO
        at += 1
    return -power if code == _MINUS else power, at if first < at < first + 4 else -1


@inline
def scan_float(data: np.ndarray, at: int, end: int, mark: int) -> tuple[float, int]:
    """A number with the decimal mark `mark` and an E or D exponent, or NaN. It equals Python's float()."""
    code = byte(data, at, end)
    sign = -1.0 if code == _MINUS else 1.0
    if code == _MINUS or code == _PLUS:  # noqa: SIM109
        at += 1
    digits, exponent, count, cut, fraction = _U(0), 0, 0, False, 0
    while True:
        code = byte(data, at, end)
        if _ZERO <= code <= _ZERO + 9:
            count += 1
            if digits < _U(10**18):
                digits = digits * _U(10) + _U(code - _ZERO)
                exponent -= fraction
            else:
                cut |= code != _ZERO
                exponent += 1 - fraction
        elif code == mark and not fraction:
            fraction = 1
        else:
            break
        at += 1
    if count == 0:
        named = code | _LOWER == _N and byte(data, at + 1, end) | _LOWER == _A
        return np.nan, at + 3 if named and not fraction and byte(data, at + 2, end) | _LOWER == _N else -1
    if _D <= code | _LOWER <= _E:
        power, at = _scan_exponent(data, at + 1, end)
        if at < 0:
            return np.nan, -1
        exponent += power
    if digits == 0:
        return sign * 0.0, at
    if digits <= _U(2**53) and -22 <= exponent <= 22:  # both are exact floats, so one rounding
        whole = sign * np.int64(digits)
        return (whole / _TENS[-exponent] if exponent < 0 else whole * _TENS[exponent]), at
    if not _LEAST <= exponent <= _GREATEST:
        return np.nan, -1
    value = _nearest(digits, exponent)
    if cut and value != _nearest(digits + _U(1), exponent):
        return np.nan, -1
    return sign * value, at


@inline
def scan_seconds(data: np.ndarray, at: int, end: int, mark: int) -> tuple[int, int]:
    """Seconds as nanoseconds, rounded after the ninth decimal. The digits must reach the whole second."""
    code = byte(data, at, end)
    sign = -1 if code == _MINUS else 1
    first = at + 1 if code == _MINUS or code == _PLUS else at  # noqa: SIM109
    point = _after_digits(data, first, end)
    stop = _after_digits(data, point + 1, end) if byte(data, point, end) == mark else point
    whole, at = point - first, stop
    count = whole + max(stop - point - 1, 0)
    if byte(data, stop, end) | _LOWER == _E:
        power, at = _scan_exponent(data, stop + 1, end)
        whole += power
    if point == first or at < 0 or not 0 <= whole <= count <= 40:
        return 0, -1
    value = 0
    for place in range(whole + 10):
        if place <= whole and value >= MAX_SECONDS:
            return 0, -1
        digit = byte(data, first + place + (first + place >= point), stop) - _ZERO if place < count else 0
        value = value * 10 + digit if place < whole + 9 else value + (digit >= 5)
    return sign * value, at


def parse_float(text: str) -> float:
    """Whatever `scan_float` reads or declines. Raises ValueError with a cause for the user."""
    if not _FLOAT.fullmatch(text):
        raise ValueError(f"{text[:40]!r} is not a number")
    return float(text.lower().replace("d", "e"))


def parse_seconds(text: str) -> int:
    """Whatever `scan_seconds` reads or declines; decimals after the ninth are rounded."""
    if len(text) > 64 or not _SECONDS.fullmatch(text) or abs(seconds := Decimal(text)) >= MAX_SECONDS:
        raise ValueError(f"{text[:40]!r} is not a time in seconds")
    if int(seconds.as_tuple().exponent) > 0:
        raise ValueError(f"{text!r} has too few digits to give a time to the second")
    return int(seconds.quantize(Decimal("1e-9"), ROUND_HALF_UP).scaleb(9))
