from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest

from goce_dask import simulate
from goce_dask.earth import kaula_field
from goce_dask.errors import DataError
from goce_dask.recovery.circular.blocks import Blocks
from goce_dask.recovery.circular.geometry import Geometry, check_coverage, orbit_axes, torus_angles
from goce_dask.recovery.circular.inclination import inclination_functions
from goce_dask.recovery.circular.torus import RepeatCycle, Torus
from goce_dask.recovery.driver import make_problem
from goce_dask.recovery.noise import Noise
from goce_dask.recovery.semi_analytical import iterates, solve
from goce_dask.recovery.validation import coefficients

DEGREE = 12
TRUTH = kaula_field(DEGREE)
NO_TIDES = {"sun_and_moon": False, "solid_earth": False, "pole": False}
ALL = ("xx", "yy", "zz", "xy", "xz", "yz")
both_methods = pytest.mark.parametrize("method", ["fft1d", "torus"])


@cache
def simulated(components=ALL[:3], parameters=0, kinds=("gradients",), **flight):
    arcs = {"arc_parameters": parameters}
    recovery = {
        "noise": "estimated" if flight.get("noise") else "white",
        "observations": kinds,
        "gradients": {"components": components, **arcs},
        "potential": arcs,
    }
    tree = simulate.gradiometry(TRUTH, 47, 3, step=60, **flight)
    return make_problem(tree, DEGREE, {"tides": NO_TIDES, "recovery": recovery})


def changed(problem, degree=DEGREE, **settings):
    unknowns = replace(problem.unknowns, max_degree=degree)
    return replace(problem, unknowns=unknowns, settings=problem.settings.model_copy(update=settings))


def geometries(problem):
    return [Geometry.of(item) for item in problem.observations]


def worst_error(solution):
    return np.nanmax(coefficients(solution.model, TRUTH))


def test_inclination_functions_match_kaula_s_table():
    s, c = np.sin(1.1), np.cos(1.1)
    table = {  # (m, k) of degree 2, not normalised
        (0, 2): -3 / 8 * s * s,
        (0, 0): 3 / 4 * s * s - 1 / 2,
        (1, 2): 3 / 4 * s * (1 + c),
        (1, 0): -3 / 2 * s * c,
        (1, -2): -3 / 4 * s * (1 - c),
        (2, 2): 3 / 4 * (1 + c) ** 2,
        (2, 0): 3 / 2 * s * s,
        (2, -2): 3 / 4 * (1 - c) ** 2,
    }
    blocks = inclination_functions(2, 2, 1.1)
    for (m, k), value in table.items():
        found = blocks[m].values[0, blocks[m].k == k].item()
        assert found == pytest.approx(value * np.sqrt([5, 5 / 3, 5 / 12][m]), abs=1e-14)


def test_inclination_functions_obey_the_addition_theorem():
    values, slopes, n = np.zeros(121), np.zeros(121), np.arange(121)
    for block in inclination_functions(0, 120, np.radians(96.6)):
        values[block.degrees] += (block.values**2).sum(axis=1)
        slopes[block.degrees] += (block.cross_values**2).sum(axis=1)
    np.testing.assert_allclose(values, 2 * n + 1, rtol=1e-12)
    np.testing.assert_allclose(slopes, (2 * n + 1) * n * (n + 1) / 2, rtol=1e-12)


def test_geometry_and_repeat_cycle_of_a_known_orbit():
    (geometry,) = geometries(simulated())
    assert np.degrees(geometry.inclination) == pytest.approx(96.6, abs=0.01)
    assert -geometry.u_rate / geometry.node_rate == pytest.approx(47 / 3, rel=1e-4)
    assert geometry.count == 3 * geometry.epochs
    assert 92 <= len(geometry.crossings) <= 94
    cycle = RepeatCycle.of(geometry, DEGREE)
    assert (cycle.revolutions, cycle.days) == (47, 3)


