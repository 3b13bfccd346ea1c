import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from goce_dask import ConfigError, DataError, UsageError, load_config
from goce_dask.numerics import differentiators
from goce_dask.recovery import energy

START = np.datetime64("2010-03-01", "ns")
RADIUS, GM, SPIN = 6.78e6, 3.986004415e14, 7.292115e-5


def series(seconds, **variables):
    dims = {(): (), (3,): ("axis",), (6,): ("component",)}
    data = {name: (("time", *dims[v.shape[1:]]), v) for name, v in variables.items()}
    return xr.Dataset(data, {"time": START + (seconds * 1e9).astype("timedelta64[ns]")})


def seconds_of(found):
    return (found.time.values - START) / np.timedelta64(1, "s")


def circle(seconds):
    rate = np.sqrt(GM / RADIUS**3)
    cos, sin = np.cos(rate * seconds), np.sin(rate * seconds)
    return RADIUS * np.c_[0.6 * cos, 0.8 * cos, sin], RADIUS * rate * np.c_[-0.6 * sin, -0.8 * sin, cos]


@pytest.mark.parametrize(
    ("points", "printed"),
    [(5, [1.75, -0.50, -2.67, -3.83, -2.83, 0.83]), (7, [-0.51, -2.67, -3.87, -2.97])],
)
def test_figure_a1(points, printed):
    values = np.array([[1.0, 3, 5, 6, 4, 1, -3, -4, -2, -1]]).T
    found = differentiators.differentiate(np.arange(10) * 10**9, values, points, points - 1)[:, 0]
    half = points // 2
    np.testing.assert_allclose(found[half:-half], printed, atol=0.007)  # -31/60 is printed as -0.51
    assert np.isnan(found).sum() == 2 * half


@pytest.mark.parametrize(
    ("points", "order", "printed"),
    [
        *[(5, 3, 0.475), (7, 5, 0.536), (9, 5, 0.324), (11, 5, 0.229), (13, 5, 0.175), (9, 7, 0.577)],
        *[(11, 7, 0.374), (13, 7, 0.274), (11, 9, 0.606), (13, 9, 0.413), (13, 11, 0.627)],
    ],
)
def test_table_3_2(points, order, printed):
    """The table is one day's sample, so it scatters by a percent or two."""
    seconds = np.arange(20_000) * 30
    position, velocity = circle(seconds)
    noisy = position + np.random.default_rng(0).normal(0, 0.015, position.shape)
    errors = differentiators.differentiate(seconds * 10**9, noisy, points, order) - velocity
    if order == 3:  # on a circle, the cubic's own error is not the table's
        errors -= differentiators.differentiate(seconds * 10**9, position, points, order) - velocity
    assert 1e3 * np.sqrt(np.nanmean(errors**2)) == pytest.approx(printed, rel=0.025)


def test_coefficients_are_savitzky_and_golays():
    np.testing.assert_allclose(differentiators.coefficients(5, 2) * 10, [-2, -1, 0, 1, 2], atol=1e-13)
    peer = signal.savgol_coeffs(11, 5, deriv=1, use="dot")
    np.testing.assert_allclose(differentiators.coefficients(11, 5), peer, atol=1e-11)


@given(st.integers(1, 6), st.integers(0, 99))
def test_polynomials_are_exact_at_uneven_times(order, seed):
    rng = np.random.default_rng(seed)
    time, curve = np.cumsum(rng.integers(8 * 10**7, 12 * 10**7, 12)), np.poly1d(rng.normal(size=order + 1))
    found = differentiators.differentiate(time, curve(time / 1e9)[:, None], 7, order)[3:-3, 0]
    np.testing.assert_allclose(found, curve.deriv()(time[3:-3] / 1e9), atol=1e-10)


def test_no_velocity_is_derived_across_an_outlier_a_jump_or_a_gap():
    seconds = np.arange(200) * 30.0
    position, velocity = circle(seconds)
    kinematic, kept = position.copy(), np.arange(200) != 150
    kinematic[50, 0] += 0.5
    kinematic[100:, 2] += 0.15
    screened = energy.screen_orbit(
        series(seconds[kept], position=kinematic[kept]), series(seconds, position=position), chunk_size=25
    )
    assert np.flatnonzero(np.isnan(screened.position[:, 0])).tolist() == [50, 100]
    errors = energy.derive_velocities(screened, chunk_size=10).velocity.values - velocity[kept]
    assert np.nanmax(np.abs(errors)) < 1e-6
    assert np.isnan(errors[:, 0]).sum() == 7 + 7 + 6 + 6


def test_short_gaps_are_filled_and_long_ones_are_not():
    seconds = np.delete(np.arange(400) * 10.0, [*range(50, 60), *range(200, 211)])
    filled = energy.fill_gaps(series(seconds, x=np.sin(seconds / 500)), chunk_size=1)
    assert np.flatnonzero(np.isnan(filled.x)).tolist() == list(range(200, 211))
    assert np.nanmax(np.abs(filled.x.values - np.sin(seconds_of(filled) / 500))) < 1e-10


