import numpy as np
import pytest

from goce_dask.numerics.crn import Crn


def test_known_weights_and_gains():
    kbr, acc = Crn(), Crn(140.7, 0.035)
    assert kbr.weights[0, kbr.half] == pytest.approx(0.021215867746, abs=1e-12)
    assert acc.weights[0, acc.half] == pytest.approx(0.007817867280, abs=1e-12)
    assert kbr.gain(0.018) == pytest.approx(0.99999961, abs=1e-8)
    assert kbr.gain(0.1) == pytest.approx(0.6208, abs=1e-4)


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("order", range(3))
def test_derivatives_of_a_sine(order, keep):
    omega, time, rows = 2 * np.pi * 0.01, np.arange(2000) / 10, np.arange(400, 1600, 37)
    found = Crn(keep_quadratic=keep).apply(np.sin(omega * time), rows, order) / omega**order
    np.testing.assert_allclose(found, np.sin(omega * time[rows] + order * np.pi / 2), atol=2e-5)


def test_folded_quadratic_equals_removing_and_restoring_it():
    time = np.arange(-353, 354) / 10
    values = np.random.default_rng(0).normal(size=707) + 3 * time**2 - 5 * time
    fit = np.polynomial.Polynomial.fit(time, values, 2)
    for order in range(3):
        expected = Crn().weights[order, ::-1] @ (values - fit(time)) + fit.deriv(order)(0)
        assert Crn(keep_quadratic=True).apply(values, [353], order)[0] == pytest.approx(expected, abs=1e-11)


def test_incomplete_windows_give_nan():
    values = np.ones(1500)
    values[1000] = np.nan
    np.testing.assert_array_equal(
        Crn().apply(values, [352, 353, 646, 647, 1400]), [np.nan, 1, 1, *[np.nan] * 2]
    )
