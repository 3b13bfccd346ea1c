import numpy as np
import pytest
from scipy.integrate import solve_ivp

from goce_dask import earth, read_gravity_model, simulate
from goce_dask.errors import DataError, UsageError
from goce_dask.numerics.gpstime import instant
from goce_dask.orbit import Propagator, determine_orbit, fit_orbit
from goce_dask.orbit.observations import GradientField
from tests.orbit.real import goce_orbit

MODEL, START = earth.kaula_field(8), instant("2013-09-08")
STATE = np.array([2.4e6, 6.18e6, 0, 830.0, -320.0, 7703.0])
SECONDS = np.array([0, 7.3, 400, 1234.5, 3000])
TIME = START + (SECONDS * 1e9).astype(np.int64)


def test_it_follows_an_independent_integration_of_all_forces():
    thrust, measured = np.array([2e-5, -1e-5, 3e-5]), np.outer(SECONDS, [1e-8, -2e-8, 1e-8])
    sun, moon = earth.sun_and_moon(TIME[[0, -1]])

    def rate(t, state):
        r, v = state[:3], state[3:]
        turn = earth.celestial_to_terrestrial(START + round(t * 1e9))
        total = turn.T @ MODEL.acceleration(turn @ r) + measured[-1] * t / SECONDS[-1]
        for gm, (first, last) in (earth.GM_SUN, sun), (earth.GM_MOON, moon):
            body = first + (last - first) * t / SECONDS[-1]
            total += gm * ((body - r) / np.linalg.norm(body - r) ** 3 - body / np.linalg.norm(body) ** 3)
        up, normal = r / np.linalg.norm(r), np.cross(r, v) / np.linalg.norm(np.cross(r, v))
        return np.r_[v, total + thrust @ [np.cross(normal, up), normal, up]]

    expected = solve_ivp(rate, SECONDS[[0, -1]], STATE, "DOP853", SECONDS, rtol=1e-13, atol=1e-9).y.T
    found = Propagator(MODEL, TIME, measured=(TIME, measured)).states(STATE, thrust)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-3)


def test_the_transition_matrix_equals_differences_of_orbits():
    propagator = Propagator(MODEL, TIME)
    partials = propagator.transition(STATE)[1]
    for column, size in enumerate(np.repeat([10, 1e-2, 1e-5], 3)):
        step = size * np.eye(9)[column]
        after, before = (propagator.states(STATE + sign * step[:6], sign * step[6:]) for sign in (1, -1))
        expected = (after - before) / (2 * size)
        np.testing.assert_allclose(partials[..., column], expected, atol=1e-5 * np.abs(expected).max())


def test_the_gradient_jacobian_equals_differences_of_tensors():
    position = Propagator(MODEL, TIME).states(STATE)[:, :3]
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(len(TIME), 3, 3)))[0]
    field = GradientField(earth.kaula_field(40), earth.celestial_to_terrestrial(TIME), axes)
    expected = np.stack([field.tensor(position + d) - field.tensor(position - d) for d in 50 * np.eye(3)], -1)
    np.testing.assert_allclose(field.jacobian(position), expected / 100, atol=1e-20)


def test_bad_times_and_states_are_refused():
    with pytest.raises(UsageError, match="ascending"):
        Propagator(MODEL, TIME[::-1])
    with pytest.raises(DataError, match="inside the Earth"):
        Propagator(MODEL, TIME).states(STATE / 1000)


def test_it_follows_the_real_orbit_of_goce(shared):
    orbit, model = goce_orbit(shared), read_gravity_model(shared / "data/gravity/EGM2008_120.gfc")
    position, velocity = earth.state_to_celestial(
        *(orbit[name].values for name in ("time", "position", "velocity"))
    )
    fit = fit_orbit(Propagator(model, orbit["time"].values), position, velocity[0])
    rms = np.sqrt((fit.residuals**2).sum(axis=1).mean())
    print(f"{rms:.2f} m, {fit.acceleration:.2e} m/s2")
    assert rms < 5


@pytest.mark.parametrize("seed", range(3))
def test_gradients_along_the_real_orbit_lead_back_to_it(shared, seed):
    orbit, model = goce_orbit(shared), read_gravity_model(shared / "data/gravity/GGM05C.gfc").truncate(180)
    l1b = simulate.drifting_gradients(model, orbit, seed, periodic_errors=True)
    rough = orbit.assign(position=orbit["position"] + 1e4, velocity=orbit["velocity"] + 10)
    settings = {"periodic_errors": True, "acceleration_sigma": 1e-6}
    found = determine_orbit({"l1b": l1b, "orbit": rough}, model, {"orbit_determination": settings})
    result = found.orbit.compute()
    errors = result["position"].values - orbit["position"].values
    covariance = result["position_covariance"].values[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    distance = np.sqrt(np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariance), errors))
    print(f"{np.sqrt((errors**2).sum(axis=1).mean()):.0f} m, largest distance {distance.max():.2f}")
    assert distance.max() < 2.8  # the ellipsoid of 95 %
