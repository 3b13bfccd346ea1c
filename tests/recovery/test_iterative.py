from functools import cache

import numpy as np
import pytest
from scipy import signal

from goce_dask import ConfigError, DataError, earth, load_config, recovery, simulate
from goce_dask.chunked.runner import Runner
from goce_dask.recovery import validation
from goce_dask.recovery.driver import make_problem, normal_field
from goce_dask.recovery.noise import Noise, NoiseSums

REALISTIC = {"orbit": "realistic", "attitude": "realistic"}


@cache
def flight(degree, revolutions=49, days=3, step=20.0, **options):
    field = earth.kaula_field(degree, seed=3)
    return field, simulate.gradiometry(
        field, revolutions, days, step=step, **{**REALISTIC, **options}
    ).compute()


def settings(**recovery):
    return load_config({"recovery": recovery})


def largest_difference(a, b):
    return max(np.abs(a.c - b.c).max(), np.abs(a.s - b.s).max())


@pytest.mark.parametrize("observations", [["gradients"], ["potential"], ["gradients", "potential"]])
def test_a_noise_free_loop_closes_to_rounding(observations):
    field, tree = flight(12)
    config = settings(observations=observations, gradients={"components": ["xx", "zz", "xy", "yz"]})
    assert largest_difference(recovery.recover(tree, 12, config).model, field) < 2e-15


def test_direct_and_iterative_agree_at_degree_60():
    _, tree = flight(60, 129, 8, 30.0, noise=True)
    config = settings(
        observations=["gradients"], noise="white", accuracy=1e-5, gradients={"components": ["zz"]}
    )
    direct, iterative = (
        recovery.recover(tree, 60, config, method=method) for method in ("direct", "iterative")
    )
    gaps, sigmas = (
        validation.coefficients(direct.model, *more)[:, 2:] for more in ([iterative.model], [None, True])
    )
    assert np.nanmax(gaps / sigmas) < 1e-3
    assert iterative.variance_factor == pytest.approx(direct.variance_factor, rel=1e-6)
    ratios = validation.coefficients(iterative.model, errors=True)[:, 2:] / sigmas
    assert abs(np.nanmedian(ratios) - 1) < 0.05


def test_errors_match_their_prediction_and_no_chunking_shows():
    field, tree = flight(20, noise=True)
    solution = recovery.recover(tree, 20, settings())
    scores = (
        validation.coefficients(solution.model, field)[:, 2:]
        / validation.coefficients(solution.model, errors=True)[:, 2:]
    )
    assert 0.8 < np.sqrt(np.nanmean(scores**2)) < 1.25
    assert solution.variance_factor == pytest.approx(1, abs=0.1)
    assert np.sqrt(solution.noise["zz"].at(np.array([0.015]))[0, 0]) == pytest.approx(6e-12, rel=0.15)
    with Runner(1):
        again = recovery.recover(tree, 20, settings(), chunk_size=1500)
    assert largest_difference(again.model, solution.model) < 1e-15


def test_thinning_keeps_the_signal():
    field, tree = flight(30, 16, 1, 1.0)
    reference = normal_field(30)
    full = recovery.gradient_observations(tree, reference, 30, settings(gradients={"step": 1})).compute()
    thin = recovery.gradient_observations(tree, reference, 30, settings(), chunk_size=4000).compute()
    known = np.isfinite(thin.residual[:, 0]).values
    assert known[15:-15].all()
    same = full.sel(time=thin.time.values[known])
    np.testing.assert_allclose(
        thin.residual[known], same.residual, rtol=0, atol=1e-5 * np.abs(same.residual).max()
    )
    np.testing.assert_allclose(thin.earth_attitude[known], same.earth_attitude, atol=1e-12)
    with pytest.raises(ConfigError, match="cannot hold degree 500"):
        recovery.gradient_observations(tree, field, 500, settings())


def test_the_filter_whitens_coloured_noise():
    coloured = signal.lfilter(
        [1, -0.9], [1, -0.999], np.random.default_rng(0).normal(size=(40, 2000)), axis=1
    )
    sums = [NoiseSums.of(arc[:, None], 5.0, 1) for arc in coloured]
    noise = sum(sums[1:], sums[0]).noise()
    frequencies = np.array([1e-3, 1e-2, 5e-2])
    expected = 10 * np.abs(signal.freqz([1, -0.9], [1, -0.999], frequencies, fs=0.2)[1]) ** 2
    np.testing.assert_allclose(noise.at(frequencies)[:, 0], expected, rtol=0.15)
    np.testing.assert_allclose(Noise.white(np.array([2.0]), 5.0).gains(7, 5.0), 0.5)


def test_weighting_is_symmetric_and_the_adjoint_is_the_transpose():
    problem, rng = (
        make_problem(flight(12)[1], 12, settings(gradients={"components": ["xy", "zz", "xz"]})),
        np.random.default_rng(0),
    )
    for item in problem.with_noise_of(np.zeros(len(problem.unknowns))).observations:
        arc = item.shared_out(list, "arcs")[1]
        x, (u, v) = rng.normal(size=len(problem.unknowns)), rng.normal(size=(2, *arc.values.shape))
        forward = arc.predict(item.functional(problem.unknowns, x))
        back = item.transposed(
            lambda it, arc=arc, u=u: (u if it.time[0] == arc.time[0] else 0 * it.values,),
            problem.unknowns,
            "Aᵀ",
        )[0]
        assert (forward * u).sum() == pytest.approx(x @ back, rel=1e-11)
        assert (arc.weigh(u) * v).sum() == pytest.approx((arc.weigh(v) * u).sum(), rel=1e-9)


def test_what_cannot_be_solved_is_said():
    _, tree = flight(20, noise=True)
    with pytest.raises(DataError, match="degree"):
        recovery.recover(tree, 20, settings(), stop="2010-03-01T08:00")
    with pytest.raises(DataError, match="too little data"):
        recovery.recover(tree, 20, settings(), stop="2010-03-01T00:02")
    with pytest.raises(DataError, match="not converged after 1 steps"):
        recovery.recover(tree, 20, settings(noise="white", max_iterations=1))
    with pytest.raises(DataError, match="has no orbit"):
        recovery.recover({"l1b": tree["l1b"].to_dataset()}, 20)
