"""SCA_compress against a closed-form attitude made with SciPy, and against JPL's files."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

from goce_dask.chunked.blocks import blank, to_dataset
from goce_dask.chunked.grace_variables import EPOCH, schema
from goce_dask.errors import DataError, DataWarning
from goce_dask.formats.readers import read_file
from goce_dask.grace import events
from goce_dask.grace.inputs import OnGrid, stream
from goce_dask.grace.sca import heads as sca_heads
from goce_dask.grace.sca.compress import sca_compress
from goce_dask.grace.sca.pointing import PARTS, antenna_terms, quaternions_of
from goce_dask.numerics.gpstime import SECOND, to_datetime, to_nanoseconds
from goce_dask.settings import load_config

START, RATE, APART, LATE = EPOCH + 116_769_600 * SECOND, 1.1e-3, 0.03, 0.2
HEADS = Rotation.from_euler("x", [[135], [-135], [0]], degrees=True)
ALL = {"grace": {"sca": {"cal": True, "rpy": True}}}


def series(product, satellite, seconds, **values):
    variables = schema(product, satellite)
    block = {name: np.zeros_like(v) for name, v in blank(variables, len(seconds)).items()}
    for name, value in values.items():
        block[name][:] = value
    return to_dataset(block | {"time": START + np.round(seconds * SECOND).astype(np.int64)}, variables)


def parts(rotation):
    return dict(zip(PARTS, rotation.as_quat(scalar_first=True).T, strict=True))


def truth(t):
    """x along the flight, z down, then yaw, pitch and roll."""
    level = Rotation.from_matrix([[0, 0, -1], [1, 0, 0], [0, -1, 0]])
    turned = Rotation.from_euler("ZYX", [2e-3, -1e-2, 3e-3])
    return Rotation.from_rotvec(np.outer(RATE * t, [0, 0, 1])) * level * turned


def flight(satellite="a", span=6000):
    count, step = (3, 0.5) if satellite in "cd" else (2, 1.0)
    t = np.repeat(np.arange(0, span, step), count)
    head, slow = np.arange(len(t)) % count, np.arange(-60.0, span + 60, 10)
    tree = {
        "sca1a": series(
            "sca1a", satellite, t, sca_id=head + 1, sca_mode=1, **parts(truth(t + LATE) * HEADS[head].inv())
        ),
        "qsa1b": series("qsa1b", satellite, np.full(3, -1e6), sca_id=[1, 2, 3], **parts(HEADS)),
        "clk1b": series("clk1b", satellite, slow, eps_time=LATE),
    }
    tree = {f"{satellite}/{name}": value for name, value in tree.items()}
    for member in "cd" if count == 3 else "ab":
        angle = RATE * slow + APART * (member != satellite)
        x, y = 6.8e6 * np.cos(angle), 6.8e6 * np.sin(angle)
        state = {"xpos": x, "ypos": y, "xvel": -RATE * y, "yvel": RATE * x}
        tree[f"{member}/gni1b"] = series("gni1b", member, slow, coord_ref=ord("I"), **state)
    return tree


def run(tree, satellite="a", config=ALL, **options):
    made = sca_compress(tree, satellite, config, **options)
    return {name[2:]: value.compute(scheduler="sync") for name, value in made.items()}


def rotations(product):
    return Rotation.from_quat(quaternions_of(product), scalar_first=True)


def errors(product):
    return (
        truth((to_nanoseconds(product.time.values) - START) / SECOND).inv() * rotations(product)
    ).as_rotvec()


@pytest.mark.parametrize(("satellite", "heads", "step", "sign"), [("a", 4, 5, 1), ("d", 7, 1, -1)])
def test_closed_form(satellite, heads, step, sign):
    made = run(flight(satellite), satellite)
    sca = made["sca1b"].isel(time=slice(3, -3))
    assert np.abs(errors(sca)).max() < 1e-9
    assert (sca.sca_id == heads).all() and not sca.qualflg.any()
    assert (np.diff(to_nanoseconds(sca.time.values)) == step * SECOND).all()
    assert np.abs(np.diff(quaternions_of(sca), axis=0)).max() < 0.01 and sca.quatangle.min() < -0.1
    for name, angle in {"yaw": 2e-3, "pitch": -1e-2, "roll": 3e-3}.items():
        np.testing.assert_allclose(made["sca1b_rpy"][name], np.degrees(angle), atol=1e-7)
    along = truth(np.zeros(1)).apply([1.472584, 0, 0])[0] @ [-np.sin(APART / 2), np.cos(APART / 2), 0]
    pci = made["pci1a"].isel(time=slice(8, -8))
    np.testing.assert_allclose(pci.ant_centr_corr, sign * along, rtol=0, atol=1e-11)
    assert np.abs(pci.ant_centr_rate).max() < 1e-11 and not pci.qualflg.any()


def test_two_heads_combine_as_in_appendix_j():
    tree, apart = flight(span=100), np.array([1e-5, 2e-5, -4e-5])
    t = np.arange(100) + LATE
    for name, values in parts(truth(t) * Rotation.from_rotvec(apart) * HEADS[1].inv()).items():
        tree["a/sca1a"][name].values[1::2] = values
    k = 63 / 65
    expected = 0.5 * np.array([[1, 0, 0], [0, 1, -k], [0, -k, 1]]) @ apart
    np.testing.assert_allclose(errors(run(tree)["sca1b"])[5], expected, atol=1e-9)


def test_editing_is_a_cubic_fit_with_a_three_sigma_test():
    t = np.arange(300)
    angles = np.random.default_rng(1).normal(0, 3e-5, (300, 3)) + np.outer(t - 150, [0, 1e-5, 0])
    rest = angles - np.vander(t / 300, 4) @ np.polyfit(t / 300, angles, 3)
    expected = (np.abs(rest) <= 2.5 * np.sqrt((rest**2).sum(axis=0) / 296)).all(axis=1)
    q = Rotation.from_rotvec(angles).as_quat(scalar_first=True)
    assert (sca_heads.edit(t * SECOND, q, 2.5) == expected).all() and not expected.all()


def faulty(noise=0.0):
    tree, random = flight(), np.random.default_rng(2)
    raw = tree["a/sca1a"]
    t, head = np.arange(raw.sizes["time"]) // 2, raw.sca_id.values
    turn = random.normal(0, noise, (len(t), 3))
    turn[[900, 940, 1001], 0] = 2.0, 1e-3, 0.05
    raw.qualflg.values[invalid := (t >= 1000) & (t < 1100) & (head == 1)] = 1
    raw.sca_config.values[poor := (t >= 1200) & (t < 1300) & (head == 2), 0] = np.tile([8, -1], 50)
    turn[invalid | poor, 1] = 0.01
    signs = random.choice([-1, 1], len(t))
    for name, values in parts(rotations(raw) * Rotation.from_rotvec(turn)).items():
        raw[name].values[:] = values * signs
    lost = (t >= 2000) & (t < 2060) | (t >= 4000) & (t < 4400) | (t // 200 == 15) & (head == 2) & (t % 5 > 0)
    tree["a/sca1a"] = raw.isel(time=~lost)
    tree["a/clk1b"].qualflg.values[506] = 1
    return tree


def test_faults_are_edited_or_flagged():
    made = run(faulty())
    cal, pci = made["sca1b_cal"], made["pci1a"]
    assert np.abs(errors(cal.isel(time=(cal.qualflg.values & 1 == 0) & (cal.sca_id.values > 0)))).max() < 1e-8
    at = [450, 1050, 1250, 1998, 1999, 2001, 2030, 3102, 5005]
    assert cal.qualflg.values[at].tolist() == [0, 8, 8, 4, 6, 7, 0, 64, 16]
    assert cal.sca_id.values[at].tolist() == [4, 2, 1, 4, 4, 4, 0, 4, 4]
    assert pci.qualflg.values[[210, 380, 396, 406]].tolist() == [1, 0, 2, 6]
    assert np.isnan(pci.ant_centr_corr[840]) and np.isnan(cal.quatangle[2030])


def test_chunks_and_ranges_change_nothing():
    tree = faulty(3e-5)
    whole, start = run(tree), to_datetime(np.array([START + 3333 * SECOND]))[0]
    chunked, late = run(tree, chunk_size=1301), run(tree, chunk_size=1777, start=start)
    for name, product in whole.items():
        xr.testing.assert_equal(chunked[name], product)
        xr.testing.assert_equal(late[name], product.isel(time=product.time.values >= start))


def test_alignments_come_from_the_sequence_of_events():
    tree = flight(span=100)
    del tree["a/qsa1b"]
    values = np.append(HEADS[:2].as_quat(scalar_first=True), np.full(8, np.nan))
    line = {"time": np.array([EPOCH]), "key": events.text("QKS", 16)[None], "count": np.array([8], "u1")}
    tree["a/soe"] = to_dataset(line | {"values": values[None]}, events.SCHEMA)
    assert np.abs(errors(run(tree, config={"grace": {"sca": {"alignment": "qks"}}})["sca1b"])).max() < 1e-9
    with pytest.raises(DataError, match="Ingest its QSA1B"):
        sca_compress(tree, "a")


@pytest.fixture
def jpl(shared):
    tree = {}
    for product in "SCA1A", "PCI1A", "SCA1B", "GNI1B", "CLK1B", "TIM1B", "QSA1B", "VKB1B":
        for path in shared.glob(f"data/gracefo_*/{product}_*"):
            tree |= {name: to_dataset(s.block, s.variables) for name, s in read_file(path)[0].series.items()}
    return tree


def jpl_antenna_terms(tree, satellite):
    attitude = stream(tree, satellite, "sca1b")
    grid = OnGrid(attitude.table.first, attitude.table.last, 1000)
    ours = antenna_terms(tree, satellite, attitude, load_config(None), grid).compute().isel(time=slice(8, 13))
    theirs = tree[f"{satellite}/pci1a"].isel(time=slice(8, 13))
    return [ours[name].values - theirs[name].values for name in list(schema("pci1a", satellite))[:3]]


@pytest.mark.parametrize("satellite", "cd")
def test_antenna_terms_match_pci1a(jpl, satellite):
    offset, rate, acceleration = jpl_antenna_terms(jpl, satellite)
    assert np.abs(offset).max() < 5e-6  # VKB1B gives its length to 1e-5 m
    assert np.ptp(offset) < 3e-10
    assert np.abs(rate).max() < 5e-11 and np.abs(acceleration).max() < 2e-11


@pytest.mark.parametrize("satellite", "cd")
def test_attitude_matches_sca1b_but_for_the_prelaunch_alignments(jpl, satellite):
    with pytest.warns(DataWarning, match="disagree by"):
        ours, theirs = run(jpl, satellite, None)["sca1b"], jpl[f"{satellite}/sca1b"]
    apart = (rotations(theirs)[:17].inv() * rotations(ours)[:17]).as_rotvec()
    assert np.abs(apart).max() < 7e-4 and apart.std(axis=0).max() < 1e-5
    assert (ours.sca_id[:17] == 7).all() and not ours.qualflg[:17].any()


def without(tree, satellite, lost):
    raw = tree[f"{satellite}/sca1a"]
    seconds = (raw.time.values - raw.time.values[0]) / np.timedelta64(1, "s")
    return tree | {f"{satellite}/sca1a": raw.isel(time=~lost(raw.sca_id.values, seconds))}


@pytest.mark.parametrize("satellite", "cd")
@pytest.mark.parametrize("head", [1, 2, 3])
def test_losing_a_real_head_moves_the_attitude_by_under_40_microradians(jpl, satellite, head):
    with pytest.warns(DataWarning, match="disagree by"):
        whole, blind = (
            run(tree, satellite, None)["sca1b"].isel(time=slice(12, 17))
            for tree in (jpl, without(jpl, satellite, lambda number, t: (number == head) & (t >= 8)))
        )
    assert (blind.sca_id[2:] == 7 - 2 ** (head - 1)).all()
    moved = (rotations(whole).inv() * rotations(blind)).magnitude().max()
    assert moved < 40e-6


def misaligned(satellite, span=400, size=3e-4):
    """The given alignments are off, and heads 1 and 2 are blind in turn."""
    tree = flight(satellite, span)
    wrong = HEADS * Rotation.from_rotvec(np.random.default_rng(3).normal(0, size, (3, 3)))
    tree[f"{satellite}/qsa1b"] = series(
        "qsa1b", satellite, np.full(3, -1e6), sca_id=[1, 2, 3], **parts(wrong)
    )
    return without(tree, satellite, lambda head, t: (t // 100 == head) & (head < 3))


@pytest.mark.parametrize("satellite", "ad")
def test_the_estimate_removes_steps_and_keeps_the_attitude_of_all_heads(satellite):
    tree = misaligned(satellite)
    with pytest.warns(DataWarning, match="corrected from the data"):
        found = errors(run(tree, satellite, None)["sca1b"])[3:-3]
    with pytest.warns(DataWarning, match="attitude steps"):
        config = {"grace": {"sca": {"estimate_alignment": False}}}
        given = errors(run(tree, satellite, config)["sca1b"])[3:-3]
    assert np.ptp(given, axis=0).max() > 1e-4
    assert np.abs(found - given[0]).max() < 1e-6


def test_each_given_alignment_has_its_own_estimate():
    tree = misaligned("d")
    right = series("qsa1b", "d", np.full(3, 150), sca_id=[1, 2, 3], **parts(HEADS))
    both = {name: np.append(tree["d/qsa1b"][name], right[name]) for name in ("sca_id", *PARTS)}
    tree["d/qsa1b"] = series("qsa1b", "d", np.repeat([-1e6, 150], 3), **both)
    with pytest.warns(DataWarning, match="disagree by") as said:
        found = errors(run(tree, "d", None)["sca1b"])
    assert len(said) == 1
    assert np.ptp(found[3:130], axis=0).max() < 1e-6 and np.abs(found[170:-3]).max() < 1e-8


def test_the_estimate_from_a_sample_depends_on_neither_chunks_nor_range():
    tree, random = misaligned("d", 4000), np.random.default_rng(4)
    raw, start = tree["d/sca1a"], to_datetime(np.array([START + 150 * SECOND]))[0]
    noise = Rotation.from_rotvec(random.normal(0, 1e-5, (raw.sizes["time"], 3)))
    for name, values in parts(rotations(raw) * noise).items():
        raw[name].values[:] = values
    with pytest.warns(DataWarning, match="disagree by"):
        whole = run(tree, "d", None)["sca1b"]
        part = run(tree | {"d/sca1a": raw.chunk(time=7001)}, "d", None, start=start, chunk_size=1700)["sca1b"]
    xr.testing.assert_equal(part, whole.isel(time=whole.time.values >= start))


def test_alignments_that_cannot_be_corrected_are_named():
    with pytest.raises(DataError, match="too much to correct"):
        sca_compress(misaligned("a", size=0.1), "a")
    with pytest.warns(DataWarning, match="used unchecked"):
        sca_compress(without(flight(span=100), "a", lambda head, t: (head == 1) == (t < 50)), "a")


@pytest.mark.parametrize(("satellite", "left", "mode"), [("a", 2, 0), ("d", 6, 0b11000000)])
def test_records_that_sca_mode_calls_invalid_are_dropped(satellite, left, mode):
    tree = flight(satellite, 100)
    raw = tree[f"{satellite}/sca1a"]
    raw.sca_mode.values[(raw.sca_id.values == 1) & (np.arange(raw.sizes["time"]) > raw.sizes["time"] / 2)] = (
        mode
    )
    made = run(tree, satellite)["sca1b_cal"]
    assert (made.sca_id[60:95] == left).all() and (made.sca_id[:45] > left).all()


def test_a_blank_sca_mode_is_reported_and_passed_over():
    tree = flight(span=100)
    expected, raw = run(tree)["sca1b"], tree["a/sca1a"]
    raw.sca_mode.values[:] = 0
    for unset in raw, raw.drop_vars("sca_mode"):
        with pytest.warns(DataWarning, match="not filled in"):
            xr.testing.assert_equal(run(tree | {"a/sca1a": unset})["sca1b"], expected)
