from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import linalg, signal

from goce_dask.chunked.runner import Runner
from goce_dask.chunked.store import open_store
from goce_dask.commands.info import info
from goce_dask.earth import GRS80, GravityModel, kaula_field, rotate_tensor
from goce_dask.errors import DataError, StoreError, UsageError
from goce_dask.numerics.quaternions import to_matrix
from goce_dask.recovery import direct
from goce_dask.recovery.equations.design import arc_design
from goce_dask.recovery.observations import Arc, Observations
from goce_dask.recovery.solution import Problem
from goce_dask.recovery.unknowns import Unknowns
from goce_dask.settings.recovery import Recovery

DEGREE, EPOCHS, STEP, ARC = 6, 1440, 60, 360
REFERENCE = kaula_field(0)
UNKNOWNS = Unknowns(2, DEGREE, REFERENCE.gm, REFERENCE.radius)
TRUTH = np.random.default_rng(1).normal(size=len(UNKNOWNS)) * 1e-5 / UNKNOWNS.degrees**2


def field(vector, unknowns=UNKNOWNS):
    return GravityModel(*unknowns.to_arrays(vector))


def series(kind, noise=0.0, *, day=0, inclination=89.0, eccentricity=0.02, epochs=EPOCHS):
    """An eccentric orbit and a tumbling gradiometer."""
    seconds = np.arange(epochs) * STEP + day * 86400

    def position(t):
        u, tilt = t * 1.13e-3, np.radians(inclination)
        plane = (np.cos(u) + 1j * np.sin(u) * np.cos(tilt)) * np.exp(-7.292e-5j * t)
        radius = 6.7e6 * (1 + eccentricity * (1 + np.cos(0.9 * u)))
        return (radius * np.array([plane.real, plane.imag, np.sin(u) * np.sin(tilt)])).T

    xyz, vector = position(seconds), ("time", "axis")
    data = {
        "position": (vector, xyz),
        "velocity": (vector, position(seconds + 0.5) - position(seconds - 0.5)),
    }
    if kind == "potential":
        data["disturbing_potential"] = "time", field(TRUTH).potential(xyz) + noise + 40 + 1e-4 * seconds
    else:
        q = np.random.default_rng(day).normal(size=(epochs, 4))
        q /= np.linalg.norm(q, axis=1, keepdims=True)
        data["earth_attitude"] = ("time", "q"), q
        data["residual"] = (
            ("time", "component"),
            rotate_tensor(field(TRUTH).gradient(xyz), to_matrix(q)) + noise,
        )
    return xr.Dataset(data, {"time": np.datetime64("2010-01-01", "ns") + seconds * np.timedelta64(1, "s")})


def problem(*data, **settings):
    settings = Recovery(**{"noise": "white", **settings})
    return Problem(tuple(Observations.of(item, settings) for item in data), UNKNOWNS, REFERENCE, settings)


def estimate(solution):
    return UNKNOWNS.from_arrays(solution.model.c, solution.model.s)


def white(seed, *shape):
    return np.random.default_rng(seed).normal(size=(EPOCHS, *shape))


@pytest.mark.parametrize("kind", ["potential", "gradient"])
@pytest.mark.parametrize(("lowest", "highest"), [(0, 0), (0, 3), (2, 70)])
def test_design_equals_synthesis_even_at_the_poles(kind, lowest, highest):
    rng, unknowns = np.random.default_rng(0), replace(UNKNOWNS, min_degree=lowest, max_degree=highest)
    item = problem(series(kind), gradients={"components": ("zz", "xy", "xx", "yz", "yy", "xz")}).observations[
        0
    ]
    xyz = series(kind)["position"].values[:150]
    xyz[:3] = [0, 0, 6.6e6], [0, 0, -6.6e6], [1e-3, 0, 6.6e6]
    axes = None if kind == "potential" else np.linalg.qr(rng.normal(size=(150, 3, 3)))[0]
    arc, vector = Arc(item.layout, np.arange(150), xyz, xyz, xyz, axes, None), rng.normal(size=len(unknowns))
    expected = arc.predict(item.functional(unknowns, vector))
    found = np.array([vector @ arc_design(arc, i, unknowns) for i in range(len(item.names))]).T
    assert np.abs(found - expected).max() < 1e-12 * np.abs(expected).max()


@pytest.mark.parametrize("regularisation", ["none", "kaula", "low_orders"])
def test_against_lstsq_with_explicit_arc_parameters(regularisation):
    data = series("potential", white(0))
    options = {"regularisation": regularisation, "regularised_orders": 1, "kaula_constant": 1e-8}
    solution = direct.solve(task := problem(data, **options))
    a = np.array([field(unit).potential(data["position"].values) for unit in np.eye(len(TRUTH))]).T * 1e-8
    trends = linalg.block_diag(*[np.vander(np.linspace(0, 1, ARC), 2)] * 4)
    prior = np.sqrt(task.prior_weights)[:, None] * np.eye(len(TRUTH), len(TRUTH) + 8) * 1e-8
    full, values = np.vstack([np.hstack([a, trends]), prior]), data["disturbing_potential"].values
    x = np.linalg.lstsq(full, np.append(values, 0 * TRUTH))[0]
    inverse = np.linalg.inv(full.T @ full)
    variance = ((full[:EPOCHS] @ x - values) ** 2).sum() / (
        EPOCHS - (full[:EPOCHS] @ inverse * full[:EPOCHS]).sum()
    )
    np.testing.assert_allclose(estimate(solution), x[:-8] * 1e-8, rtol=1e-8)
    np.testing.assert_allclose(solution.covariance * 1e16, variance * inverse[:-8, :-8], atol=1e-9 * variance)
    share = UNKNOWNS.from_arrays(*solution.contributions["potential"])
    np.testing.assert_allclose(share, 1 - np.diag(inverse @ prior.T @ prior)[:-8], rtol=1e-8)
    np.testing.assert_allclose(UNKNOWNS.from_arrays(*sum(solution.contributions.values())), 1)


