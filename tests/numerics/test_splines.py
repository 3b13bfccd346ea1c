import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from goce_dask.numerics import splines

START = 951_000_000_123_456_789


def knots(count):
    rng = np.random.default_rng(count)
    time, values = START + np.cumsum(rng.integers(2 * 10**8, 5 * 10**9, count)), rng.normal(size=(count, 3))
    return time, values, (time - START) / 1e9


@pytest.mark.parametrize("count", [2, 3, 4, 5, 200])
def test_uneven_knots_against_scipy(count):
    time, values, t = knots(count)
    spline = CubicSpline(t, values)
    assert_allclose(splines.differentiate(time, values), spline(t, 1), rtol=0, atol=1e-11)
    integral = CubicSpline(t, values - values.mean(axis=0)).antiderivative()(t)
    assert_allclose(splines.integrate(time, values), integral, rtol=0, atol=1e-10)
    at = np.sort(np.append(np.arange(time[0] - 10**9, time[-1] + 10**9, 333_333_333), time))
    assert_allclose(splines.interpolate(time, values, at), spline((at - START) / 1e9), rtol=0, atol=1e-10)


def test_one_knot_has_no_slope():
    time, values, _ = knots(1)
    assert not splines.differentiate(time, values).any()


def test_fill_equals_the_spline_through_all_known_rows():
    time, values, t = knots(1000)
    known = np.ones(1000, bool)
    known[np.r_[0, 3, 300:320, 330, 800, 998]] = False
    expected = CubicSpline(t[known], values[known])(t)
    values[~known] = np.nan
    splines.fill(time, values, known)
    assert_allclose(values, expected, rtol=0, atol=1e-9)
