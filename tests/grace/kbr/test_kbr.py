"""Against JPL's files, and against phases made in extended precision from a closed-form pair of orbits."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

from goce_dask.chunked.blocks import blank, take, to_dataset
from goce_dask.chunked.grace_variables import EPOCH, schema
from goce_dask.earth import read_earth_orientation
from goce_dask.errors import DataError, DataWarning
from goce_dask.formats.readers import read_file
from goce_dask.grace import events
from goce_dask.grace.inputs import inertial_state
from goce_dask.grace.kbr.compress import kbr_compress
from goce_dask.grace.kbr.corrections import ANTENNA, Oscillator, antenna, light_time
from goce_dask.grace.timing.oscillator import clk1b2uso1b
from goce_dask.simulate.grace.mission import grace

START, SPAN, C = EPOCH + 116_769_600 * 10**9, 3600, 299_792_458
NOMINAL, DRIFT, OFFSET = {"a": 4832000, "b": 4832099}, {"a": 2e-9, "b": -7e-9}, {"a": 0.013, "b": -0.071}
RADIUS, RATE = 6.85e6, np.sqrt(3.986004415e14 / 6.85e6**3)


def position(name, t):
    angle = RATE * t + (0.03 + 1e-4 * np.sin(RATE * t) + 1e-5 * np.sin(2 * RATE * t)) * (name == "a")
    return RADIUS * np.array([np.cos(angle), np.sin(angle), 0 * t])


def distance(t, flight=0, sender="a", receiver="b"):
    return np.sqrt(((position(receiver, t) - position(sender, t - flight)) ** 2).sum(axis=0))


def rows(product, name, seconds, **values):
    time = START + np.rint(np.asarray(seconds) * 1e9).astype(np.int64)
    block = blank(schema(product, name), len(time))
    for key, column in block.items():
        column[:] = values.get(key, 0)
    return block | {"time": time}


@cache
def phase(name, factor, late=0.0):
    other, wide = "ab"[name == "a"], np.longdouble
    t = (np.arange(SPAN * 10, dtype=wide) / 10 + late) * (1 + wide(DRIFT[name])) + OFFSET[name]
    own, far = (wide(factor * NOMINAL[s]) / (1 + wide(DRIFT[s])) for s in (name, other))
    flight = 0
    for _ in range(4):
        flight = distance(t, flight, other, name) / C
    delay = 1e-3 * np.sin(t / 300) * (6768 / factor) ** 2 / C
    # The bias makes the sum of the K phases pass through half a wrap.
    return np.fmod((own - far) * t + far * (flight - delay) + 8.2e6, 1e8).astype(float)


def pair():
    blocks, clock, five = {}, np.arange(-300, SPAN + 301, 300), np.arange(-60, SPAN + 60, 5)
    for s in "ab":
        phases = {"K_phase": phase(s, 5076), "Ka_phase": phase(s, 6768)}
        blocks[f"{s}/kbr1a"] = rows("kbr1a", s, np.arange(SPAN * 10) / 10, ant_id=11, K_SNR=700, **phases)
        offset = OFFSET[s] + DRIFT[s] * clock
        blocks[f"{s}/clk1b"] = rows("clk1b", s, clock, eps_time=offset, eps_drift=DRIFT[s])
        blocks[f"{s}/uso1b"] = rows("uso1b", s, [-300], uso_freq=NOMINAL[s] / (1 + DRIFT[s]), qualflg=2)
        blocks[f"{s}/pci1a"] = rows("pci1a", s, five, ant_centr_corr=1.5 if s == "a" else -1.25)
        state = [*position(s, five), *position(s, five + 1e-9j).imag * 1e9]
        names = [axis + kind for kind in ("pos", "vel") for axis in "xyz"]
        blocks[f"{s}/gni1b"] = rows("gni1b", s, five, coord_ref=73, **dict(zip(names, state, strict=True)))
    return blocks


def tree_of(blocks):
    return {
        name: to_dataset(block, events.SCHEMA if "soe" in name else schema(name[2:], name[0]))
        for name, block in blocks.items()
    }


def run(blocks, group="x/kbr1b", options=None, **settings):
    made = kbr_compress(tree_of(blocks), group[0], {"grace": {"kbr": settings}}, **options or {})
    return made[group].compute(scheduler="synchronous")


def errors(result):
    t = ((result.time.values - result.time.values[0]).astype(float) / 1e9).astype(np.longdouble)
    before, now, after = (distance(t + lag) for lag in (-0.05, 0, 0.05))
    return (
        (result.biased_range + result.lighttime_corr).values - now,
        (result.range_rate + result.lighttime_rate).values - (after - before) / 0.1,
        (result.range_accl + result.lighttime_accl).values - (after - 2 * now + before) / 0.05**2,
    )


@cache
def clean():
    return run(pair())


def test_noise_free_range_and_derivatives():
    result = clean()
    value, rate, acceleration = (error[8:-7] for error in errors(result))
    assert np.ptp(value) < 1e-8
    assert np.abs(rate).max() < 1e-9
    assert np.abs(acceleration).max() < 2e-9
    assert np.ptp((result.iono_corr.values - 1e-3 * np.sin(np.arange(720) / 60))[8:-7]) < 1e-8
    assert result.qualflg.values[8:-7].tolist() == [1] + [0] * 704
    assert (result.ant_centr_corr[8], result.K_A_SNR[8], result.Ka_A_SNR[8]) == (2.75, 700, 0)


def faulty():
    blocks = pair()
    a, b, index = blocks["a/kbr1a"], blocks["b/kbr1a"], np.arange(SPAN * 10)
    a["K_phase"][2000] += 3
    b["Ka_phase"][9000:] += 1
    a["qualflg"][12000] = 2
    b["K_phase"][15000:] = phase("b", 5076, 0.02)[15000:]
    values = np.pad([[0.02]], [(0, 0), (0, 15)], constant_values=np.nan)
    line = {"key": events.text("K_MI", 16)[None], "count": np.ones(1, "u1"), "values": values}
    blocks["b/soe"] = line | {"time": b["time"][15000:15001]}
    a["K_phase"][18001:34000:2] -= 0.3
    blocks["a/kbr1a"] = take(a, ~((index >= 4000) & (index < 4015) | (index >= 6000) & (index < 6150)))
    return blocks


def test_faults_are_repaired_or_flagged():
    result = run(faulty())
    flags, (value, rate, _) = result.qualflg.values, errors(result)
    assert [flags[t // 5] for t in (200, 220, 400, 605, 700, 1600, 1900)] == [128, 64, 128, 192, 0, 32, 224]
    breaks = np.flatnonzero(flags & 1)
    assert (5 * breaks).tolist() == [40, 960, 1240, 1540, 2140, 3460]
    for arc in np.split(np.arange(720), breaks)[1:]:
        off = np.abs(value[arc] - value[arc[0]])
        assert np.nanmax(off[flags[arc] & 192 == 0], initial=0) < 1e-8
        assert np.nanmax(off) < 5e-6  # what a cubic leaves of the range's fourth power over 35 s
    assert np.nanmax(np.abs(rate[flags & 192 == 0])) < 1e-8
    assert np.isfinite(value).sum() == 720 - 15 - 2 * 19 - 3 * 15


def test_chunks_and_ranges_change_nothing():
    whole = run(faulty())
    xr.testing.assert_identical(run(faulty(), options={"chunk_size": 1000}), whole)
    for first in 250, 601, 602:
        part = run(faulty(), options={"start": whole.time.values[first], "stop": whole.time.values[700]})
        xr.testing.assert_identical(part, whole.isel(time=slice(first, 700)))


def test_low_snr_editing_allows_more_noise():
    blocks = pair()
    blocks["a/kbr1a"]["K_phase"][[2000, 4000]] += 0.1, 0.2
    assert run(blocks, low_snr_edit=True).qualflg.values[[40, 80]].tolist() == [0, 128]


def test_invalid_clock_is_dropped_or_flagged():
    blocks = pair()
    blocks["a/clk1b"]["qualflg"][[3, 4]] = 1, 2
    assert run(blocks).biased_range[114:187].isnull().all()
    kept = run(blocks, extrapolate_clock=True)
    assert kept.qualflg.values[[100, 116, 150]].tolist() == [0, 8, 24]
    np.testing.assert_allclose(kept.biased_range, clean().biased_range, rtol=0, atol=1e-8)


def test_a_time_offset_undoes_a_clock_error():
    blocks = pair()
    blocks["b/clk1b"]["eps_time"] -= 0.04
    found = run(blocks, time_offsets=[0, 0.04]).biased_range
    np.testing.assert_allclose(found, clean().biased_range, rtol=0, atol=1e-8)


def soe(*lines):
    """From (second, key, values...)."""
    return {
        "time": START + 10**9 * np.array([line[0] for line in lines]),
        "key": np.array([events.text(line[1], 16) for line in lines]),
        "count": np.array([len(line) - 2 for line in lines], "u1"),
        "values": np.array([[*line[2:], *[np.nan] * (18 - len(line))] for line in lines]),
    }


def late_phases(name, k=0.0, ka=0.0, ktoff=0.0):
    """ATBD 2.1.4 step 7, 2.2.4 step 4: read at GPS time T + clock(T) + KTOFF, with T = tag + K_MI or KAMI."""
    common = ktoff / (1 + np.longdouble(DRIFT[name]))
    return {"K_phase": phase(name, 5076, k + common), "Ka_phase": phase(name, 6768, ka + common)}


@pytest.mark.parametrize(
    ("name", "k", "ka", "ktoff"), [("a", 0, 0, 0.04), ("b", 0, 0.02, 0), ("b", 0.14, -0.04, 0.039999918)]
)
def test_tag_offsets_give_back_the_range_with_its_bias(name, k, ka, ktoff):
    blocks = pair()
    blocks[f"{name}/kbr1a"] |= late_phases(name, k, ka, ktoff)
    blocks[f"{name}/soe"] = soe((-9, "K_MI", k), (-9, "KAMI", ka), (-9, "KTOFF", ktoff))
    found = run(blocks)
    for variable in "biased_range", "iono_corr":
        assert np.abs(found[variable].values - clean()[variable].values)[9:-8].max() < 1e-8
    assert (found.qualflg[9:-8] == 32 * bool(k or ka)).all()


@pytest.mark.parametrize(
    ("name", "key", "late", "flag"), [("b", "KAMI", {"ka": 0.02}, 32), ("a", "KTOFF", {"ktoff": 0.04}, 0)]
)
def test_a_change_of_tag_offset_is_a_phase_break(name, key, late, flag):
    blocks = pair()
    for band, values in late_phases(name, **late).items():
        blocks[f"{name}/kbr1a"][band][10000:20000] = values[10000:20000]
    blocks[f"{name}/soe"] = soe((1000, key, *late.values()), (2000, key, 0))
    found = run(blocks)
    assert (5 * np.flatnonzero(found.qualflg.values & 1)).tolist() == [40, 1040, 2040]
    assert found.qualflg.values[[100, 300, 500]].tolist() == [0, flag, 0]
    assert np.nanmax(np.abs(found.biased_range.values - clean().biased_range.values)) < 1e-8


def test_a_negative_antenna_is_not_corrected_again_but_gets_ktoff():
    blocks = pair()
    blocks["a/kbr1a"] |= late_phases("a", ktoff=0.04)
    blocks["a/kbr1a"]["ant_id"] *= -1
    blocks["a/soe"] = soe((-9, "KAMI", 0.02), (-9, "KTOFF", 0.04))
    found = run(blocks)
    assert np.abs(found.biased_range.values - clean().biased_range.values)[9:-8].max() < 1e-8
    assert (found.qualflg[9:-8] == 32).all()


def test_offset_lines_of_unknown_meaning_are_reported():
    kbr_compress(tree_of(pair() | {"a/soe": soe((0, "KAMI", 0, 0, 0))}), "x")
    with pytest.warns(DataWarning, match="KAMI line .* several values"):
        kbr_compress(tree_of(pair() | {"a/soe": soe((0, "KAMI", 0, 0.02, 0))}), "x")


def test_missing_inputs():
    blocks = {name: block for name, block in pair().items() if name[2:] in ("kbr1a", "clk1b")}
    result = run(blocks).isel(time=slice(9, -7))
    assert (result.qualflg == 2).all()
    assert (result.lighttime_corr == 0).all()
    blocks["b/kbr1a"]["time"] += 10**13
    with pytest.raises(DataError, match="share no time"):
        run(blocks)
    del blocks["b/clk1b"]
    with pytest.raises(DataError, match="b/clk1b"):
        run(blocks)


def test_antenna_gaps_and_flags():
    pci = rows("pci1a", "a", [0, 10, 15, 20, 100], ant_centr_corr=[1, 2, 2, 2, 2], qualflg=[0, 0, 2, 4, 0])
    terms, flags = antenna(START + np.array([-5, 0, 5, 15, 20, 50, 105]) * 10**9, pci)
    assert terms[0].tolist() == [0, 1, 1.5, 2, 2, 0, 0]
    assert flags.tolist() == [2, 0, 4, 4, 2, 2, 2]


def test_daily_frequencies_are_blended_but_not_across_a_reboot():
    frequency = NOMINAL["a"] + np.array([0, 1, 0, 1, 3, 3])
    uso = rows("uso1b", "a", [0, 900, 1100, 2000, 2100, 3000], uso_freq=frequency, qualflg=[2, 2, 1, 1, 2, 1])
    oscillator = Oscillator.of(tree_of({"a/uso1b": uso}), "a", False)
    found = oscillator.at(START + np.array([0, 700, 900, 1100, 2099, 2100]) * 10**9, 200)
    assert (found - NOMINAL["a"]).tolist() == [0, 0, 0.5, 1, 1, 3]


def read(shared, *patterns):
    paths = [path for pattern in patterns for path in sorted((shared / "data").glob(pattern))]
    return {name: s.block for path in paths for name, s in read_file(path)[0].series.items()}


@pytest.mark.parametrize(
    ("folder", "orbit", "names", "rms", "most"),
    [("grace_l1b/bin", "gnv1b", "xab", 5e-8, 5e-8), ("gracefo_l1b", "gni1b", "ycd", 5e-10, 1.2e-9)],
)
def test_light_time_is_jpls(shared, folder, orbit, names, rms, most):
    """In 2023 JPL's own KBR1B and PLT1A differ by up to 1.2e-9 m, about the last bit of a position."""
    blocks = read(shared, f"{folder}/KBR1B*", f"{folder}/USO1B*", f"{folder}/{orbit.upper()}*")
    kbr, orbits = blocks[f"{names[0]}/kbr1b"], [blocks[f"{s}/{orbit}"] for s in names[1:]]
    kbr = take(kbr, np.isin(kbr["time"], orbits[0]["time"]))
    a, b = (inertial_state(kbr["time"], block, read_earth_orientation()) for block in orbits)
    f_a, f_b = (blocks[f"{s}/uso1b"]["uso_freq"][0] for s in names[1:])
    error = light_time(a, b, f_a / (f_a + f_b), names[0] == "y") - kbr["lighttime_corr"]
    assert np.sqrt(np.mean(error**2)) < rms
    assert np.abs(error).max() < most


