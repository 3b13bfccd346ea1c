from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation, Slerp
from typer.testing import CliRunner

from goce_dask import ConfigError, simulate
from goce_dask.cli import app
from goce_dask.simulate.goce import faults, rough
from goce_dask.simulate.signals import Samples
from tests.goce import flights

EXACT = {"noise": False, "calibration_errors": False, "spikes": False, "outages": False}
PLAIN = {"model": "j2", "tides": False}
SEED, STEP = 3, 0.99936


@cache
def day(is_rough):
    tree = simulate.goce(1, SEED, rough=is_rough, **EXACT, **PLAIN)
    return {name: flights.arrays(tree[name].to_dataset()) for name in ("egg", "truth", *flights.TRACKERS)}


def listed(time, *kinds):
    for fault in simulate.goce_faults(1, SEED).to_dataframe().reset_index().itertuples():
        if fault.kind in kinds:
            since = time - flights.to_nanoseconds(np.array([fault.time.to_datetime64()]))[0]
            yield fault, np.flatnonzero((since >= 0) & (since < round(fault.seconds * 1e9)))


def rotations(q):
    return Rotation.from_quat(q, scalar_first=True)


def test_the_trackers_have_the_listed_faults_and_no_others():
    seen = set()
    for name in flights.TRACKERS:
        ours, sound = day(True)[name], day(False)[name]
        q, seconds = ours["quaternion"], (ours["time"] - ours["time"][0]) / 1e9
        off = (rotations(q).inv() * rotations(sound["quaternion"])).magnitude()
        for fault, rows in listed(ours["time"], "wild_record", "frozen", "late", "outage", "shaking"):
            if fault.sensor not in (name, "trackers", "satellite"):
                continue
            assert (ours["valid"][rows] == (fault.kind != "outage")).all()
            if fault.kind == "wild_record":
                assert off[rows] == pytest.approx([fault.size])
            elif fault.kind == "frozen":
                assert (q[rows] == q[rows[0] - 1]).all()
            elif fault.kind == "late":
                near = slice(rows[0] - 9, rows[-1] + 1)
                earlier = Slerp(seconds[near], rotations(sound["quaternion"][near]))(
                    seconds[rows] - fault.size
                )
                assert (rotations(q[rows]).inv() * earlier).magnitude().max() < 1e-7
            elif fault.kind == "outage":
                assert len(rows) == 110 == (~ours["valid"]).sum()
            else:
                assert 1e-6 < off[rows].max() < 1e-4
            off[rows] = 0
            seen.add(fault.kind)
        assert off.max() < 1e-14
    assert len(seen) == 5


