"""SST_NOM_1b typed from the handbook's tables, with closed-form ranges and satellite states."""

import gzip

import numpy as np
import pytest
import xarray as xr
from lxml import etree

from goce_dask import DataError, DataWarning, commands, gnss, open_store
from goce_dask.formats.goce.sst.sst_nom import LAYOUTS
from goce_dask.formats.readers import read_file
from goce_dask.formats.text import xml_records, xml_scanner
from tests.gnss.test_positioning import OFFSET, RAW, SECONDS, SPIN, C, errors, fixed, sender, turn
from tests.gnss.test_positioning import flight as flight

ZERO = 964234800  # GPS seconds of 2010-07-27 03:00
NAME = "GO_CONS_SST_NOM_1b_20100727T025945_20100727T042945_0001.EEF"


def xml(**elements):
    def text(it):
        return xml(**it) if isinstance(it, dict) else " ".join(map(str, np.ravel(it)))

    return "".join(f"<{tag}>{text(it)}</{tag}>\n" for tag, it in elements.items())


def satellite(t, prn):
    return turn(sender(t, prn)[0], -SPIN * t)


def speed(function, t, *args):
    return (function(t + 0.01, *args) - function(t - 0.01, *args)) * 50


def product(flight, shift=0.0, without=()):
    """The solution is off by `shift` metres in x, and has the residuals that go with that."""
    sets = {}
    for row, tag in enumerate(SECONDS):
        t, (p1, p2) = tag - OFFSET, (flight["gps"][it].values[row] for it in ("range_p1", "range_p2"))
        prns = np.flatnonzero(np.isfinite(p1))[::-1]
        p1, p2, none = p1[prns], p2[prns], np.zeros(len(prns), int)
        gps, own = f"{ZERO + tag:.0f}.007000000", f"{ZERO + tag:.0f}.000000000"
        head = {"N_Sv": len(prns), "Sv_Identifier": prns + 1, "Channel_Id": np.arange(len(prns))}
        ranges, phases = (
            {"CA": p1 + 2, "L1": p1, "L2": p2},
            {"L1": p1 / 0.1902936728, "L2": p2 / 0.2442102134},
        )
        first = (np.arange(len(prns)) == 0) * (row == 7)
        locks = {"TS0": 1 - first, **{f"TS{bit}": none + 1 for bit in range(1, 5)}}
        spiked = ranges | {"L2": p2 + 500 * first}
        flags = {"CA": none, "L1": none, "L2": first * 1}
        states = np.array([satellite(t, it) for it in prns])
        sight = (states - fixed(t)) / np.linalg.norm(states - fixed(t), axis=1)[:, None]
        vector = lambda it: dict(zip("XYZ", np.transpose(it), strict=True))  # noqa: E731
        records = {
            "TCT": {"Tt_Rx_GPS": own},
            "RNG": head | {"Car_Phase": phases, "Pseudo_Range": {"L1": p1 + 9}, "Inst_Dopp": prns * 10},
            "CPN": head | {"Noise_Prm": {"CA": none + 0.5, "L1": none + 0.25, "L2": none + 0.75}},
            "NAV": {"Recv_Sol_Type": 1, "Pos_Nav": vector(fixed(t)), "Vel_Nav": vector(speed(fixed, t))}
            | {"Recv_Clkb_Nav": C * OFFSET},
            "IFB": {"Ifb_Corr": 0.125},
            "CPM": head | {"Corr_Phase": phases},
            "PRM": head | {"Recv_Sig_Stat": locks, "Corr_Pseudo_Range": spiked},
            "CPF": head | {"Tt_GPS": own, "Corr_Phase": phases, "Flag": {"L1": first * 1, "L2": none}},
            "PRF": head | {"Tt_GPS": own, "Corr_Pseudo_Range": spiked, "Flag": flags},
            "SRG": head | {"Sm_Pseudo_Range": ranges, "Flag": flags},
            "PVT": {"SST_Pos": {"Position": fixed(t) + np.array([shift, 0, 0]), "Rec_Clock_Err": OFFSET}}
            | {"Res_Sol_Pt": sight[:, 0] * shift},
            "GPS": head
            | {"Pos_GPS": vector(states), "Vel_GPS": vector([speed(satellite, t, it) for it in prns])},
        }
        for name, record in records.items():
            sets[name] = sets.get(name, "") + xml(**{f"SST_{name}_1i": {"Tt_GPS": gps} | record})
    counts = {"Enum_Cs_L1": 1, "Enum_Cs_L2": 0, "Enum_Ol_C_A": 0, "Enum_Ol_P1": 0, "Enum_Ol_P2": 1}
    sets["OUT"] = xml(SST_OUT_1i=counts)
    body = "".join(f"<SST_{it}_DS>{text}</SST_{it}_DS>" for it, text in sets.items() if it not in without)
    return f"<Earth_Explorer_File><Data_Block>{body}</Data_Block></Earth_Explorer_File>".encode()