def test_flight_phases_give_jpls_range_rate(shared):
    inputs = [f"gracefo_l1b/{product}1B*" for product in ("KBR", "CLK", "USO", "GNI")]
    blocks = read(shared, "gracefo_l1a/KBR1A*", "gracefo_l1a/PCI1A*", *inputs)
    jpl = take(blocks.pop("y/kbr1b"), 1)
    result = run(blocks, "y/kbr1b_cal", cal=True).dropna("time")
    t = (result.time.values - np.datetime64("2023-06-01T00:00:05")).astype(float) / 1e9
    fit, middle = np.polynomial.Polynomial.fit(t, result.biased_range.values, 3), result.isel(time=t == 0)
    assert abs(fit.deriv()(0) - jpl["range_rate"]) < 5e-7
    assert abs(fit(0) - jpl["biased_range"]) < 1e-6
    for name, limit in {
        "lighttime_corr": 1.2e-9,
        "lighttime_rate": 1e-9,
        **dict.fromkeys(ANTENNA, 1e-14),
    }.items():
        assert abs(middle[name].item() - jpl[name]) < limit


@pytest.mark.parametrize("names", ["xab", "ycd"])
def test_the_simulated_mission(names):
    tree = grace(0.08, follow_on=names == "ycd", noise=False)
    groups = {
        f"{s}/{p}": tree[f"{s}/{p}"].to_dataset()
        for s in names[1:]
        for p in ("kbr1a", "clk1b", "gni1b", "soe")
    }
    for s in names[1:]:
        groups |= clk1b2uso1b(groups, s)
    result = kbr_compress(groups, names[0])[f"{names[0]}/kbr1b"].compute(scheduler="synchronous")
    truth = tree["truth/kbr"].to_dataset().compute(scheduler="synchronous")
    truth = truth.isel(time=np.isin(truth.time.values, result.time.values))
    seconds = (result.time.values - np.datetime64("2008-03-01")).astype(float) / 1e9
    flags = dict(zip(seconds, result.qualflg.values, strict=True))
    assert [flags[t] & 0xE0 for t in (600, 1200, 2400, 3630, 5000, 6500)] == [128, 192, 128, 192, 32, 0]
    breaks = np.flatnonzero(result.qualflg.values & 1)
    assert seconds[breaks].tolist() == [40, 1960, 3060, 4840, 6200]
    good = result.qualflg.values & 0xC0 == 0
    for name, true, limit in ("biased_range", "dual_one_way", 1e-7), ("iono_corr", "iono_corr", 1e-7):
        for arc in np.split(np.where(good, result[name].values - truth[true].values, np.nan), breaks)[1:]:
            assert np.nanmax(arc) - np.nanmin(arc) < limit
    for name, limit in {
        "range_rate": 1e-8,
        "range_accl": 1e-9,
        "lighttime_corr": 1e-9,
        "lighttime_rate": 1e-11,
    }.items():
        error = result[name].values - truth[name.replace("range", "dual_one_way")].values
        assert np.nanmax(np.abs(error[good])) < limit
