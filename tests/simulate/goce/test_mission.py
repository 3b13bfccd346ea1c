import json
import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import make_interp_spline
from scipy.signal import welch
from scipy.spatial.transform import Rotation

from goce_dask import Config, ConfigError, load_config, simulate
from goce_dask.chunked.streams import Stream
from goce_dask.numerics.gpstime import to_nanoseconds
from goce_dask.simulate import field, signals
from goce_dask.simulate.goce import flight, gradiometer, mission
from tests.goce import transcription

EXACT = {"noise": False, "calibration_errors": False, "spikes": False, "outages": False}
STEP = 0.99936
MILLI_EOTVOS = 1e-12


def arrays(tree, *groups):
    result = {}
    for group in groups or tree.children:
        series = tree[group].to_dataset().compute(scheduler="sync")
        result[group] = {name: series[name].values for name in series.data_vars}
        result[group]["time"] = to_nanoseconds(series["time"].values)
    return result


def derivative(values, step):
    """Sixth-order central differences, for all but three rows at each end."""
    weights = np.array([-1, 9, -45, 0, 45, -9, 1]) / (60 * step)
    return sum(w * values[k : len(values) - 6 + k] for k, w in enumerate(weights))


def rotations(q):
    """SciPy's rotation of vectors from body to inertial axes."""
    return Rotation.from_quat(q, scalar_first=True)


def density(values, low=5e-3, high=0.1, length=2048):
    f, power = welch(values, 1 / STEP, nperseg=length, axis=0, detrend="linear")
    return np.sqrt(power[(f >= low) & (f <= high)].mean(axis=0))


@pytest.fixture(scope="module")
def exact():
    return arrays(simulate.goce(0.1, 3, model="j2", tides=False, **EXACT))


def test_rates_are_the_derivative_of_the_attitude(exact):
    truth = exact["truth"]
    matrices = rotations(truth["attitude"]).as_matrix()
    skew = matrices[3:-3].swapaxes(1, 2) @ derivative(matrices, STEP)
    assert np.abs(skew[:, [2, 0, 1], [1, 2, 0]] - truth["angular_rate"][3:-3]).max() < 1e-12
    change = derivative(truth["angular_rate"], STEP)
    assert np.abs(change - truth["angular_acceleration"][3:-3]).max() < 2e-13


def test_quaternions_of_any_rotation():
    turns = Rotation.concatenate([Rotation.random(500, rng=0), Rotation.from_rotvec(np.pi * np.eye(3))])
    q = flight.quaternions(np.ascontiguousarray(turns.inv().as_matrix()))
    assert (rotations(q) * turns.inv()).magnitude().max() < 1e-14


def test_tensor_is_the_second_derivative_of_the_potential():
    def potential(x):
        r = np.linalg.norm(x, axis=-1)
        return field.GM / r * (1 - field.J2 * (field.RADIUS / r) ** 2 * (1.5 * (x[:, 2] / r) ** 2 - 0.5))

    x = 6.63e6 * np.vstack([Rotation.random(20, rng=1).apply([1, 0, 0]), np.eye(3)])
    tensor, steps = field.oblate_tensor(x), 1000 * np.eye(3)
    for i, j in np.ndindex(3, 3):
        a, b = steps[i], steps[j]
        second = potential(x + a + b) - potential(x + a - b) - potential(x - a + b) + potential(x - a - b)
        assert np.abs(second / 4e6 - tensor[:, i, j]).max() < 1e-12


def test_gradients_obey_laplace_and_point_down(exact):
    gradient = exact["truth"]["gravity_gradient"]
    assert np.abs(gradient[:, :3].sum(axis=1)).max() < 1e-20
    assert gradient[:, 2] == pytest.approx(2 * field.GM / (field.RADIUS + 255e3) ** 3, rel=0.015)


def test_orbit_and_truth_describe_one_flight(exact):
    orbit, truth = exact["orbit"], exact["truth"]
    assert np.abs(derivative(orbit["position"], 10) - orbit["velocity"][3:-3]).max() < 1e-7
    since = [(series["time"] - truth["time"][0]) / 1e9 for series in (orbit, truth)]
    fixed = make_interp_spline(since[0], orbit["position"], 7)(since[1])
    position = np.einsum("nji,nj->ni", field.earth_rotation(truth["time"])[0], fixed)
    to_inertial = rotations(truth["attitude"]).as_matrix()
    to_earth = field.earth_rotation(truth["time"])[0] @ to_inertial
    tensor = to_earth.swapaxes(1, 2) @ field.oblate_tensor(np.ascontiguousarray(fixed)) @ to_earth
    assert np.abs(tensor[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]] - truth["gravity_gradient"]).max() < 1e-17
    forward = np.gradient(position, axis=0)
    assert (np.sum(to_inertial[..., 0] * forward, axis=1) / np.linalg.norm(forward, axis=1)).min() > 0.998


