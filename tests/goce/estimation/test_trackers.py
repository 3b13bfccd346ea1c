"""Star tracker biases, σ0 and crossing frequencies from the data."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

from goce_dask import goce
from goce_dask.chunked.variables import Flag
from goce_dask.errors import ConfigError, DataWarning
from goce_dask.goce.combination import biases_at, cameras
from goce_dask.goce.estimation.crossings import crossing_frequencies
from goce_dask.numerics.gpstime import SECOND, instant
from goce_dask.settings import Config, load_config, save_config
from tests.goce.flights import TEMPERATURES, arrays, flight, short, tree

TRUE = Config().star_trackers
EPOCHS = 12000


def without(groups, *names):
    return {name: block for name, block in groups.items() if name not in names}


def true_biases(groups):
    degrees = np.array([groups[name]["temperature"].mean() for name in TEMPERATURES])
    return TRUE.biases + degrees[:, None] * TRUE.bias_slopes


def test_history_is_linear_between_knots_and_held_outside():
    knots = [{"time": f"2010-03-01T00:00:{s}", "biases": np.full((3, 3), b)} for s, b in ((30, 4), (10, 2))]
    settings = load_config({"star_trackers": {"bias_history": knots}}).star_trackers
    for seconds, expected in ([0, 10, 15, 30, 50], [2, 2, 2.5, 4, 4]), ([20], [3]), ([1], [2]), ([40], [4]):
        time = instant("2010-03-01") + np.array(seconds) * SECOND
        assert biases_at(time, np.zeros((len(time), 3)), settings)[:, 1, 2] == pytest.approx(expected)
    with pytest.raises(ConfigError, match="two entries"):
        load_config({"star_trackers": {"bias_history": knots * 2}})


def test_wrong_biases_are_found_despite_outliers_and_the_datum_stays():
    groups = flight(EPOCHS)
    q = groups["str2"]["quaternion"]
    for rows in slice(0, None, 200), slice(5000, 6500):
        turned = Rotation.from_quat(q[rows], scalar_first=True) * Rotation.from_rotvec([2e-3, 0, 0])
        q[rows] = turned.as_quat(scalar_first=True)
    error = np.random.default_rng(1).normal(0, 5e-5, (3, 3))
    found = goce.estimate_star_trackers(tree(groups), {"star_trackers": {"biases": TRUE.biases + error}})
    geometry = cameras(TRUE)
    datum = geometry.cofactors[7] @ np.einsum("tij,tj->i", geometry.weights, error)
    left = found.details.bias - (TRUE.biases + found.details.temperature.values[:, None] * TRUE.bias_slopes)
    np.testing.assert_allclose(left, np.tile(datum, (3, 1)), atol=5e-6)
    assert found.details.outliers > 50
    # The centre of a parabola through seven samples has a third of their variance.
    assert found.config.attitude.star_tracker_sigma == pytest.approx(13e-6 / np.sqrt(3), rel=0.05)


def test_without_temperatures(tmp_path):
    groups = flight(EPOCHS)
    raw = tree(without(groups, *TEMPERATURES))
    found = goce.estimate_star_trackers(raw, short())
    error = found.details.bias.mean("time").values - true_biases(groups)
    assert np.abs(error - error.mean(axis=0)).max() < 4e-6
    xr.testing.assert_allclose(
        goce.estimate_star_trackers(raw, short(), chunk_size=2500).details, found.details, atol=2e-9
    )
    save_config(found.config, tmp_path / "found.toml")
    assert load_config(tmp_path / "found.toml") == found.config
    l1b = goce.reprocess(raw, found.config).compute()
    assert not (arrays(l1b)["flags"] & int(Flag.DEFAULT_TEMPERATURE)).any()
    sigma = found.config.attitude.star_tracker_sigma
    assert goce.estimate_star_tracker_sigma(l1b) == pytest.approx(sigma, rel=0.02)


def test_absent_and_lone_trackers_keep_their_biases():
    groups = without(flight(EPOCHS), "str3", *TEMPERATURES)
    details = goce.estimate_star_trackers(tree(groups)).details.sel(tracker=3)
    given = np.array(TRUE.biases[2]) - 10 * np.array(TRUE.bias_slopes[2])
    np.testing.assert_allclose(details.bias - given, 0, atol=1e-9)
    assert details.bias_sigma.min() > 5e-4
    with pytest.warns(DataWarning, match="no epoch with two"):
        assert goce.estimate_star_trackers(tree(without(groups, "str2"))).config == Config()


def test_crossings_of_known_branches():
    f = np.geomspace(2e-4, 0.1, 60)
    power = 1e-6 * (f[:, None] ** 4 + np.array([3e-3, 1e-5, 8e-4]) ** 6 / f[:, None] ** 2)
    power *= np.random.default_rng(0).gamma(30, 1 / 30, power.shape)
    details = xr.Dataset(
        {"after": (("interval", "frequency", "condition"), np.sqrt([power]))},
        {"frequency": f, "condition": [f"angular {axis}" for axis in "xyz"]},
    )
    assert crossing_frequencies(details, Config(), 1.0) == pytest.approx((3e-3, 5e-4, 8e-4), rel=0.05)
    smoother = load_config({"angular_rates": {"method": "smoother"}})
    assert crossing_frequencies(details, smoother, 1.0)[0] > 3.15e-3
    details["after"] = np.hypot(details["after"], 3e-7)  # a floor that hides the gradiometer's branch
    assert crossing_frequencies(details, Config(), 1.0) == (2e-3, 5e-4, 2e-3)