@pytest.mark.parametrize("noise", ["white", "estimated"])
@pytest.mark.parametrize("kinds", [["potential"], ["gradient"], ["potential", "gradient"]])
def test_closed_loop(kinds, noise):
    data = [series(kind, inclination=60, eccentricity=0.1) for kind in kinds]
    solution = direct.solve(problem(*data, noise=noise, direct={"variance_components": len(kinds) > 1}))
    assert np.abs(estimate(solution) - TRUTH).max() < 1e-12 * np.abs(TRUTH).max()


def test_errors_under_coloured_noise_by_monte_carlo():
    scores = []
    for seed in range(10):
        noise = signal.lfilter([1], [1, -0.95], white(seed))
        solution = direct.solve(problem(series("potential", noise), noise="estimated"))
        error = estimate(solution) - TRUTH
        scores.append(error @ np.linalg.solve(solution.covariance, error) / len(error))
    assert 0.8 < np.mean(scores) < 1.35


def test_variance_components_find_the_true_noise():
    data = series("potential", 3 * white(0)), series("gradient", 3e-12 * white(1, 6) * [1, 0.2, 5, 1, 1, 1])
    solution = direct.solve(problem(*data, regularisation="kaula", direct={"variance_components": True}))
    signal_power = np.mean((TRUTH * UNKNOWNS.degrees**2 / 1e-5) ** 2)
    expected = {"potential": 9, "xx": 1, "yy": 0.04, "zz": 25, "regularisation": signal_power}
    assert solution.variance_components == pytest.approx(expected, rel=0.12)
    assert solution.variance_factor == pytest.approx(1, abs=0.01)


def test_stored_normals_add_up_to_the_whole(tmp_path):
    days = [series("potential", white(day), day=day) for day in (0, 1)]
    with Runner(2):
        whole = direct.solve(task := problem(xr.concat(days, "time")))
    direct.normals(problem(days[0])).save(path := tmp_path / "first.zarr")
    first, kept = direct.Normals.open(path), []
    joined = direct.solve(problem(days[1]), extra=[first], keep=kept.append)
    for solution in joined, direct.solve_normals([first + kept[0]], REFERENCE, task.settings):
        np.testing.assert_allclose(estimate(solution), estimate(whole), rtol=1e-9)
        np.testing.assert_allclose(solution.model.c_sigma, whole.model.c_sigma, rtol=1e-7)
    product = (first + kept[0]).matrix() @ whole.covariance / whole.variance_factor
    np.testing.assert_allclose(product, np.eye(len(TRUTH)), atol=1e-10)
    assert list(joined.contributions) == ["potential", "potential 2"]
    assert info(path)["complete"]
    assert set(open_store(path)["normals"].data_vars) == {"degree", "order", "sine", "right_side"}
    with pytest.raises(StoreError, match="already holds"):
        first.save(path)
    first.save(path, overwrite=True)
    (path / "normals/_matrices/potential/c/0").unlink()
    with pytest.raises(StoreError, match="damaged"):
        direct.Normals.open(path)


def test_normals_that_do_not_belong_together():
    own = direct.normals(task := problem(series("potential")))
    with pytest.raises(DataError, match="count twice"):
        own + own
    with pytest.raises(DataError, match="same degrees"):
        own + direct.normals(replace(task, unknowns=replace(UNKNOWNS, max_degree=3)))
    with pytest.raises(DataError, match="one reference model"):
        direct.solve_normals([own], kaula_field(2), task.settings)


@pytest.mark.parametrize("noise", ["white", "estimated"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inclination": 0}, "singular"),
        ({"inclination": 1, "eccentricity": 0}, "singular"),
        ({"epochs": 30}, "too little data"),
        ({"epochs": 5}, "too little data"),
    ],
)
def test_an_undetermined_field_is_refused(options, message, noise):
    with pytest.raises(DataError, match=message):
        direct.solve(problem(series("potential", **options), noise=noise))


def test_memory_is_checked_first():
    with pytest.raises(UsageError, match="--method iterative"):
        direct.solve(replace(problem(series("potential")), unknowns=replace(UNKNOWNS, max_degree=2000)))


def test_geoid_errors_against_synthesis_of_the_covariance_root():
    solution = direct.solve(problem(series("potential", white(0), inclination=70)))
    found = direct.geoid_errors(solution, 5)
    lat, lon = np.meshgrid(found["latitude"], found["longitude"], indexing="ij")
    points = GRS80.to_cartesian(lat, lon, 0.0)
    heights = [field(root).potential(points) for root in np.linalg.cholesky(solution.covariance).T]
    np.testing.assert_allclose(found, np.linalg.norm(heights, axis=0) / GRS80.normal_gravity(lat, 0.0))