@pytest.mark.parametrize(("given", "inclination", "drift"), [(None, 96.51, 0.9856), (90, 90, 0)])
def test_the_node_drifts_with_j2(given, inclination, drift):
    orbit = arrays(simulate.goce(1, inclination=given), "orbit")["orbit"]
    to_earth, spin = field.earth_rotation(orbit["time"])
    momentum = np.cross(orbit["position"], orbit["velocity"] + np.cross(spin, orbit["position"]))
    x, y, z = np.einsum("nji,nj->in", to_earth, momentum)
    assert np.degrees(np.arctan2(np.hypot(x, y), z)) == pytest.approx(inclination, abs=0.03)
    days = (orbit["time"] - orbit["time"][0]) / 86400e9
    assert np.polyfit(days, np.degrees(np.unwrap(np.arctan2(x, -y))), 1)[0] == pytest.approx(drift, abs=1e-3)


def test_coloured_noise_has_its_spectrum_across_blocks():
    samples = signals.Samples(0, 999_360_000, -1000, 300_000)
    noise = signals.coloured(1, "test", samples, np.ones(8), 5e-3)
    f, power = welch(noise, 1 / STEP, nperseg=32768, axis=0, detrend="linear")
    ratio = power[1:].mean(axis=1) / (1 + (5e-3 / f[1:]) ** 2)
    for low, high in (1e-4, 4e-4), (4e-4, 2e-3), (2e-3, 2e-2), (2e-2, 0.5):
        assert ratio[(f[1:] > low) & (f[1:] < high)].mean() == pytest.approx(1, rel=0.12)


def test_tracker_noise_and_thermometer_steps(exact):
    noisy = arrays(simulate.goce(0.1, 3, **EXACT | {"noise": True}), "str2", "temperature2")
    error = rotations(exact["str2"]["quaternion"]).inv() * rotations(noisy["str2"]["quaternion"])
    assert error.as_rotvec().std(axis=0) == pytest.approx([13e-6, 13e-6, 130e-6], rel=0.03)
    degrees = noisy["temperature2"]["temperature"]
    assert (degrees % 0.5 == 0).all()
    assert np.abs(degrees - exact["temperature2"]["temperature"]).max() < 1


def process(days, seed, science=True, calibration_days=30, **switches):
    groups = arrays(simulate.goce(days, seed, calibration_days=calibration_days, **switches))
    options = simulate.goce_calibration(days, seed, calibration_days=calibration_days).model_dump()
    options["attitude"]["half_window"] = 3
    options["angular_rates"]["crossing_frequencies"] = [2e-3] * 3
    if not science:
        options["calibration"]["science"] = ()
    inner = slice(5200, -5200)
    result = transcription.reprocess(groups, options, edge_filters=False)
    return {name: values[inner] for name, values in result.items()}, {
        name: values[inner] for name, values in groups["truth"].items()
    }


def test_the_transcription_recovers_the_truth_across_calibration_intervals():
    result, truth = process(0.16, 5, calibration_days=0.06, noise=False, spikes=False, outages=False)
    assert np.abs(result["gravity_gradient"] - truth["gravity_gradient"]).max() < 0.2 * MILLI_EOTVOS
    assert np.abs(result["angular_rate"] - truth["angular_rate"]).max() < 1e-10
    assert (rotations(result["attitude"]).inv() * rotations(truth["attitude"])).magnitude().max() < 5e-8


def test_gradient_errors_are_goces_and_the_science_calibration_matters():
    errors = []
    for science in True, False:
        result, truth = process(0.2, 0, science, spikes=False, outages=False)
        errors.append(density(result["gravity_gradient"] - truth["gravity_gradient"]) / MILLI_EOTVOS)
    assert errors[0] == pytest.approx([9, 9, 11, 425, 10, 618], rel=0.25)
    assert errors[1][:3].mean() > 2 * errors[0][:3].mean()


