import math
import random
import struct
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from goce_dask.formats.text import numbers


def scan(text, scanner=numbers.scan_float):
    """The value, or None unless the scanner takes the whole text. Digits beyond the end must not count."""
    value, at = scanner(numbers.as_array(text.encode() + b"77"), 0, len(text.encode()), numbers.POINT)
    return value if at == len(text.encode()) else None


def bits(value):
    return struct.pack("d", value)


def test_up_to_nineteen_digits_equal_float_to_the_bit():
    rng = random.Random(0)
    for _ in range(60_000):
        digits = str(rng.randrange(10 ** rng.randint(1, 19)))
        point = rng.randint(0, len(digits))
        power = rng.choice([rng.randint(-270, 270), rng.randint(-30, 30)])
        text = f"{rng.choice(['', '+', '-'])}{digits[:point]}.{digits[point:]}e{power}"
        assert bits(scan(text)) == bits(float(text)), text


def test_halfway_cases_round_as_float_does_or_are_declined():
    rng = random.Random(1)
    taken = 0
    for _ in range(5000):
        low = math.ldexp(rng.randrange(2**52, 2**53), rng.choice([rng.randint(-4, 10), rng.randint(-90, 90)]))
        middle = (Fraction(low) + Fraction(math.nextafter(low, math.inf))) / 2
        places = middle.denominator.bit_length() - 1
        for nudge in (-1, 0, 1):
            text = f"{middle.numerator * 5**places + nudge}e-{places}"
            if (value := scan(text)) is not None:
                taken += 1
                assert value == float(text), text
    assert taken > 5000


@pytest.mark.parametrize("text", ["1e23", "9007199254740993", "-0.0", "1.5D-3", ".5", "5.", "0" * 40 + "1"])
def test_spellings(text):
    assert bits(scan(text)) == bits(numbers.parse_float(text)) == bits(float(text.replace("D", "e")))


@pytest.mark.parametrize("text", ["", "+", ".", "e5", "1e", "1e+", "1_0", "1.2.3", "--1", "0x1", ".nan", "١"])
def test_what_is_no_number(text):
    assert scan(text) is None
    with pytest.raises(ValueError, match="not a number"):
        numbers.parse_float(text)


@pytest.mark.parametrize("text", ["1e400", "4.9e-324", "1e99999999999999999999", "-inf"])
def test_extremes_are_left_to_python(text):
    assert scan(text) is None
    assert numbers.parse_float(text) == float(text)


@given(st.text("0123456789+-.eEdnNa", max_size=12))
def test_scanners_never_take_what_their_twins_read_otherwise(text):
    if (value := scan(text)) is not None:
        assert repr(value) == repr(numbers.parse_float(text))
    if (value := scan(text, numbers.scan_seconds)) is not None:
        assert value == numbers.parse_seconds(text)


@given(st.integers(-7 * 10**18 + 1, 7 * 10**18 - 1))
def test_times_are_exact(nanoseconds):
    text = f"{Decimal(nanoseconds).scaleb(-9):f}"
    assert scan(text, numbers.scan_seconds) == numbers.parse_seconds(text) == nanoseconds


@given(st.from_regex(r"[+-]?[0-9]{1,11}(\.[0-9]{0,20})?(e[+-]?0?[0-9])?", fullmatch=True))
def test_times_with_exponents_and_long_fractions(text):
    if (value := scan(text, numbers.scan_seconds)) is not None:
        assert value == numbers.parse_seconds(text)
        assert abs(Fraction(text) * 10**9 - value) <= Fraction(1, 2)


def test_times_beyond_the_format():
    for text in ("951436800.1234567895", "9.514368001234567904e+08"):
        assert scan(text, numbers.scan_seconds) == numbers.parse_seconds(text) == 951436800123456790
    for text in ("9.51E+08", "9" * 30, "7000000000", "nan"):
        assert scan(text, numbers.scan_seconds) is None
        with pytest.raises(ValueError, match="time"):
            numbers.parse_seconds(text)
