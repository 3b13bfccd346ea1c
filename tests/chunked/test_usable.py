"""No command takes in the values of a spoiled epoch, and flags that only inform cost nothing."""

from dataclasses import astuple
from functools import cache

import numpy as np
import pytest

from goce_dask import DataWarning, commands, earth, goce, load_config, recovery, report, simulate
from goce_dask.chunked.usable import INFORMING, SPOILING, as_checks, usable
from goce_dask.chunked.variables import Flag
from goce_dask.goce.chain import Chain
from goce_dask.numerics.gpstime import to_datetime
from goce_dask.orbit import determine_orbit
from goce_dask.recovery.energy.forces import surface_forces
from goce_dask.report.context import Context
from goce_dask.report.topics.gravity import measure_map, measure_residuals

SPOIL = [Flag[it] for it in ["NOT_PROCESSED", "OUTLIER", "NO_STAR_TRACKER", "SEGMENT_EDGE", "GAP_BRIDGED"]]
SPOIL += [Flag.TRACE, Flag.COMMON_MODE, Flag.SUSPECT]
INFORM = Flag.DEFAULT_TEMPERATURE | Flag.UNCALIBRATED | Flag.NO_SCIENCE_CALIBRATION
FIELD = earth.kaula_field(12)
TRUE = simulate.goce_calibration(0.2, 1, calibration_days=0.3)


@cache
def flight():
    tree = simulate.goce(0.2, 1, model=FIELD, tides=False, calibration_days=0.3, outages=False)
    raw = {name: node.to_dataset().compute() for name, node in tree.children.items()}
    l1b = goce.reprocess(raw, load_config(TRUE, "note")).compute().isel(time=slice(3000, 11_500))
    return raw, l1b.assign(flags=l1b["flags"] * 0)


def marks(rows, every=800, length=14):
    """A hole for each spoiling flag."""
    flags = np.zeros(rows, np.uint16)
    for i, flag in enumerate(SPOIL, 1):
        flags[i * every : i * every + length] = flag
    return flags


def marked(l1b, flags, *, poison=False, esa=False):
    changed = l1b.copy(deep=True).assign(flags=("time", flags))
    for array in changed.data_vars.values():
        if poison and array.dtype.kind == "f":
            array.values[flags > 0] = 0.5
    if not esa:
        return changed
    checks = np.full((len(flags), 9), 255, np.uint8)
    checks[::2] = 0
    rows = np.flatnonzero(flags)
    checks[rows, rows % 9] = 1
    return changed.drop_vars("flags").assign(quality_flags=(("time", "check"), checks))


def observations(tree, step):
    found = recovery.gradient_observations(tree, FIELD, 12, {"recovery": {"gradients": {"step": step}}})
    found = found.compute()
    return found["residual"].values, found["earth_attitude"].values


def residuals(tree):
    found = measure_residuals(goce.synthesize(tree, FIELD).compute(), Context(tree))
    return found.spectrum.count, found.spectrum.power, found.rms["residual"]


def statistics(tree):
    found = report.measure(tree)
    return found.spectrum.count, found.spectrum.power, *found.differences["truth"].rms.values()


USERS = {
    "recover": lambda tree: observations(tree, 1),
    "recover thinned": lambda tree: observations(tree, 5),
    "synthesize": residuals,
    "report": statistics,
    "map": lambda tree: [measure_map(tree, Context(tree))],
}


def test_every_flag_spoils_or_informs():
    assert (list(SPOILING), INFORMING) == (sorted(SPOIL), INFORM)
    flags = np.array([0, *Flag], np.uint16)
    exported = {"time": flags, "quality_flags": as_checks(flags)}
    assert usable(exported).tolist() == [it not in SPOIL for it in flags]


