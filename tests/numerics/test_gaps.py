import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from goce_dask.numerics.gaps import fill


@given(st.integers(3, 150), st.integers(1, 210), st.integers(3, 150))
def test_a_cubic_is_restored(left, width, right):
    x = np.linspace(-1, 1, left + width + right)
    truth = np.column_stack([2e5 + x**3 - x, x**2])
    values = truth.copy()
    values[left : left + width] = np.nan
    assert fill(values, 210, 100).sum() == width
    np.testing.assert_allclose(values, truth, rtol=0, atol=1e-7)


def test_two_points_give_the_quadratic_of_appendix_a():
    a, b, c, d, n = 1.0, 4.0, -2.0, 7.0, 5
    values, x = np.array([a, b, *[np.nan] * n, c, d]), np.arange(1, n + 1) - (n + 1) / 2
    c0 = ((n + 3) ** 2 * (b + c) - (n + 1) ** 2 * (a + d)) / (8 * (n + 2))
    c1 = ((n + 1) * (c - b) + (n + 3) * (d - a)) / (2 * (n + 1) * (n + 3) + 4)
    fill(values, 210, 100)
    np.testing.assert_allclose(values[2:-2], c0 + c1 * x + (a + d - b - c) / (n + 2) * x**2 / 2)


def test_one_point_gives_a_line():
    values = np.array([0, np.nan, np.nan, 3, 9, 1])
    fill(values, 210, 100)
    np.testing.assert_allclose(values[:4], range(4))


@pytest.mark.parametrize(
    ("first", "end", "cut"), [(0, 3, 0), (97, 100, 0), (30, 61, 0), (2, 24, 0), (30, 35, 35), (30, 35, 32)]
)
def test_ends_long_gaps_and_breaks_stay(first, end, cut):
    values = np.arange(100.0)
    values[first:end] = np.nan
    assert not fill(values, 30, 100, np.arange(100) == cut).any()
    assert np.isnan(values[first:end]).all()