@pytest.fixture(scope="module")
def text(flight):
    return product(flight, 30.0)


@pytest.fixture(scope="module")
def store(text, tmp_path_factory):
    folder = tmp_path_factory.mktemp("nominal")
    (folder / NAME).write_bytes(text)
    commands.ingest([folder / NAME], folder / "raw.zarr")
    return folder / "raw.zarr"


def read(folder, data):
    (folder / NAME).write_bytes(data)
    return read_file(folder / NAME)[0]


def test_every_data_set_is_read(flight, store):
    tree, p1 = open_store(store), flight["gps"]["range_p1"].values
    sst, last = tree["sst"].to_dataset().compute(), np.flatnonzero(np.isfinite(p1[7]))[-1]
    np.testing.assert_array_equal(sst["time"], flight["gps"]["time"])
    for found, expected in [
        (sst["range_p1"], p1),
        (sst["smoothed_ca"], p1 + 2),
        (sst["phase_l1"], p1 / 0.1902936728),
        (sst["noise_p2"], p1 * 0 + 0.75),
        (sst["frequency_bias"], 0.125),
        (tree["sst_raw"]["range_p1"], p1 + 9),
        (tree["sst_raw"]["doppler"], p1 * 0 + np.arange(32) * 10),
        (tree["orbit_onboard"]["position"], [fixed(t - OFFSET) for t in SECONDS]),
        (tree["sst_counts"]["outliers_p2"], [1]),
    ]:
        np.testing.assert_array_equal(found, expected)
    np.testing.assert_allclose(tree["orbit_onboard"]["clock_offset"], OFFSET)
    np.testing.assert_allclose(sst["satellite_position"][7, last], satellite(70, last), 0, 1e-4)
    assert np.argwhere(sst["editing"].values).tolist() == [[7, last]]
    assert [sst[it].values[7, last] for it in ("outliers", "lost_lock", "channel")] == [4, 2, 0]
    assert np.isnan([sst[it][7, last] for it in ("range_ca", "range_p2")]).all()


def test_position_from_the_product_alone(store):
    """The product's solution is 30 m off, so copying it fails."""
    with pytest.warns(DataWarning, match="no clocks"):
        whole, pieces = (gnss.position(open_store(store), RAW, chunk_size=it).compute() for it in (None, 7))
    xr.testing.assert_identical(whole, pieces)
    assert abs(errors(whole)).max() < 0.02
    assert not whole["flags"].any()
    np.testing.assert_allclose(whole["clock_offset"], OFFSET, 0, 2e-10)


@pytest.mark.parametrize("group", ["gps_clock", "gps_orbit"])
def test_given_clocks_need_no_solution(flight, store, group):
    sst = open_store(store)["sst"].to_dataset()
    tree = {"sst": sst.assign(position=sst["position"] * np.nan), group: flight["gps_orbit"]}
    assert abs(errors(gnss.position(tree, RAW).compute())).max() < 0.02


def test_the_clock_error_stands_in_for_the_time_table(flight, tmp_path):
    block = read(tmp_path, product(flight, without=["TCT", "CPF", "PRF"])).series["sst"].block
    assert block["time"].tolist() == [int(ZERO + it) * 10**9 for it in SECONDS]