@pytest.mark.parametrize("name", USERS)
def test_poison_changes_nothing_and_short_holes_cost_no_window(name):
    raw, l1b = flight()

    def result(series, group="l1b"):
        return USERS[name]({group: series, "orbit": raw["orbit"], "truth": raw["truth"]})

    flags = marks(l1b.sizes["time"])
    clean, expected = result(l1b), result(marked(l1b, flags))
    np.testing.assert_equal(result(marked(l1b, flags, poison=True)), expected)
    np.testing.assert_equal(result(marked(l1b, flags, poison=True, esa=True), "esa_l1b"), expected)
    np.testing.assert_equal(result(marked(l1b, np.full_like(flags, INFORM))), clean)
    if name == "map":
        assert clean[0][0].sum() - expected[0][0].sum() == np.count_nonzero(flags[1000:-1000])
    else:  # the count of windows, or the residuals to within the noise
        np.testing.assert_allclose(
            np.atleast_2d(expected[0])[:, :3], np.atleast_2d(clean[0])[:, :3], atol=3e-10
        )


@pytest.mark.parametrize("step", [1, 5])
def test_recover_bridges_no_long_hole_whatever_the_chunks(step):
    raw, l1b = flight()
    flags = marks(l1b.sizes["time"], 1000, 14)
    flags[4400:4500] = Flag.SUSPECT
    tree = {"l1b": marked(l1b, flags, poison=True), "orbit": raw["orbit"]}
    config = {"recovery": {"gradients": {"step": step}}}
    whole, cut = (
        recovery.gradient_observations(tree, FIELD, 12, config, chunk_size=size)["residual"].compute()
        for size in (None, 1005 // step)
    )
    assert whole.sel(time=slice(*l1b["time"].values[[4400, 4499]])).isnull().all()
    np.testing.assert_allclose(cut, whole, rtol=0, atol=1e-15)


def test_the_summary_and_the_energy_balance():
    raw, l1b = flight()
    flags = marks(l1b.sizes["time"])

    def result(series):
        found = report.summarize(series, raw["truth"])
        return *astuple(found)[3:9], surface_forces(series)["surface_acceleration"].values

    clean, expected = result(l1b), result(marked(l1b, flags))
    np.testing.assert_equal(result(marked(l1b, flags, poison=True)), expected)
    np.testing.assert_equal(result(marked(l1b, np.full_like(flags, INFORM))), clean)
    np.testing.assert_allclose(expected[:2], clean[:2], rtol=0.05)


def test_orbit():
    truth = simulate.free_flight(FIELD)
    l1b = simulate.drifting_gradients(FIELD, truth).isel(time=slice(360))
    settings = {"estimators": ["iterated"], "position_sigma": 100, "velocity_sigma": 0.1}

    def result(series, group="l1b"):
        found = determine_orbit({group: series, "orbit": truth}, FIELD, {"orbit_determination": settings})
        return found.arcs["inertial_position"].values

    flags = marks(360, 30, 3)
    expected = result(marked(l1b, flags))
    np.testing.assert_equal(result(marked(l1b, flags, poison=True)), expected)
    np.testing.assert_equal(result(marked(l1b, flags, poison=True, esa=True), "esa_l1b"), expected)
    np.testing.assert_equal(result(marked(l1b, np.full_like(flags, INFORM))), result(l1b))


def test_calibrate(monkeypatch):
    raw, finish = flight()[0], Chain.finish
    time = raw["egg"]["time"].values.astype("datetime64[ns]")
    flags = marks(len(time), 1500)

    def result(flags, poison=False):
        def changed(*arguments):
            rows = finish(*arguments)
            own = flags[np.searchsorted(time, to_datetime(rows["time"]))]
            for name, values in rows.items():
                if poison and values.dtype.kind == "f":
                    rows[name] = values.copy()
                    rows[name][own > 0] = 0.5
            return rows | {"flags": rows["flags"] | own}

        monkeypatch.setattr(Chain, "finish", changed)
        return goce.estimate_science_calibration(raw, FIELD, load_config(TRUE, "note")).details

    informed, poisoned = result(np.full_like(flags, INFORM)), result(flags, poison=True)
    assert poisoned.equals(result(flags))
    assert np.nanmax(abs(poisoned["value"] - informed["value"]) / informed["value_sigma"]) < 1.5


def test_reprocess_warns_if_nothing_is_usable(tmp_path):
    commands.simulate_goce(tmp_path / "raw", days=0.01, model=FIELD)
    with pytest.warns(DataWarning, match=r"None of the 86\d epochs is usable.*too short"):
        commands.reprocess(tmp_path / "raw", tmp_path / "l1b", simulate.goce_calibration(0.01))
