from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from goce_dask import simulate
from goce_dask.chunked.grace_variables import schema
from goce_dask.cli.application import app
from goce_dask.errors import ConfigError
from goce_dask.simulate.grace.flight import Clock
from goce_dask.simulate.grace.instruments import PARTS, _beat
from goce_dask.simulate.signals import Samples

C, START = 299_792_458.0, np.datetime64("2008-03-01", "ns")


@cache
def lazy(days=0.01, follow_on=False, faults=False):
    return simulate.grace(days, follow_on=follow_on, noise=False, faults=faults)


@cache
def group(name, *arguments):
    return lazy(*arguments)[name].to_dataset().compute(scheduler="sync")


def seconds(series):
    return (series["time"].values - START) / np.timedelta64(1, "s")


def vectors(series, pattern):
    return np.column_stack([series[pattern.format(axis)] for axis in "xyz"])


def rotations(series):
    return Rotation.from_quat(np.column_stack([series[name] for name in (*PARTS[1:], PARTS[0])]))


def gps_time(series, letter, *arguments):
    clock = group(f"{letter}/clk1b", *arguments)
    return seconds(series) + np.interp(seconds(series), seconds(clock), clock["eps_time"])


@pytest.mark.parametrize("letters", ["ab", "cd"])
def test_phases_give_the_true_range_and_ionosphere(letters):
    arguments = 0.01, letters == "cd"
    truth = group("truth/kbr", *arguments).isel(time=slice(1, -1))
    ranges = []
    for band, factor in ("K", 5076), ("Ka", 6768):
        cycles = frequency = 0
        for letter, nominal in zip(letters, (4_832_000, 4_832_099), strict=True):
            raw, clock = group(f"{letter}/kbr1a", *arguments), group(f"{letter}/clk1b", *arguments)
            drift = clock["eps_drift"].values[0]
            rows = np.searchsorted(seconds(raw), seconds(truth))[:, None] + np.arange(-2, 2)
            phase = raw[f"{band}_phase"].values[rows]
            assert np.abs(phase).max() <= 1e8
            local = (phase - phase[:, :1] + 5e7) % 1e8 - 5e7
            # The tags keep one place about each epoch; the clock's error moves the epoch among them.
            tags = (raw["time"].values[rows[0]] - truth["time"].values[0]) / np.timedelta64(1, "s")
            at = -np.interp(seconds(truth), seconds(clock), clock["eps_time"]) / (1 + drift)
            cycles += phase[:, 0] + np.polyval(np.polyfit(tags, local.T, 3), at)
            frequency += factor * nominal / (1 + drift)
        ranges.append(C * (cycles % 1e8) / frequency)
    free = (16 * ranges[1] - 9 * ranges[0]) / 7
    assert np.abs(free - truth["dual_one_way"]).max() < 3e-9
    assert np.abs(free - ranges[1] - truth["iono_corr"]).max() < 3e-9


def test_the_beat_keeps_its_fraction_after_a_thousand_days():
    frequency, clock, last = Fraction(-6700321234567, 10**7 + 1), Clock(2e-4, 1e-8), 864_000_000
    time = Fraction(clock.offset) + (1 + Fraction(clock.drift)) * Fraction(last, 10)
    error = _beat(frequency, Samples(0, 10**8, last, last + 1), clock)[0] - float(frequency * time % 10**8)
    assert abs((error + 5e7) % 1e8 - 5e7) < 1e-7


def test_light_time_and_antennas_follow_from_the_orbits():
    truth = group("truth/kbr")
    time, paths, antennas = seconds(truth), [], 0
    orbits = [group(f"{letter}/gni1b").sel(time=truth["time"]) for letter in "ab"]
    for letter, own, other in zip("ab", orbits, orbits[::-1], strict=True):
        sender, velocity = vectors(other, "{}pos"), vectors(other, "{}vel")
        assert np.abs(CubicSpline(time, sender)(time, 1) - velocity)[5:-5].max() < 1e-6
        line, pull = sender - vectors(own, "{}pos"), CubicSpline(time, velocity)(time, 1)
        path = distance = np.linalg.norm(line, axis=1, keepdims=True)
        for _ in range(4):
            path = np.linalg.norm(line - velocity * path / C + pull * (path / C) ** 2 / 2, axis=1)[:, None]
        paths.append((distance - path)[:, 0])
        offset = group(f"{letter}/vkb1b")
        turn = rotations(group(f"truth/attitude_{letter}").sel(time=truth["time"]))
        antennas += (turn.apply(offset["mag"].item() * vectors(offset, "cos{}")[0]) * line / distance).sum(1)
    assert np.abs(distance[:, 0] - truth["range"]).max() < 1e-8
    light = np.average(paths, axis=0, weights=[4_832_099 * (1 + 1.7e-8), 4_832_000 * (1 - 6.5e-9)])
    assert np.abs(light - truth["lighttime_corr"]).max() < 1e-9
    assert np.abs(antennas - truth["ant_centr_corr"]).max() < 1e-12
    rate = CubicSpline(time, truth["dual_one_way"])(time, 1)
    assert np.abs(rate - truth["dual_one_way_rate"])[5:-5].max() < 1e-9