def test_written_observations(flight, tmp_path):
    gps = flight["gps"].copy(deep=True)
    prn = np.flatnonzero(np.isfinite(gps["range_p1"].values).all(axis=0))[0]
    gps["phase_l2"] = gps["range_p2"] / 0.2442102134
    gps["range_p1"][12, prn] += 80
    for name, series in (flight | {"gps": gps}).items():
        series.to_zarr(tmp_path / "a.zarr", group=name, consolidated=False)
    config = {"gps_editing": {"frequency_bias": [0.25]}}
    commands.position(tmp_path / "a.zarr", tmp_path / "b.zarr", config, observations=True)
    files = [
        tmp_path / "out" / it
        for it in commands.export(tmp_path / "b.zarr", tmp_path / "out", format="sst-nom").files
    ]
    tree = etree.parse(files[0])
    assert [int(tree.findtext(f".//Enum_Ol_{it}")) for it in ("P1", "P2")] == [1, 0]
    assert float(tree.findtext(".//Ifb_Corr")) == 0.25
    assert tree.findtext(".//SST_PRF_1i/Tt_GPS") == f"0{ZERO}.000000000"
    assert float(tree.findtext(".//SST_PRM_1i/Tt_GPS")) == pytest.approx(ZERO - OFFSET, abs=1e-6)
    first = int(tree.findtext(".//SST_GPS_1i/Sv_Identifier").split()[0]) - 1
    assert float(tree.findtext(".//Pos_GPS/X").split()[0]) == pytest.approx(
        satellite(-OFFSET, first)[0], abs=0.01
    )
    commands.ingest(files, tmp_path / "c.zarr")
    sst = open_store(tmp_path / "c.zarr")["sst"]
    np.testing.assert_allclose(sst["range_p2"], gps["range_p2"], 0, 1e-6)
    np.testing.assert_allclose(sst["phase_l2"], gps["phase_l2"] - 0.25, 0, 1e-6)
    assert np.argwhere(sst["outliers"].values).tolist() == [[12, prn]]
    with pytest.warns(DataWarning, match="no clocks"):
        commands.position(tmp_path / "c.zarr", tmp_path / "d.zarr")
    before, after = (open_store(tmp_path / it)["orbit"] for it in ("b.zarr", "d.zarr"))
    np.testing.assert_allclose(after["position"], before["position"], 0, 0.05)
    assert abs(errors(after)).max() < 0.1


def test_both_parsers_and_saved_variants_agree(text, tmp_path):
    fast, slow = (it(text, "a", LAYOUTS).data_sets for it in (xml_scanner.scan, xml_records.parse))
    np.testing.assert_equal(fast, slow)
    clean = read(tmp_path, text).series["sst"].block
    for data in (
        gzip.compress(text),
        b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n"),
        text.decode().encode("utf-16"),
    ):
        np.testing.assert_equal(read(tmp_path, data).series["sst"].block, clean)


@pytest.mark.parametrize("change", [b"<Sv_Identifier>40 ", b"<Sv_Identifier>1 1 ", b"<Pos_GPS><X>5 "])
def test_arrays_that_do_not_match_their_satellites_are_noted(text, tmp_path, change):
    before, after = text.split(b"<SST_GPS_DS>")
    found = read(
        tmp_path, before + b"<SST_GPS_DS>" + after.replace(change[: change.rindex(b">") + 1], change, 1)
    )
    assert "SST_GPS: 1 records were left out" in found.notes[0]
    assert np.isnan(found.series["sst"].block["satellite_position"][0]).all()


def test_damage_gives_a_product_or_a_data_error(text, tmp_path):
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(25):
        data = bytearray(text)
        data[random.integers(len(data))] = random.choice(list(b"9 -e<x"))
        try:
            outcomes.add(len(read(tmp_path, bytes(data)).series))
        except DataError:
            outcomes.add(0)
    assert 5 in outcomes