def test_filling_fast_data_does_not_amplify_noise():
    seconds = np.delete(np.arange(400.0), range(100, 190))
    noise = np.random.default_rng(1).normal(size=len(seconds))
    assert np.abs(energy.fill_gaps(series(seconds, x=noise)).x.values).max() <= np.abs(noise).max()


def test_decimation_is_eq_3_1_at_its_length():
    seconds, values = np.arange(60) * 10.0, np.random.default_rng(2).normal(size=60)
    found = energy.decimate(series(seconds, x=values), 30, {"energy": {"low_pass_reach": 0.6}}).x.values
    taps = [0.01688334, 0.227925079, 0.51038316, 0.227925079, 0.01688334]
    np.testing.assert_allclose(found[1:], np.convolve(values, taps, "same")[3::3], atol=1e-7)


def test_decimation_stops_what_would_fold_into_a_bias():
    seconds = np.arange(3000.0)
    found = energy.decimate(
        series(seconds, x=1 + np.cos(2 * np.pi * seconds / 30)), 30, chunk_size=7
    ).x.values
    np.testing.assert_allclose(found[2:-2], 1, atol=0.005)


def test_propagated_errors_equal_the_dense_product():
    seconds, rng = np.arange(30) * 30.0, np.random.default_rng(3)
    position = circle(seconds)[0]
    roots = rng.normal(0, 0.01, (30, 3, 3))
    blocks = roots @ roots.transpose(0, 2, 1)

    def potential(x):
        v = (-x[:-6] + 9 * x[1:-5] - 45 * x[2:-4] + 45 * x[4:-2] - 9 * x[5:-1] + x[6:]) / (60 * 30)
        r = x[3:-3]
        return (v**2).sum(1) / 2 - GM / np.sqrt((r**2).sum(1)) - SPIN**2 * (r[:, :2] ** 2).sum(1) / 2

    steps = np.eye(90).reshape(90, 30, 3)
    jacobian = np.array([potential(position + 1e-9j * d).imag / 1e-9 for d in steps]).reshape(30, 3, -1)
    dense = np.einsum("nia,nij,njb->ab", jacobian, blocks, jacobian)
    orbit = series(
        seconds, position=position, position_covariance=blocks[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    )
    banded = energy.propagate_errors(orbit).potential_covariance.values[3:-3]
    for lag in range(7):
        np.testing.assert_allclose(banded[:, lag], np.pad(np.diag(dense, lag), (0, lag)), atol=1e-5)
    orbit.position_covariance[4, 1] = -1
    with pytest.raises(DataError, match="not positive at 2010-03-01T00:02"):
        energy.propagate_errors(orbit).compute()


def potential_series(values):
    seconds = np.arange(2880) * 30.0
    position, velocity = circle(seconds)
    return series(
        seconds, disturbing_potential=values(seconds, position), position=position, velocity=velocity
    )


def test_remove_restore_is_a_moving_polynomial():
    given = potential_series(lambda seconds, _: np.random.default_rng(4).normal(size=len(seconds)))
    settings = {"energy": {"long_period": "remove_restore"}}
    found = energy.remove_long_periods(given, settings, chunk_size=800).disturbing_potential.values
    values, x = given.disturbing_potential.values, np.linspace(-1, 1, 301)
    for row, first in [(0, 0), (400, 250), (719, 419), (730, 720), (1600, 1450)]:
        fit = np.polyval(np.polyfit(x, values[first : first + 301], 7), x[row - first])
        assert found[row] == pytest.approx(values[row] - fit, abs=1e-10)


def test_legendre_removes_drifts_and_spares_zonals():
    def zonal(position):
        return 50 * (1.5 * (position[:, 2] / RADIUS) ** 2 - 0.5)

    given = potential_series(lambda t, position: zonal(position) + 1e-6 * (t % 21600) ** 2 + 7 * (t // 21600))
    found = energy.remove_long_periods(given, {"energy": {"long_period": "legendre"}}, chunk_size=800)
    np.testing.assert_allclose(found.disturbing_potential, zonal(given.position.values), atol=1e-8)


def test_bad_requests_are_refused():
    with pytest.raises(ConfigError, match="must be odd"):
        load_config({"energy": {"points": 8}})
    with pytest.raises(UsageError, match="odd number"):
        differentiators.coefficients(5, 5)
    with pytest.raises(UsageError, match="must be longer"):
        energy.decimate(series(np.arange(9.0), x=np.ones(9)), 1)
    with pytest.raises(UsageError, match="`valid` cannot be filtered"):
        energy.fill_gaps(series(np.arange(9.0), valid=np.ones(9, bool)))
    with pytest.raises(ConfigError, match="remove everything"):
        settings = {"energy": {"long_period": "remove_restore", "window": 100}}
        energy.remove_long_periods(potential_series(lambda t, _: t), settings)
