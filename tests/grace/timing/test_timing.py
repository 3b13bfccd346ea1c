import re

import numpy as np
import pytest
import xarray as xr

from goce_dask.chunked.blocks import to_dataset
from goce_dask.chunked.grace_variables import EPOCH, schema
from goce_dask.errors import DataError, DataWarning
from goce_dask.grace import events, plain
from goce_dask.grace.navigation import gni1a2gnv1b
from goce_dask.grace.overlaps import overlap_statistics
from goce_dask.grace.timing.clock_solution import tdp2clk1b
from goce_dask.grace.timing.oscillator import clk1b2uso1b
from goce_dask.grace.timing.time_mapping import tim1a2tim1b
from goce_dask.numerics.gpstime import to_nanoseconds

MIDNIGHT, DAY, C = 116_769_600, 1352, 299_792.458  # 2003-09-14


def series(variables, seconds, **values):
    order = np.argsort(seconds, kind="stable")
    block = {
        name: np.broadcast_to(values.get(name, 0), (len(seconds), *it.shape)).astype(it.dtype)[order]
        for name, it in variables.items()
    }
    time = EPOCH + (MIDNIGHT + np.asarray(seconds, np.int64)[order]) * 10**9
    return to_dataset({"time": time, **block}, variables)


def seconds_of(found):
    return (to_nanoseconds(found["time"].values) - EPOCH) // 10**9 - MIDNIGHT


def run(stage, tree, satellite="a", config=None, **options):
    return next(iter(stage(tree, satellite, config, **options).values())).compute()


def solutions(days):
    """Epochs of 30-hour solutions, and the number of each one's day."""
    t = np.concatenate([day * 86400 + np.arange(-10800, 97201, 300) for day in days])
    return t, np.repeat(days, 361)


def soe(*lines):
    values = np.full((len(lines), *events.SCHEMA["values"].shape), np.nan)
    values[:, 0] = [line[2] for line in lines]
    keys = [events.text(line[1], events.SCHEMA["key"].shape[0]) for line in lines]
    return series(events.SCHEMA, [line[0] for line in lines], key=keys, count=1, values=values)


def tdp(t, day, offset, error=3e-5):
    return series(plain.TDP, t, day=DAY + day, clock=offset * C, clock_err=error)


def test_events_hold_until_the_next_line_of_their_key():
    tree = {"a/soe": soe((0, "USO", 1), (5, "IPU", 2), (9, "USO", 3))}
    time = EPOCH + (MIDNIGHT + np.array([-1, 0, 8, 9])) * 10**9
    np.testing.assert_array_equal(events.Events.of(tree, "a", "USO").at(time)[:, 0], [np.nan, 1, 1, 3])
    assert np.isnan(events.Events.of(tree, "b", "USO").at(time)).all()


@pytest.mark.parametrize("satellite", "ABCD")
def test_frequencies_are_jpls_to_the_last_digit(shared, satellite):
    def records(product):
        folder = "grace_l1b/asc" if satellite in "AB" else "gracefo_l1b"
        text = next((shared / "data" / folder).glob(f"{product}_*_{satellite}_*")).read_text()
        return np.array([line.split() for line in re.findall(rf"(?m)^\d+ {satellite} .*", text)])

    rows, wanted, s = records("CLK1B"), records("USO1B"), satellite.lower()
    fields = {"clock_id": rows[:, 2].astype(int), "eps_drift": rows[:, 5].astype(float)}
    flags = [int(flag, 2) for flag in rows[:, 7]]
    clock = series(schema("clk1b", s), rows[:, 0].astype(int) - MIDNIGHT, qualflg=flags, **fields)
    found = run(clk1b2uso1b, {f"{s}/clk1b": clock}, s)
    for column, name in enumerate(["uso_id", "uso_freq", "K_freq", "Ka_freq"], 2):
        assert [f"{value:.16g}" for value in found[name].values] == list(wanted[:, column])
    assert list(found["qualflg"].values) == [int(flag, 2) for flag in wanted[:, 6]]
    assert seconds_of(found)[0] + MIDNIGHT == int(wanted[0, 0])  # the excerpt of CLK1B ends early