@pytest.mark.parametrize("column", range(7))
def test_blocks_invert_the_strict_normals_of_a_circular_orbit(column):
    problem = simulated(ALL, 0, ("gradients", "potential"), inclination=90)
    item = problem.observations[column // 6]
    size = len(item.names)
    density = np.where(np.arange(size) == column % 6, 1.0, 1e3)[np.newaxis]
    item = item.with_noise(Noise(np.ones(1), density))
    problem, unknowns = replace(problem, observations=(item,)), problem.unknowns
    vector = np.random.default_rng(column).normal(size=len(unknowns))
    functional = item.functional(unknowns, vector)
    product = item.transposed(lambda arc: (arc.weigh(arc.predict(functional)),), unknowns, "product")[0]
    np.testing.assert_allclose(Blocks.of(problem, geometries(problem)).solve(product), vector, atol=1e-5)


def test_lumped_coefficients_match_plain_sums():
    problem = simulated(inclination=90)
    (item,), m, k = problem.observations, np.arange(DEGREE + 1), np.arange(-DEGREE, DEGREE + 1)
    arc = item.total(lambda arc: [arc], "arcs")[0]
    u, node = torus_angles(orbit_axes(arc)).T
    values = np.random.default_rng(0).normal(size=(len(u), 2))
    waves = np.exp(-1j * np.outer(node, m)), np.exp(-1j * np.outer(u, k))
    expected = np.einsum("tc,tm,tk->cmk", values, *waves)
    for domain in Torus(DEGREE), RepeatCycle.of(Geometry.of(item), DEGREE):
        grid = domain.grid(2)
        domain.add(grid, arc, values)
        assert np.abs(domain.lumped(grid)[:, :, k] - expected).max() < 0.01 * np.abs(expected).max()


@both_methods
def test_the_four_cases_of_the_thesis(method):
    flights = [
        {"inclination": 90},
        {},
        {"orbit": "realistic"},
        {"orbit": "realistic", "attitude": "realistic"},
    ]
    solutions = [solve(simulated(**flight), method) for flight in flights]
    assert max(map(worst_error, solutions)) < 2e-17
    polar, _, realistic, turned = (solution.history[1] for solution in solutions)
    assert polar < realistic < turned
    assert len(solutions[0].history) <= 7


def test_a_polar_gap_spoils_the_low_orders_only():
    polar, gap = (
        Blocks.of(changed(problem, 200), geometries(problem)).condition_numbers()
        for problem in (simulated(ALL[:3], 0, ("gradients", "potential"), inclination=i) for i in (90, 96.6))
    )
    assert gap[0] > 1000 * polar[0]
    assert 1e9 < gap[0] < 1e12  # Figure 4.2 has about 1e10, for weights that it does not state
    assert (gap[16:] < 2 * polar[16:]).all()


@both_methods
def test_closed_loop_with_every_kind_of_observation(method):
    solution = solve(simulated(ALL, 0, ("gradients", "potential"), inclination=90), method)
    assert worst_error(solution) < 2e-17
    assert set(solution.noise) == set(solution.contributions) == {*ALL, "potential"}
    np.testing.assert_allclose(sum(solution.contributions.values())[0, 2:, :3], 1)


@both_methods
def test_coloured_noise_gives_errors_as_predicted(method):
    flight = {"orbit": "realistic", "attitude": "realistic", "noise": True}
    solution = solve(simulated(ALL[:3], 2, ("gradients", "potential"), **flight), method)
    ratios = coefficients(solution.model, TRUTH)[:, 2:] / coefficients(solution.model, errors=True)[:, 2:]
    assert np.sqrt(np.nanmean(ratios**2)) == pytest.approx(1, abs=0.25)
    assert solution.variance_factor == pytest.approx(1, abs=0.15)
    assert np.sqrt(solution.noise["potential"].at(4e-3).item() / 120) == pytest.approx(1.2, rel=0.15)


def test_estimated_weights_do_not_spoil_a_closed_loop():
    problem = changed(simulated(ALL[:3], 2, inclination=90), noise="estimated")
    # The weights follow the spectrum of an early solution's errors, and so magnify the rounding of the data.
    assert worst_error(solve(problem, "torus")) < 2e-15


def test_regularisation_shrinks_the_solution_and_takes_a_share():
    problem = changed(simulated(), regularisation="kaula", kaula_constant=1e-9)
    free, held = (list(islice(iterates(each, "torus"), 3))[-1] for each in (simulated(), problem))
    assert np.linalg.norm(held.vector) < np.linalg.norm(free.vector)
    assert (held.blocks.variances() < free.blocks.variances()).all()
    assert 0 < held.blocks.contributions()["regularisation"][0, DEGREE, 3] < 1


@pytest.mark.parametrize(
    ("degree", "message"), [(120, "observations for"), (60, "along the track"), (24, "47 distinct")]
)
def test_too_little_data(degree, message):
    problem = changed(simulated(), degree)
    with pytest.raises(DataError, match=message):
        check_coverage(problem, geometries(problem))
    check_coverage(changed(problem, degree, regularisation="kaula"), geometries(problem))


def test_failures_are_named():
    problem = simulated()
    (geometry,) = geometries(problem)
    with pytest.raises(DataError, match="of the equator uncrossed"):
        check_coverage(problem, [replace(geometry, crossings=geometry.crossings / 2)])
    with pytest.raises(DataError, match=r"order 0 are singular.*low_orders"):
        Blocks.of(changed(problem, 60), [replace(geometry, inclination=0.8)])
    with pytest.raises(DataError, match="more than 200 revolutions"):
        RepeatCycle.of(geometry, 100)
    sinking = np.outer(np.linspace(-1, 1, len(geometry.sample_times)) ** 2, [0.5, 0])
    with pytest.raises(DataError, match="the track strays"):
        RepeatCycle.of(replace(geometry, sample_angles=geometry.sample_angles + sinking), DEGREE)
    with pytest.raises(DataError, match="not converged after 1 steps"):
        solve(changed(simulated(orbit="realistic"), max_iterations=1), "torus")