def test_calibrated_accelerations_are_the_raw_ones_times_the_shaking_matrices():
    tree = simulate.goce(0.05, 2, calibration_days=0.03)
    config = load_config(json.loads(tree["truth"].attrs["calibration"]))
    assert config == simulate.goce_calibration(0.05, 2, calibration_days=0.03)
    raw, calibrated = arrays(tree, "egg", "egg_calibrated").values()
    names = "acc_differential", "acc_common"
    expected = transcription.calibrate_shaking(raw["time"], *map(raw.get, names), config.model_dump())
    assert np.abs(np.array(expected) - [calibrated[name] for name in names]).max() < 1e-20
    assert simulate.goce_calibration(calibration_errors=False) == Config()


def test_spikes_and_tracker_outages():
    groups = arrays(simulate.goce(1), "egg", "str1", "str2", "str3", "temperature1")
    calm = arrays(simulate.goce(1, spikes=False), "egg")["egg"]
    spikes = np.abs(groups["egg"]["acc_differential"] - calm["acc_differential"]).max(axis=(1, 2))
    assert 20 <= np.count_nonzero(spikes) <= 22
    assert spikes[spikes > 0].min() > 4e-7
    epochs = groups.pop("egg")["time"]
    assert all(
        g["time"][0] < epochs[0] - 300e9 and g["time"][-1] > epochs[-1] + 300e9 for g in groups.values()
    )
    seen = 0
    for tracker in groups["str1"], groups["str2"], groups["str3"]:
        assert 0.1 < tracker["big_bright_object"].mean() < 0.25
        assert 1e-3 < 1 - tracker["valid"].mean() < 4e-3
        assert (tracker["quaternion"][:, 0] < 0).any()
        seen += tracker["valid"] & ~tracker["big_bright_object"]
    assert 10 <= np.convolve(seen == 0, np.ones(40)).max() <= 32


def test_times_need_no_values_and_match_their_table(monkeypatch):
    monkeypatch.setattr(gradiometer, "measure", lambda *a, **k: pytest.fail("computed"))
    egg = simulate.goce(20)["egg"]
    time = to_nanoseconds(egg["time"].values)
    steps = np.diff(time)
    assert (steps % 999_360_000 == 0).all()
    assert (steps > 1000e9).sum() == 2
    assert 36 <= ((steps > 1e9) & (steps < 10e9)).sum() <= 40
    table = Stream(egg, None, "egg").table
    assert np.array_equal(time[table.rows], table.times)
    assert len(table.gaps()) == (steps > 1e9).sum()


def test_a_mission_is_built_without_computing(no_compute):
    with no_compute():
        tree = simulate.goce(1270)
    assert tree["egg"].sizes["time"] == pytest.approx(1.09e8, rel=0.01)
    assert len(json.loads(tree["truth"].attrs["calibration"])["calibration"]["science"]) == 43
    assert all(len(set(group.dataset.chunksizes["time"][:-1])) == 1 for group in tree.children.values())
    assert np.isfinite(tree["egg"]["acc_common"][-5:].values).all()


def test_each_chunk_is_made_once(monkeypatch):
    calls = []
    monkeypatch.setattr(mission, "truth", lambda *args: calls.append(args) or flight.truth(*args))
    tree = simulate.goce(0.01, chunk_size=500, outages=False)
    tree["egg"].to_dataset().compute()
    assert not calls
    tree["truth"].to_dataset().compute()
    assert len(calls) == 2


@pytest.fixture(scope="module")
def longer():
    return simulate.goce(0.6, 7, calibration_days=0.05).compute()


@settings(max_examples=4)
@given(st.integers(1000, 20_000), st.floats(0.05, 0.5))
def test_values_depend_on_neither_chunks_nor_length(longer, chunk_size, days):
    tree = simulate.goce(days, 7, chunk_size=chunk_size, calibration_days=0.05)
    for name, group in tree.children.items():
        series = pickle.loads(pickle.dumps(group.to_dataset())).compute(scheduler="threads")
        xr.testing.assert_equal(series, longer[name].to_dataset().isel(time=slice(series.sizes["time"])))


def test_seeds_differ():
    a, b = (simulate.goce(0.001, seed)["egg"]["acc_differential"].values for seed in (0, 1))
    assert (a != b).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("days", 0),
        ("days", np.nan),
        ("days", "1"),
        ("seed", -1),
        ("seed", 1.5),
        ("start", "yesterday"),
        ("chunk_size", 0),
        ("altitude", 255),
        ("inclination", 200),
        ("calibration_days", 0),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ConfigError, match=name):
        simulate.goce(**{name: value})
