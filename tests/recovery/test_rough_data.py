"""The strict solution on data as flights give them: outliers, changing noise, tides and a polar gap."""

from functools import cache

import numpy as np
import pytest
from scipy import fft

from goce_dask import DataWarning, commands, earth, recovery, simulate
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import write
from goce_dask.recovery import driver, iterative, outliers, validation
from goce_dask.recovery.strict import checkpoint

DEGREE = 20
TRUTH = earth.kaula_field(DEGREE, 4)
GRADIENTS = {"observations": ["gradients"], "min_degree": 2}


@cache
def flight(inclination=90.0, **more):
    options = {"orbit": "realistic", "attitude": "realistic", "noise": True} | more
    return simulate.gradiometry(TRUTH, 49, 3, inclination=inclination, **options).compute()


def solved(tree, method="iterative", synthesis="auto", **settings):
    config = {"recovery": GRADIENTS | settings, "earth": {"synthesis": synthesis}}
    return recovery.recover(tree, DEGREE, config, method=method)


def errors(solution):
    """The RMS of the upper degrees' errors over their formal errors, and of the errors themselves."""
    true = validation.coefficients(solution.model, TRUTH)[:, DEGREE // 2 :]
    formal = validation.coefficients(solution.model, errors=True)[:, DEGREE // 2 :]
    return np.sqrt(np.nanmean((true / formal) ** 2)), np.sqrt(np.nanmean(true**2))


@cache
def sound():
    return solved(flight())


def test_offsets_are_found_in_coloured_noise_under_a_large_signal():
    random = np.random.default_rng(0)
    noise = fft.idct(random.normal(size=4000) * np.hypot(1, 200 / np.arange(1, 4001)), norm="ortho")
    values, rows = noise + 1e3 * np.sin(0.1 * np.arange(4000)), [300, 301, 1500, 3900]
    assert outliers.offsets(values, 5, 1) is None
    values[rows] += [200, -50, 12, 1e4]
    np.testing.assert_allclose(outliers.offsets(values, 5, 1)[rows], [200, -50, 12, 1e4], atol=4)


@pytest.mark.parametrize("method", ["iterative", "direct"])
def test_one_wrong_epoch_in_500_costs_little(method):
    tree = flight(outliers=1 / 500)
    solution = solved(tree, method)
    assert errors(solution)[1] < 1.2 * errors(sound())[1]
    if method == "iterative":
        assert solution.outliers == pytest.approx(3 * tree["l1b"].sizes["time"] / 500, rel=0.3)
        assert errors(solved(tree, outlier_sigmas=0))[1] > 2 * errors(sound())[1]


def test_outliers_are_found_before_fast_data_are_thinned():
    clean, rough = (
        recovery.gradient_observations(
            flight(step=1.0, outliers=share), TRUTH, DEGREE, stop="2010-03-01T06:00"
        )["residual"].values
        for share in (0.0, 1 / 500)
    )
    assert np.nanmax(np.abs(rough - clean)[:, :3]) < 10e-12


def test_each_period_is_weighted_by_its_own_noise():
    tree = flight(noise_change=10.0)
    apart, pooled = solved(tree, noise_period=21_600), solved(tree, noise_period=1e9)
    assert errors(apart)[1] < 0.5 * errors(pooled)[1]
    assert apart.variance_factor == pytest.approx(1, abs=0.05) and 0.7 < errors(apart)[0] < 1.25


def test_tides_are_taken_off():
    tree = flight(tides=True, noise=False)
    assert errors(solved(tree, noise="white"))[1] < 1e-15
    tree = tree.copy()
    tree["l1b"].attrs["tides"] = "none"
    assert errors(solved(tree, noise="white"))[1] > 1e-12


def test_grids_give_the_same_field():
    fast = solved(flight(), synthesis="grid")
    difference = (
        validation.coefficients(fast.model, sound().model)[:, 2:]
        / validation.coefficients(fast.model, errors=True)[:, 2:]
    )
    assert 0 < np.nanmax(np.abs(difference)) < 0.1
    assert errors(solved(flight(noise=False), synthesis="grid"))[1] < 1e-12


def test_sampled_errors_follow_a_geometry_that_the_blocks_do_not_know():
    tree = flight(step=120.0).copy()
    north = tree["orbit"]["position"].values[20:-20, 2] > 5e6
    tree["l1b"] = tree["l1b"].to_dataset().assign(flags=("time", np.where(north, 8, 0).astype("u2")))
    settings = {"noise": "white", "gradients": {"arc_parameters": 0, "components": ["zz"], "step": 60}}

    def sigmas(method, **more):
        config = {"recovery": GRADIENTS | settings | more, "orbit_interpolation": {"max_gap": 200}}
        model = recovery.recover(tree, 5, config, method=method, reference=TRUTH, chunk_size=10**6).model
        return model.c_sigma[2:, :2]

    exact = sigmas("direct")
    assert np.mean(sigmas("iterative") / exact) < 0.8
    assert np.mean(sigmas("iterative", error_samples=26) / exact) == pytest.approx(1, abs=0.15)


def test_a_wide_polar_gap_is_regularised_with_a_note():
    with pytest.warns(DataWarning, match="30.0° around each pole"):
        solution = solved(flight(inclination=60.0))
    assert "regularisation" in solution.contributions
    assert "regularisation" not in sound().contributions


def test_a_stopped_solve_continues_and_large_observations_go_to_a_store(tmp_path, monkeypatch):
    write(
        Store(tmp_path / "in"),
        {name: node.to_dataset() for name, node in flight().children.items()},
        Recipe("test", {}),
    )
    passes, product = [], iterative.normal_product

    def counted(*arguments):
        passes.append(None)
        if len(passes) == 5:
            raise KeyboardInterrupt
        return product(*arguments)

    def run():
        passes.clear()
        config = {"recovery": GRADIENTS}
        return commands.recover(tmp_path / "in", tmp_path / "m.gfc", config, max_degree=DEGREE, report=False)

    monkeypatch.setattr(checkpoint, "PATIENCE", 0)
    monkeypatch.setattr(driver, "_MOST_BYTES", 1)
    monkeypatch.setattr(iterative, "normal_product", counted)
    with pytest.raises(KeyboardInterrupt):
        run()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "m.gfc.observations", "m.gfc.partial"]
    solution = run()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "m.gfc"]
    assert errors(solution)[1] == pytest.approx(errors(sound())[1], rel=0.05)
