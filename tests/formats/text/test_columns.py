import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from goce_dask.errors import DataError
from goce_dask.formats.text.columns import read_columns


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_every_kind_and_line_end(end):
    lines = [
        "a header",
        "gfc  2\t-0.484D-03 951436800.123456789 x",
        "",
        " # a remark",
        "gfct -3 .1-309 9.5D1 y ",
    ]
    found = read_columns(end.join(lines).encode(), "f", "sift-", start=len(lines[0] + end))
    assert found[0].tolist() == [b"gfc", b"gfct"]
    assert found[1].tolist() == [2, -3]
    assert found[2].tolist() == [-0.484e-3, 0.1e-309]
    assert found[3].tolist() == [951436800123456789, 95 * 10**9]
    assert found.lines.tolist() == [2, 5]


def test_short_and_long_lines():
    found = read_columns(b"1\ninf\n2 3 4 a b c\n", "f", "ffis", least=1, more=True)
    np.testing.assert_array_equal(found[:2], [[1, np.nan], [np.inf, np.nan], [2, 3]])
    assert found[2].tolist() == [0, 0, 4]
    assert found[3].tolist() == [b"", b"", b"a"]
    assert found.counts.tolist() == [1, 1, 6]
    assert read_columns(b"", "f", "ff")[:].shape == (0, 2)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 2", "2 columns, not 3"),
        ("1 2 a b", "4 columns, not 3"),
        ("1.5x 2 a", "column 1, '1.5x' is not a number"),
        ("1 2.5 a", "column 2, '2.5' is not a whole"),
        (f"1 {10**19} a", "at most 18 digits"),
        ("1 2 " + "a" * 33, "longer than 32"),
        ("\0\0", "1 columns"),
    ],
)
def test_a_bad_line_is_named(line, cause):
    with pytest.raises(DataError, match=f"f, line 3: .*{cause}"):
        read_columns(f"1 2 a\n\n{line}\n1 2 a\n".encode(), "f", "fis")


@settings(max_examples=50, deadline=None)
@given(st.lists(st.tuples(st.floats(), st.integers(1 - 10**18, 10**18 - 1)), max_size=8))
def test_values_come_back_to_the_bit(rows):
    found = read_columns("\n".join(f"{a!r} {b}" for a, b in rows).encode(), "f", "fi")
    np.testing.assert_array_equal(found[0], [a for a, _ in rows])
    assert found[1].tolist() == [b for _, b in rows]