def test_the_accelerometers_have_the_listed_faults_and_drifting_biases():
    egg, truth = day(True)["egg"], day(True)["truth"]
    tensor = truth["gravity_gradient"][:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    w, arms = truth["angular_rate"][:, None], np.diag(flights.load_config().gradiometer.arm_lengths) / 2
    ideal = np.cross(w, np.cross(w, arms)) + np.cross(truth["angular_acceleration"][:, None], arms)
    d = egg["acc_differential"] - (ideal - arms @ tensor)
    c = egg["acc_common"] - day(False)["egg"]["acc_common"]
    error, plain = np.concatenate([c + d, c - d], axis=1).reshape(-1, 18), np.ones(len(d), bool)
    for fault, rows in listed(egg["time"], "spike", "glitch", "bias_step"):
        column = 3 * (int(fault.sensor[1]) - 1) + "xyz".index(fault.sensor[3])
        error[slice(rows[0], None) if fault.kind == "bias_step" else rows, column] -= fault.size
    for fault, rows in listed(egg["time"], "zeros", "fill_value"):
        value = {"zeros": 0, "fill_value": -9999}[fault.kind]
        assert (egg["acc_differential"][rows] == value).all() and (egg["acc_common"][rows] == value).all()
        plain[rows] = False
    ((fault, rows),) = listed(egg["time"], "shaking")
    assert np.abs(np.diff(d[rows], axis=0)).max() < 1e-12
    assert c[rows].std(axis=0) == pytest.approx(np.full((3, 3), 1.3 * fault.size), rel=0.3)
    plain[rows] = False
    assert np.abs(np.diff(error, axis=0)[plain[1:] & plain[:-1]]).max() < 1e-13
    assert ((np.abs(error[0]) > 0.99e-7) & (np.abs(error[0]) < 1.01e-5)).all()
    assert 1e-5 < np.abs(error[-1] / error[0] - 1).max() < 4e-4


def test_the_shaking_is_one_motion_in_attitude_rate_and_acceleration():
    truth = day(True)["truth"]
    ((fault, rows),) = listed(truth["time"], "shaking")
    rows = np.arange(rows[0] - 20, rows[-1] + 20)
    weights = dict(
        zip(range(-4, 5), np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840 / STEP, strict=True)
    )
    q, rate, acceleration = truth["attitude"], truth["angular_rate"], truth["angular_acceleration"]
    turned = sum(
        w * (rotations(q[rows]).inv() * rotations(q[rows + k])).as_rotvec() for k, w in weights.items()
    )
    assert acceleration[rows].std(axis=0).min() > fault.size
    assert np.abs(turned - rate[rows]).max() < 1e-3 * fault.size
    changed = sum(w * rate[rows + k] for k, w in weights.items())
    assert np.abs(changed - acceleration[rows]).max() < 1e-3 * fault.size


def test_a_cut_within_a_fault_changes_no_bit():
    whole = day(True)
    for kind, name in [("frozen", None), ("late", None), ("shaking", "truth"), ("glitch", "egg")]:
        fault, _ = next(listed(whole["egg"]["time"], kind))
        name = name or fault.sensor
        _, rows = next(listed(whole[name]["time"], kind))
        middle = int(rows[len(rows) // 2])
        size = middle // 2 if name in flights.TRACKERS else middle
        tree = simulate.goce(1.5, SEED, rough=True, chunk_size=size, **EXACT, **PLAIN)
        near = slice(rows[0] - 2, rows[-1] + 2)
        for variable, values in flights.arrays(tree[name].to_dataset().isel(time=near)).items():
            np.testing.assert_array_equal(values, whole[name][variable][near])


@pytest.mark.parametrize("days", [1, 2, 4000])
def test_bias_steps_stay_across_midnight(days):
    epoch = round(days * 86400 / STEP)
    samples = Samples(0, faults.GRADIOMETER_STEP, epoch - 30, epoch + 30)
    whole = rough.biases(SEED, samples)
    np.testing.assert_array_equal(whole[40:], rough.biases(SEED, samples.cut(epoch + 10, epoch + 30)))
    assert np.abs(np.diff(whole, axis=0)).max() < 1e-13


def test_the_list_is_seeded_and_grows_with_the_flight():
    short, long = (simulate.goce_faults(days, 1).to_dataframe() for days in (0.5, 3))
    assert len(long) == 60 and long["kind"].nunique() == 10 and long.index.is_monotonic_increasing
    assert 0 < len(short) < 20 and short.equals(long[: len(short)])
    assert not long.equals(simulate.goce_faults(3, 2).to_dataframe())
    assert list(simulate.goce_faults(1e-4)) == ["seconds", "kind", "sensor", "size"]
    with pytest.raises(ConfigError, match="days"):
        simulate.goce_faults(-1)


def test_the_command_writes_a_rough_flight(tmp_path):
    words = "simulate goce --rough --days 0.01 --model j2 --no-tides --workers 1 --to"
    result = CliRunner().invoke(app, [*words.split(), str(tmp_path / "raw.zarr")])
    assert result.exit_code == 0, result.output
    written = xr.open_zarr(tmp_path / "raw.zarr", group="egg", consolidated=False)["acc_common"].values
    for is_rough in (True, False):
        expected = simulate.goce(0.01, rough=is_rough, **PLAIN)["egg"]["acc_common"].values
        assert np.array_equal(written, expected) == is_rough
