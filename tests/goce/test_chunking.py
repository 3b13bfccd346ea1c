"""Results do not depend on how the work is cut, and no work is done twice or early."""

import dask
import numpy as np
import pytest

from goce_dask import goce, simulate
from goce_dask.chunked.blocks import take
from goce_dask.goce.chain import Chain
from goce_dask.numerics.gpstime import iso
from goce_dask.settings import load_config
from tests.goce import flights
from tests.goce.flights import arrays, assert_same, short, tree

EPOCHS = 6000


def damaged(rng, epochs, size):
    """A flight with faults on and near each multiple of `size` rows."""
    groups = flights.flight(epochs)
    for boundary in range(size, epochs - 300, size):
        for kind in rng.choice(7, 3, replace=False):
            row = boundary + rng.choice([-1, 0, 0, 1, rng.integers(-150, 150)])
            length = rng.choice([1, 3, 9, 10, 19, 40])
            first, egg = row - rng.integers(length + 1), groups["egg"]
            if kind == 0:
                flights.drop(groups, "egg", slice(row, row + length))
            elif kind == 1:
                egg["acc_differential"][row, 1, 1] += 4e-6
            elif kind == 2:
                egg["acc_common"][first : first + length, 0, 2] = np.nan
            elif kind == 3:
                flights.repeat(groups, "egg", row - 1)
            elif kind == 4:
                egg["acc_differential"][first : first + length] += rng.normal(0, 1e-5, (length, 3, 3))
            else:
                first = np.searchsorted(groups["truth"]["time"], egg["time"][first])
                flights.blind(groups, first, first + length, flights.TRACKERS[kind - 5 :])
    return groups


def settings(groups, seed):
    """Odd seeds blend further than their filters reach."""
    blend = (
        {"angular_rates": {"crossing_frequencies": [0.2, 0.1, 0.2], "edge_epochs": 50}} if seed % 2 else {}
    )
    return short(flights.calibration(groups["egg"]["time"], (0, 2000), (2000, 4500)), blend)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5])
def test_chain_is_independent_of_chunks_scheduler_and_range(seed):
    rng = np.random.default_rng(seed)
    groups = damaged(rng, EPOCHS, 1200)
    config, time = settings(groups, seed), groups["egg"]["time"]
    whole = arrays(goce.reprocess(tree(groups), config))
    assert np.isfinite(whole["gravity_gradient"]).mean() > 0.9
    for size, stored, scheduler in (1200, None, "synchronous"), (int(rng.integers(1, 400)), 977, "threads"):
        lazy = goce.reprocess(tree(groups, stored), config, chunk_size=size)
        assert len(lazy.chunks["time"]) >= 4
        with dask.config.set(scheduler=scheduler):
            assert_same(arrays(lazy), whole)
    for first, end in (0, 3), (1199, 1201), (len(time) - 5, len(time) - 1), np.sort(rng.choice(len(time), 2)):
        part = goce.reprocess(
            tree(groups), config, start=iso(time[first]), stop=iso(time[end]), chunk_size=300
        )
        assert_same(arrays(part), take(whole, slice(*np.searchsorted(time, time[[first, end]]))))


def test_default_settings_with_both_calibrations():
    groups = flights.flight(75_000)
    groups["egg"]["acc_differential"][[24_999, 50_001], 0, 0] += 4e-6
    flights.blind(groups, 24_980, 25_020)
    flights.drop(groups, "egg", np.r_[50_010:50_015, 56_000:56_100])
    time = groups["egg"]["time"]
    config = load_config(flights.calibration(time, (0, 30_000), (30_000, -1)))
    whole = arrays(goce.reprocess(tree(groups), config))
    lazy = goce.reprocess(tree(groups), config, chunk_size=5000)
    assert len(lazy.chunks["time"]) == 3
    assert_same(arrays(lazy), whole)
    part = goce.reprocess(tree(groups), config, start=iso(time[24_990]), stop=iso(time[25_100]))
    assert_same(arrays(part), take(whole, slice(24_990, 25_100)))


@pytest.mark.parametrize("seed", range(2))
def test_stages_are_independent_of_chunks(seed):
    groups = damaged(np.random.default_rng(100 + seed), EPOCHS, 600)
    flights.repeat(groups, "egg", 599)
    flights.repeat(groups, "egg", 10)
    config = settings(groups, seed)
    whole = flights.stages(tree(groups), config, lambda series: series.compute())
    cut = flights.stages(tree(groups, 977), config, lambda series: series.persist(), chunk_size=600)
    for name, series in cut.items():
        found = arrays(series)
        assert len(series.chunks["time"]) >= 5
        assert_same(found, arrays(whole[name]))
        if name not in ("resampled", "quality"):
            missing = sum(np.isnan(v.reshape(len(v), -1)).any(axis=1) for v in found.values())
            assert flights.marked(found, 1) == np.flatnonzero(missing).tolist(), name


def test_building_graphs_computes_nothing(no_compute):
    with no_compute():
        raw, config = simulate.goce(days=3), simulate.goce_calibration(days=3)
        results = [goce.reprocess(raw, config), *flights.stages(raw, config).values()]
    assert all(dask.is_dask_collection(v.data) for result in results for v in result.data_vars.values())


def test_a_run_calls_the_kernel_once_per_chunk(monkeypatch):
    calls, kernel = [], Chain.__call__

    def counted(self, window):
        calls.append(window.core.stop - window.core.start)
        return kernel(self, window)

    monkeypatch.setattr(Chain, "__call__", counted)
    lazy = goce.reprocess(tree(flights.flight(EPOCHS)), short(), chunk_size=1000)
    lazy["time"].compute()
    assert not calls
    lazy.compute()
    assert calls == [1000] * 6
