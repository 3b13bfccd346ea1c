import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from typer.testing import CliRunner

from goce_dask import earth, simulate
from goce_dask.cli import app
from goce_dask.earth.model import point_table
from goce_dask.errors import DataError
from goce_dask.numerics.quaternions import to_matrix
from goce_dask.orbit.integrator import integrate

EXACT = dict.fromkeys(("noise", "bias", "outliers", "gaps"), False)


@pytest.mark.parametrize("step", [10.0, -10.0])
def test_the_integrator_keeps_to_keplers_circle(step):
    model, radius, count = earth.kaula_field(0), 6.8e6, 8641
    rate = np.sqrt(model.gm / radius**3)
    table, still = (
        point_table(model, "acceleration"),
        (np.tile(np.eye(3), (count, 1, 1)), np.zeros((count, 3))),
    )
    states = integrate(table, np.array([radius, 0, 0, 0, radius * rate, 0]), step, *still)
    circle = radius * np.exp(1j * rate * step * np.arange(count))
    assert abs(states[:, 0] + 1j * states[:, 1] - circle).max() < 1e-4
    with pytest.raises(DataError, match="inside the Earth"):
        integrate(table, np.array([radius, 0, 0, 0, 7.6, 0]), step, *still)


def test_the_orbit_follows_field_tides_and_accelerometer_as_dop853_does():
    tree = simulate.champ(0.3, 2, **EXACT).compute()
    orbit = tree["orbit"].to_dataset().isel(time=slice(660, 780))  # across the end of a stretch
    time, fixed = orbit["time"].values, orbit["position"].values
    position, velocity = earth.state_to_celestial(time, fixed, orbit["velocity"].values)
    body, seconds = tree["accelerometer"].to_dataset().sel(time=time), 30.0 * np.arange(len(time))
    matrices = earth.celestial_to_terrestrial(time)
    drag = np.einsum("nji,nj->ni", to_matrix(body["attitude"].values), body["acceleration"].values)
    tides = np.einsum("nji,nj->ni", matrices, earth.Tides().acceleration(time, fixed))
    small, turning = CubicSpline(seconds, drag + tides), CubicSpline(seconds, matrices)
    model = earth.kaula_field(60, 2)

    def rates(t, state):
        r = turning(t)
        return np.concatenate([state[3:], r.T @ model.acceleration(r @ state[:3]) + small(t)])

    first = [*position[0], *velocity[0]]
    peer = solve_ivp(rates, seconds[[0, -1]], first, "DOP853", seconds, rtol=1e-13, atol=1e-9, max_step=20).y
    assert abs(peer[:3].T - position).max() < 1e-4
    assert abs(peer[3:].T - velocity).max() < 1e-7
    assert ((drag * velocity).sum(axis=1) < -5e-4).all()
    assert np.array_equal(tree["orbit_kinematic/position"], tree["orbit/position"])


def test_errors_are_as_stated_whatever_the_chunks_and_length():
    options = {"model": "j2", "tides": False}
    tree, exact = simulate.champ(1, **options).compute(), simulate.champ(1, **options, **EXACT).compute()
    for name, short in simulate.champ(0.6, chunk_size=500, **options).children.items():
        assert short.to_dataset().equals(tree[name].to_dataset().isel(time=slice(short.sizes["time"])))
    solved = np.isin(tree["orbit"]["time"].values, tree["orbit_kinematic"]["time"].values)
    error = tree["orbit_kinematic/position"].values - tree["orbit/position"].values[solved]
    assert 2700 < len(error) < 2860
    assert abs(error).max() > 0.3
    noisy = simulate.champ(1, outliers=False, gaps=False, **options)["orbit_kinematic"].compute()
    error = (noisy["position"] - tree["orbit/position"]).values
    covariance = noisy["position_covariance"].values[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    assert error.std() == pytest.approx(0.015, 0.04)
    assert np.einsum("ni,nij,nj->n", error, np.linalg.inv(covariance), error).mean() == pytest.approx(3, 0.05)
    error = (tree["accelerometer/acceleration"] - exact["accelerometer/acceleration"]).values
    assert error.mean(axis=0) == pytest.approx(tree["accelerometer"].attrs["true_bias"], 0.01)
    assert error.std(axis=0) == pytest.approx([3e-9, 3e-9, 3e-8], 0.04)


@pytest.mark.parametrize("arguments", [["champ"], ["goce", "--repeat", "403/25"]])
def test_the_commands_write_a_store_and_its_field(tmp_path, arguments):
    places = ["--to", str(tmp_path / "flight.zarr"), "--field", str(tmp_path / "true.gfc")]
    result = CliRunner().invoke(app, ["simulate", *arguments, *places, "--days", "0.02", "--max-degree", "4"])
    assert result.exit_code == 0, result.output
    assert (tmp_path / "flight.zarr" / "orbit").is_dir()
    assert "max_degree" in (tmp_path / "true.gfc").read_text()