def test_clocks_are_blended_across_midnight():
    t, day = solutions([0, 1])
    found = run(tdp2clk1b, {"a/tdp": tdp(t, day, 2e-8 * t + 1e-9 * day)}).isel(time=slice(1, -1))
    t = seconds_of(found)
    later = np.sin(np.pi / 2 * np.clip((t - 82800) / 7200, 0, 1)) ** 2
    np.testing.assert_array_equal(t, np.arange(-3600, 176401, 300))
    np.testing.assert_allclose(found["eps_time"], 2e-8 * t + 1e-9 * later, rtol=0, atol=1e-17)
    np.testing.assert_allclose(found["eps_err"], 3e-5 / C * np.hypot(later, 1 - later))
    np.testing.assert_allclose(found["eps_drift"], 2e-8, rtol=1e-12)
    np.testing.assert_allclose(found["drift_err"], 3e-5 / C / 300 * np.sqrt(12 / (361**3 - 361)))
    flags = np.select([t < 0, t <= 3600, t >= 172800, t >= 169200], [4, 8, 32, 16])
    np.testing.assert_array_equal(found["qualflg"], flags)


def test_resets_and_gaps_end_validity_intervals():
    t, day = solutions([0])
    offset = np.where(t < 30100, 0.01 + 2e-8 * t, -3e-8 * (t - 30100)) + 1e-6 * (t == 9000)
    poor = (t > 60000) & (t < 61200) | (t > 69000) & (t < 69900)  # gaps of 1200 s and of 900 s
    tree = {
        "a/tdp": tdp(t, day, offset, np.where(poor, 1.1e-4, 3e-5)),
        "a/soe": soe((-90000, "USO", 3), (30100, "IPUR", 1)),
    }
    clock = run(tdp2clk1b, tree)
    t, flags = seconds_of(clock), clock["qualflg"].values & 3
    assert list(t[flags == 2]) == [-3600, 30300, 61200]
    assert list(t[flags == 1]) == [30000, 60000, 90000]
    assert list(flags[t == 30000]) + list(flags[t == 30300]) == [0, 1, 2, 0]
    np.testing.assert_allclose(clock["eps_drift"], np.where(t < 30100, 2e-8, -3e-8), rtol=1e-11)
    found = run(clk1b2uso1b, {"a/clk1b": clock})
    assert list(seconds_of(found)) == [-3600, 30000, 30300, 60000, 61200, 90000]
    assert set(found["uso_id"].values) == {3}
    np.testing.assert_allclose(found["uso_freq"] - 4832000, [-0.09664] * 2 + [0.14496] * 4, atol=1e-8)


def test_frequencies_change_with_the_drift():
    clock = series(schema("clk1b", "a"), [0, 300, 600, 900], eps_drift=[0, 0, 1, 1])
    found = run(clk1b2uso1b, {"a/clk1b": clock})
    assert list(seconds_of(found)) == [0, 600, 600, 900]
    assert list(found["qualflg"].values) == [2, 1, 2, 1]
    assert list(found["uso_freq"].values) == [4832000, 4832000, 2416000, 2416000]


def test_the_a_priori_clock_is_added():
    t, day = solutions([0])
    known = np.arange(-11000, 98000, 70)
    apriori = series(schema("clk1a", "a"), known, eps_time=1e-7 * known)
    tree = {"a/tdp": tdp(t, day, 1e-6), "a/clk1a": apriori}
    found = tdp2clk1b(tree, "a", {"grace": {"clock": {"tdp1b": True}}})
    clock = found["a/clk1b"]
    np.testing.assert_allclose(clock["eps_time"], 1e-6 + 1e-7 * seconds_of(clock), rtol=0, atol=1e-17)
    np.testing.assert_allclose(found["a/tdp1b"]["clock"], C * (1e-6 + 1e-7 * t))
    with pytest.raises(DataError, match="add_clk1a"):
        run(tdp2clk1b, tree | {"a/clk1a": apriori.isel(time=slice(100))})


