"""The science calibration, estimated from short simulated flights."""

from functools import cache

import numpy as np
import pytest

from goce_dask import goce, load_config, simulate
from goce_dask.earth import GravityModel, kaula_field
from goce_dask.errors import DataError, DataWarning
from goce_dask.goce.estimation import parameters
from goce_dask.report import summarize

DAYS = 0.25
FIELD = kaula_field(60, 1)
TRUE = simulate.goce_calibration(DAYS, 1, calibration_days=0.3)
BARE = load_config(TRUE, {"calibration": {"science": []}})


@cache
def flight(**switches):
    tree = simulate.goce(DAYS, 1, model=FIELD, tides=False, calibration_days=0.3, outages=False, **switches)
    return {name: node.to_dataset().compute() for name, node in tree.children.items()}


def estimate(raw, config=TRUE, model=FIELD, **options):
    return goce.estimate_science_calibration(raw, model, config, **options)


@cache
def usual(**switches):
    return estimate(flight(**switches))


def errors(raw, config):
    return np.array(summarize(goce.reprocess(raw, config), raw["truth"]).gradient_error[:3])


@cache
def best():
    return errors(flight(), TRUE)


def misfit(fit):
    entry = TRUE.calibration.science[0]
    true = parameters.from_arrays(entry.matrices, entry.quadratic, entry.coupling, entry.misalignment)
    return fit.details["value"].values[0] - true.mean(axis=0)


def added(differential, common):
    egg = flight()["egg"]
    changed = egg.assign(
        acc_differential=egg["acc_differential"] + differential, acc_common=egg["acc_common"] + common
    )
    return flight() | {"egg": changed}


def test_the_estimate_is_as_good_as_the_true_calibration():
    assert (errors(flight(), BARE) / best()).max() > 1.5
    np.testing.assert_allclose(errors(flight(), usual().config), best(), rtol=0.1)
    scores = misfit(usual()) / usual().details["value_sigma"].values[0]
    assert 0.6 < scores.std() < 1.4


def test_without_noise_the_loop_closes():
    raw = flight(noise=False, spikes=False)
    assert (errors(raw, estimate(raw).config) < 0.02 * errors(raw, BARE)).all()


def test_shaking_determines_more_parameters():
    quiet, shaken = usual(), usual(shaking=True)
    counts = [int((fit.details["determined"] > 0.9).sum()) for fit in (quiet, shaken)]
    assert counts[1] > 1.5 * counts[0]
    assert (misfit(shaken) / shaken.details["value_sigma"].values[0]).std() < 1.5


def test_wrong_short_wavelengths_do_not_leak_into_the_product():
    other, short = kaula_field(60, 2), (np.arange(61) > 20)[:, np.newaxis]
    c, s = np.where(short, other.c, FIELD.c), np.where(short, other.s, FIELD.s)
    wrong = GravityModel(c, s, FIELD.gm, FIELD.radius, "wrong", FIELD.tide_system)
    seen = simulate.goce(DAYS, 1, model=wrong, tides=False, outages=False)["truth"]
    error = (seen["gravity_gradient"].values - flight()["truth"]["gravity_gradient"].values)[2000:-2000, :3]
    misled, right = (
        goce.reprocess(flight(), fit.config)["gravity_gradient"].values[2000:-2000, :3]
        for fit in (estimate(flight(), model=wrong), usual())
    )
    error -= error.mean(axis=0)
    leaked = ((misled - right) * error).sum(axis=0) / (error**2).sum(axis=0)
    assert (error.std(axis=0) > 1e-11).all()
    assert np.abs(leaked).max() < 0.01


def test_a_burst_of_bad_data_is_resisted():
    burst = np.zeros((2, *flight()["egg"]["acc_common"].shape))
    burst[:, 9000:9300] = np.random.default_rng(0).normal(0, 3e-9, (2, 300, 3, 3))
    np.testing.assert_allclose(errors(flight(), estimate(added(*burst)).config), best(), rtol=0.1)


@pytest.mark.parametrize("size", [1e-7, 1e-5])
def test_accelerometer_biases_do_no_harm(size):
    raw = added(*np.random.default_rng(0).uniform(-size, size, (2, 3, 3)))
    np.testing.assert_allclose(errors(raw, estimate(raw).config), best(), rtol=0.1)


def test_calibrated_accelerations_need_no_shaking_matrices():
    raw = {name: group for name, group in flight().items() if name != "egg"}
    np.testing.assert_allclose(errors(raw, estimate(raw, None).config), best(), rtol=0.1)


def test_raw_accelerations_need_no_shaking_matrices():
    raw = {name: group for name, group in flight().items() if name != "egg_calibrated"}
    with pytest.warns(DataWarning, match="uncalibrated"):
        found = errors(raw, estimate(raw, None).config)
    np.testing.assert_allclose(found, best(), rtol=0.1)


def test_chunks_do_not_matter():
    whole, cut = usual().details, estimate(flight(), chunk_size=8000).details
    assert np.abs((cut["value"] - whole["value"]) / whole["value_sigma"]).max() < 0.01


def test_each_interval_has_its_own_estimate():
    fit = estimate(flight(), load_config(BARE, {"estimation": {"interval_days": DAYS / 2}}))
    first, second = fit.config.calibration.science
    assert first.stop == second.start
    assert (fit.details["value"][0] != fit.details["value"][1]).any()
    np.testing.assert_allclose(errors(flight(), fit.config), best(), rtol=0.15)


@pytest.mark.parametrize("stop", ["2010-03-01T00:10:00", "2010-02-01T00:00:00"])
def test_too_little_data_is_an_error(stop):
    with pytest.raises(DataError, match="too little data"):
        estimate(flight(), stop=stop)


def test_the_orbit_is_needed():
    with pytest.raises(DataError, match="no `orbit`"):
        estimate({name: group for name, group in flight().items() if name != "orbit"})
