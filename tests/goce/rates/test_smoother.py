import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from goce_dask import ConfigError, commands, goce, load_config, open_store
from goce_dask.chunked.variables import Flag
from goce_dask.goce.combination import cameras
from goce_dask.goce.rates import smoother
from tests.goce import flights

SMOOTHER = {"angular_rates": {"method": "smoother"}}


def smoothed(angles, trackers, config):
    """The rates from small tracker angles at 1 Hz, with a gradiometer that feels nothing."""
    time, attitude = (
        10**18 + 10**9 * np.arange(len(angles)),
        Rotation.from_rotvec(angles).as_quat(scalar_first=True),
    )
    return smoother.smooth(time, attitude, trackers.astype(np.uint8), np.zeros_like(angles), config, 1.0)


def textbook_rts(angles, trackers, config):
    """A covariance filter with a step at every epoch, and the Rauch-Tung-Striebel pass."""
    cofactors, omega = (
        cameras(config.star_trackers).cofactors,
        2 * np.pi * np.array(config.angular_rates.crossing_frequencies),
    )
    step = np.kron([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]], np.eye(3))
    noise = np.kron(
        [[1 / 20, 1 / 8, 1 / 6], [1 / 8, 1 / 3, 1 / 2], [1 / 6, 1 / 2, 1]],
        np.diag(np.diag(cofactors[7]) * omega**6),
    )
    state, covariance, history = np.zeros(9), np.diag(np.repeat([1e5, 1e3, 1e1], 3)), []
    for measured, used in zip(angles, trackers, strict=True):
        predicted = state, covariance
        if used:
            gain = covariance[:, :3] @ np.linalg.inv(covariance[:3, :3] + cofactors[used])
            state, covariance = state + gain @ (measured - state[:3]), covariance - gain @ covariance[:3]
            covariance = (covariance + covariance.T) / 2
        history.append((*predicted, state, covariance))
        state, covariance = step @ state, step @ covariance @ step.T + noise
    states = [history[-1][2]]
    for (_, _, state, covariance), (ahead, spread, _, _) in zip(history[-2::-1], history[:0:-1], strict=True):
        states.append(state + covariance @ step.T @ np.linalg.solve(spread, states[-1] - ahead))
    return np.array(states[::-1])[:, 3:6]


def test_it_is_the_rts_smoother():
    rng, config = (
        np.random.default_rng(0),
        load_config(SMOOTHER, {"angular_rates": {"crossing_frequencies": [5e-3, 2e-3, 4e-3]}}),
    )
    trackers = np.repeat([7, 1, 3, 7, 4, 6, 2, 5], 150)
    trackers[[40, 41, 42, 700]] = 0
    angles = 1e-7 * rng.normal(size=(len(trackers), 3))
    expected = textbook_rts(angles, trackers, config)
    assert np.abs(smoothed(angles, trackers, config) - expected).max() < 2e-3 * np.abs(expected).max()


@pytest.mark.parametrize("ratio", [0.5, 1, 2])
def test_its_steady_state_is_the_notes_filter(ratio):
    config = load_config(SMOOTHER, {"star_trackers": {"boresight_ratio": 1}})
    omega, seconds = (
        2 * np.pi * ratio * np.array(config.angular_rates.crossing_frequencies),
        np.arange(20_000)[:, None],
    )
    rates = smoothed(1e-8 * np.sin(omega * seconds), np.full(20_000, 7), config) / (1e-8 * omega)
    np.testing.assert_allclose(
        rates[8000:12000], np.cos(omega * seconds[8000:12000]) / (1 + ratio**6), atol=1e-3
    )


def test_it_beats_the_filter_on_the_reference_flight(shared, tmp_path):
    case = shared / "cases/flight"
    commands.ingest(case / "input", tmp_path)
    with np.load(case / "truth.npz") as truth:
        filtered, smooth = (
            goce.reprocess(
                open_store(tmp_path), load_config(case / "calibration.toml", method)
            ).angular_rate.values
            - truth["angular_rate"]
            for method in ({}, SMOOTHER)
        )
    interior = [np.sqrt((errors[2000:-2000] ** 2).mean(axis=0)) for errors in (filtered, smooth)]
    ends = [
        [np.sqrt((e[part] ** 2).mean()) for part in (np.s_[:1000], np.s_[-1000:])] for e in (filtered, smooth)
    ]
    print(interior, ends)
    assert (interior[1] < interior[0]).all()
    assert (3 * np.array(ends[1]) < ends[0]).all()


def test_long_outages_are_bridged():
    groups = flights.flight(14_000)
    flights.blind(groups, 5000, 6500)
    calibration = flights.calibration(groups["egg"]["time"], (0, -1))
    config = load_config(SMOOTHER, calibration, {"star_trackers": {"max_outage": 1800}})
    result = flights.arrays(goce.reprocess(flights.tree(groups), config))
    assert not flights.marked(result, Flag.NOT_PROCESSED)
    assert set(range(5002, 6499)) <= set(flights.marked(result, Flag.NO_STAR_TRACKER))
    assert np.abs(result["angular_rate"] - groups["truth"]["angular_rate"]).max() < 3e-7
    assert flights.angle(result["attitude"], groups["truth"]["attitude"]).max() < 2e-4


@pytest.mark.parametrize("seed", range(3))
def test_chunks_and_selections_change_nothing(seed):
    rng, groups = np.random.default_rng(seed), flights.flight(14_000)
    config = flights.short(
        SMOOTHER, flights.calibration(groups["egg"]["time"], (0, -1)), {"star_trackers": {"max_outage": 90}}
    )
    for first in rng.integers(100, 13_000, 8):
        flights.blind(groups, first, first + int(rng.choice([3, 40, 80, 200])))
    flights.blind(groups, 3000, 7000, flights.TRACKERS[1:])
    flights.drop(groups, "egg", [*range(1998, 2003), *range(8100, 8130), *range(8135, 8160)])
    groups["egg"]["acc_differential"][:, 1, 2] += 1e-5
    raw = flights.tree(groups)
    whole = flights.arrays(goce.reprocess(raw, config))
    chunked = goce.reprocess(raw, config, chunk_size=int(rng.integers(500, 2200)))
    assert len(chunked.chunksizes["time"]) > 3
    flights.assert_same(flights.arrays(chunked), whole)
    start, stop = chunked["time"].values[[5000, 5900]]
    part = flights.arrays(goce.reprocess(raw, config, start=start, stop=stop))
    flights.assert_same(part, {name: values[5000:5900] for name, values in whole.items()})


def test_default_settings_with_a_lone_tracker_are_independent_of_chunks():
    groups = flights.flight(90_000)
    flights.blind(groups, 0, -1, flights.TRACKERS[1:])
    raw, config = flights.tree(groups), load_config(SMOOTHER)
    chunked = goce.reprocess(raw, config, chunk_size=25_000)
    assert len(chunked.chunksizes["time"]) == 4
    flights.assert_same(flights.arrays(chunked), flights.arrays(goce.reprocess(raw, config)))


def test_other_slopes_are_refused():
    with pytest.raises(ConfigError, match="slopes 2 and -4"):
        load_config(SMOOTHER, {"angular_rates": {"gradiometer_slope": -2}})