def test_clocks_do_not_depend_on_chunks_or_range():
    t, day = solutions([0, 1, 2, 3, 5, 6, 7, 8])
    random = np.random.default_rng(1)
    offset, error = 2e-8 * t + random.normal(0, 1e-9, len(t)), random.uniform(2e-5, 1.3e-4, len(t))
    tree = {"a/tdp": tdp(t, day, offset, error), "a/soe": soe((200_000, "IPUR", 1))}
    whole = run(tdp2clk1b, tree)
    parts = tdp2clk1b(tree, "a", chunk_size=7)["a/clk1b"]
    assert len(parts.chunks["time"]) > 2
    xr.testing.assert_identical(parts.compute(), whole)
    part = run(tdp2clk1b, tree, start="2003-09-16", stop="2003-09-17")
    xr.testing.assert_identical(part, whole.isel(time=seconds_of(whole) // 86400 == 2))
    tree = {"a/clk1b": whole}
    xr.testing.assert_identical(run(clk1b2uso1b, tree, chunk_size=211), run(clk1b2uso1b, tree))


@pytest.mark.parametrize("chunk_size", [None, 59])
def test_orbits_are_blended_across_midnight(chunk_size):
    t, day = solutions([0, 1])
    x = np.where((t == 86700) & (day == 1), np.nan, 7e6 + day)
    orbit = series(
        plain.GNI1A, t, day=DAY + day, xpos=x, xpos_err=2.0, yvel_err=np.where(t == 6e3, np.nan, 1)
    )
    found = run(gni1a2gnv1b, {"a/gni1a": orbit}, chunk_size=chunk_size)
    t = seconds_of(found)
    later = np.sin(np.pi / 2 * np.clip((t - 84600) / 3600, 0, 1)) ** 2 * (t != 86700)
    np.testing.assert_array_equal(t, np.arange(-1800, 174601, 300))
    np.testing.assert_allclose(found["xpos"] - 7e6, later, rtol=0, atol=1e-9)
    np.testing.assert_allclose(found["xpos_err"], 2 * np.hypot(later, 1 - later))
    inner = (t > 1800) & (t < 171000)
    np.testing.assert_array_equal(found["qualflg"][inner], (32 * (t == 86700) + 128 * (t == 6000))[inner])


def reboot():
    """The ATBD's Fig. 3, second by second: on-board tag, state, counter and true receiver time."""
    rows = [(t, 7 if t % 10 == 0 else 3, 900 + t, t) for t in range(-600, 0)]
    rows += [(t, 1, -1, np.nan) for t in range(35)]
    # The pulse returns 0.4 s early, and each of the two synchronisations costs on-board time some seconds.
    rows += [(t - 3, 3, (t - 100) % 65536, t - 0.4) for t in range(38, 180)]
    rows += [(t - 5, 3, t - 100, t) for t in range(182, 191)]
    rows += [(t, 7 if t % 10 == 1 else 3, t - 100, t) for t in range(191, 800)]
    tag, state, count, truth = np.array(rows).T
    return series(schema("tim1a", "a"), tag, TS_suppid=state, first_icu_blknr=count), tag, truth


@pytest.mark.parametrize(("satellite", "unit", "chunk_size"), [("a", 1e-6, None), ("c", 1e-9, 20)])
def test_a_reboot_is_mapped(satellite, unit, chunk_size):
    records, _, truth = reboot()
    tree = {f"{satellite}/tim1a": records, f"{satellite}/nudge": series(plain.NUDGE, [176], nudge=0.4)}
    config = {"grace": {"timing": {"max_span": 200}}}
    found = run(tim1a2tim1b, tree, satellite, config, chunk_size=chunk_size)
    receiver = found["gpstime_intg"].values - MIDNIGHT + unit * found["gpstime_frac"].values
    known = np.isfinite(truth)
    np.testing.assert_array_equal(found["qualflg"], 8 * ~known)
    np.testing.assert_allclose(receiver[known], truth[known], rtol=0, atol=1e-10)


def test_a_reboot_without_its_nudge_is_flagged():
    records, tag, _ = reboot()
    found = run(tim1a2tim1b, {"a/tim1a": records})
    np.testing.assert_array_equal(found["qualflg"], 64 * ((tag >= 0) & (tag < 191)))


def log(*messages):
    text = [events.text(message, 256) for message in ("NumSats: 9", *messages)]
    return series(schema("ilg1a", "a"), [-50] + [180] * len(messages), logpacket=text)


@pytest.mark.parametrize(
    ("messages", "table"),
    [
        (["Nudging clock by 0.4 s"], {}),
        (["1PPS nudge: +400 ms\r", "nudge = 0.4", "nudge done"], {}),
        (["nudge 0.1"], {"a/nudge": series(plain.NUDGE, [176], nudge=0.4)}),
    ],
)
def test_nudges_come_from_the_log_unless_a_table_has_them(messages, table):
    records, _, truth = reboot()
    tree = {"a/tim1a": records, "a/ilg1a": log(*messages), **table}
    with pytest.warns(DataWarning, match="messages on clock nudges"):
        found = run(tim1a2tim1b, tree, config={"grace": {"timing": {"max_span": 200}}}, chunk_size=50)
    receiver, known = found["gpstime_intg"] - MIDNIGHT + 1e-6 * found["gpstime_frac"], np.isfinite(truth)
    np.testing.assert_array_equal(found["qualflg"], 8 * ~known)
    np.testing.assert_allclose(receiver[known], truth[known], rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "messages",
    [["nudge 1"], ["nudge back 0.4 s"], ["no nudge: 0.4"], ["nudge 4.0"], ["nudge .4", "nudge .3"]],
)
def test_an_unclear_nudge_leaves_the_reboot_flagged(messages):
    records, tag, _ = reboot()
    with pytest.warns(DataWarning, match="messages on clock nudges"):
        found = run(tim1a2tim1b, {"a/tim1a": records, "a/ilg1a": log(*messages)})
    np.testing.assert_array_equal(found["qualflg"], 64 * ((tag >= 0) & (tag < 191)))


@pytest.mark.parametrize("chunk_size", [None, 47])
def test_overlap_statistics_leave_out_outliers(chunk_size):
    t, day = solutions([0, 1, 2, 4])
    spike = (t == 86700) & (day == 1)
    tree = {
        "a/tdp": tdp(t, day, (day == 1) * (1e-9 + 1e-13 * (t - 86400)) + 1e-6 * spike),
        "a/gni1a": series(plain.GNI1A, t, day=DAY + day, xpos=7e6 + 0.5 * day**2, zvel=9.0 * spike),
    }
    clock, orbit = (it.compute() for it in overlap_statistics(tree, "a", chunk_size=chunk_size).values())
    for found in clock, orbit:
        assert list(seconds_of(found)) == [86400, 172800]
        assert (list(found["used"].values), list(found["edited"].values)) == ([24, 25], [1, 0])
    line = C * (1e-9 + 1e-13 * np.setdiff1d(np.arange(-3600, 3601, 300), 300))
    np.testing.assert_allclose(clock["clock_mean"], [line.mean(), -C * (1e-9 + 1e-13 * 86400)])
    np.testing.assert_allclose(clock["clock_rms"][0], np.sqrt(np.mean(line**2)))
    np.testing.assert_allclose([orbit["xpos_mean"], orbit["zvel_rms"]], [[0.5, 1.5], [0, 0]])
