"""`ingest`, then `reprocess`, on two flights simulated by code that shares nothing with this package."""

import numpy as np
import xarray as xr
from scipy.spatial.transform import Rotation

MILLI_EOTVOS = 1e-12


def processed(run, folder, *sources, options=()):
    run("ingest", *sources, "--to", folder / "raw")
    outcome = run("reprocess", folder / "raw", "--to", folder / "out", *options)
    return xr.open_zarr(folder / "out", group="l1b", consolidated=False).load(), outcome


def arrays(path):
    with np.load(path) as file:
        return dict(file)


def flagged(l1b, meaning):
    return l1b.flags.values & l1b.flags.flag_masks[l1b.flags.flag_meanings.split().index(meaning)] > 0


def angles(a, b):
    return (
        Rotation.from_quat(a, scalar_first=True).inv() * Rotation.from_quat(b, scalar_first=True)
    ).as_rotvec()


def test_clean_needs_no_configuration(run, shared, tmp_path):
    l1b, outcome = processed(run, tmp_path, shared / "cases/clean/input")
    truth = arrays(shared / "cases/clean/truth.npz")
    assert outcome.err == ""
    np.testing.assert_array_equal(l1b.time, truth["time"])
    assert np.abs(l1b.gravity_gradient.values - truth["gravity_gradient"]).max() < 0.2 * MILLI_EOTVOS
    assert np.abs(l1b.angular_rate.values - truth["angular_rate"]).max() < 1e-10
    assert np.linalg.norm(angles(truth["attitude"], l1b.attitude.values), axis=1).max() < 5e-8
    assert not l1b.flags[2000:-2000].any()


def test_clean_without_temperatures(run, shared, tmp_path):
    l1b, outcome = processed(run, tmp_path, shared / "cases/clean/input/*.TGZ")
    assert outcome.err.count("warning:") == 1
    assert "no star tracker temperatures" in outcome.err
    assert flagged(l1b, "default_temperature").all()
    assert np.isfinite(l1b.gravity_gradient).all()


def test_flight_matches_the_expected_results(run, shared, tmp_path):
    case = shared / "cases/flight"
    l1b, _ = processed(
        run, tmp_path, case / "input", options=("--config", case / "calibration.toml", "--config", "note")
    )
    expected, truth, inner = arrays(case / "expected.npz"), arrays(case / "truth.npz"), slice(2000, -2000)
    assert np.abs(l1b.gravity_gradient.values - expected["gravity_gradient"]).max() < 0.01 * MILLI_EOTVOS
    np.testing.assert_array_equal(flagged(l1b, "outlier"), expected["outlier"])
    np.testing.assert_array_equal(l1b.trackers, expected["trackers"] @ [1, 2, 4])
    np.testing.assert_array_equal(flagged(l1b, "no_star_tracker"), ~expected["trackers"].any(axis=1))
    errors = angles(truth["attitude"], l1b.attitude.values)[inner]
    assert np.sqrt((errors**2).mean(axis=0)).max() < 3e-6


def test_flight_is_screened_with_defaults_up_to_a_report(run, shared, tmp_path):
    case = shared / "cases/flight"
    l1b, _ = processed(run, tmp_path, case / "input", options=("--config", case / "calibration.toml"))
    expected, good = arrays(case / "expected.npz"), l1b.flags.values == 0
    assert flagged(l1b, "outlier")[expected["outlier"]].all()
    np.testing.assert_array_equal(l1b.trackers, expected["trackers"] @ [1, 2, 4])
    assert good.sum() > len(good) - 4300
    truth = arrays(case / "truth.npz")["gravity_gradient"]
    ours, plain = (
        (v - truth)[good].std(axis=0) for v in (l1b.gravity_gradient.values, expected["gravity_gradient"])
    )
    assert (ours < 1.02 * plain).all()
    run("reprocess", tmp_path / "raw", "--to", tmp_path / "plain")
    run("report", tmp_path / "raw", tmp_path / "plain", "--to", tmp_path / "report.html")
    assert "glitch" in (tmp_path / "report.html").read_text("utf-8")