@pytest.mark.parametrize("letter", "ab")
def test_cameras_and_accelerometer_see_the_true_motion(letter):
    truth, raw, acc = (group(n.format(letter)) for n in ("truth/attitude_{}", "{}/sca1a", "truth/acc_{}"))
    spline = CubicSpline(seconds(truth), np.column_stack([truth[name] for name in PARTS]))
    true = Rotation.from_quat(np.roll(spline(gps_time(raw, letter)), -1, axis=1))
    seen = rotations(raw) * rotations(group(f"{letter}/qsa1b"))[raw["sca_id"].values - 1]
    assert (true.inv() * seen).magnitude().max() < 1e-11
    turns = rotations(truth)
    change = np.diff((turns[:-1].inv() * turns[1:]).as_rotvec(), axis=0)
    assert np.abs(change - vectors(acc, "ang_accl_{}")[1:-1]).max() < 3e-10
    raw = group(f"{letter}/acc1a")
    expected = CubicSpline(seconds(acc), vectors(acc, "lin_accl_{}"))(gps_time(raw, letter) - 0.14)
    assert np.abs(vectors(raw, "lin_accl_{}")[:, [2, 0, 1]] - expected)[20:-20].max() < 1e-16


def test_faults_are_where_the_list_says():
    faulty = 0.075, False, True
    a, b = (group(f"{letter}/kbr1a", *faulty) for letter in "ab")
    for raw, gaps in (a, [601, 1920]), (b, [1210, 6160]):
        assert seconds(raw)[1:][np.diff(seconds(raw)) > 0.15].tolist() == gaps
    jumps = (np.diff(b["K_phase"] - 0.75 * b["Ka_phase"]) + 1.25e7) % 2.5e7 - 1.25e7
    assert seconds(b)[1:][np.abs(jumps) > 0.05].tolist() == [3000, 4800, 6160]
    assert jumps[seconds(b)[1:] == 4800] == pytest.approx(0.02 * 5076 * 99, rel=0.01)
    added = (
        a["K_phase"].values - group("a/kbr1a", 0.075)["K_phase"].values[np.rint(10 * seconds(a)).astype(int)]
    )
    assert sorted(set(np.round(added, 6))) == [0, 0.3, 5]
    clock, mapping = group("b/clk1b", *faulty), group("b/tim1b", *faulty)
    assert seconds(clock)[clock["qualflg"] > 0].tolist() == [5990, 6160]
    lag = mapping["gpstime_intg"].values - seconds(mapping)
    assert np.array_equal(seconds(mapping)[lag == lag[0] + 3], np.arange(6040, 6157))
    assert group("b/soe", *faulty)["values"].values[1:, 0].tolist() == [0.02, 1, 0, 0.039999918]
    assert group("a/soe", *faulty)["values"].values[1:, 0].tolist() == [0.04, 0]
    rows = np.rint(10 * seconds(a)).astype(int)
    late = (a["Ka_phase"].values - group("a/kbr1a", 0.075)["Ka_phase"].values[rows] + 5e7) % 1e8 - 5e7
    during = (seconds(a) >= 4800) & (seconds(a) < 6100)
    assert late[during] == pytest.approx(-0.04 * 6768 * 99, rel=0.01) and np.abs(late[~during]).max() < 1e-6


def test_values_depend_on_neither_chunks_nor_length():
    whole, parts = (
        simulate.grace(d, 3, follow_on=True, chunk_size=n) for d, n in ((0.009, None), (0.008, 2999))
    )
    for node in parts.leaves:
        part = node.to_dataset().compute(scheduler="sync")
        same = whole[node.path].to_dataset().isel(time=slice(part.sizes["time"]))
        xr.testing.assert_identical(part, same.compute(scheduler="sync"))
        if node.parent.name != "truth" and node.name != "soe":
            assert {n: v.dtype for n, v in part.items()} == {
                n: v.dtype for n, v in schema(node.name, "c").items()
            }


@pytest.mark.parametrize(
    "wrong", [{"days": 0}, {"seed": -1}, {"start": "2008-03-01T00:00:01"}, {"chunk_size": 0}]
)
def test_bad_arguments_are_named(wrong):
    with pytest.raises(ConfigError, match=next(iter(wrong))):
        simulate.grace(**wrong)


def test_the_command_writes_a_store(tmp_path):
    store = str(tmp_path / "pair.zarr")
    result = CliRunner().invoke(app, ["simulate", "grace", "--to", store, "--days", "0.001", "--exact"])
    assert result.exit_code == 0, result.output
    written = xr.open_zarr(store, group="b/kbr1a", consolidated=False)
    assert np.array_equal(written["K_phase"], group("b/kbr1a")["K_phase"][:864])
