import contextlib
import gzip
import re
import sys

import hatanaka
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from goce_dask import commands
from goce_dask.archives import Member
from goce_dask.chunked.store import open_store
from goce_dask.errors import DataError
from goce_dask.formats.gnss import rinex
from goce_dask.formats.readers import read_file

NAMES = {"L1": "phase_l1", "L2": "phase_l2", "C1": "range_ca", "P1": "range_p1", "P2": "range_p2"}
NAMES |= {"LA": "phase_ca", "SA": "snr_ca", "S1": "snr_l1", "S2": "snr_l2"}
START = (1594 * 604800 + 2 * 86400) * 10**9


def label(content, name):
    return f"{content:60}{name}\n"


def types(kinds, count=None):
    rows = ["".join(f"{it:>6}" for it in kinds[i : i + 9]) for i in range(0, len(kinds), 9)]
    return "".join(
        label(f"{'' if i else count or len(kinds):6}{row}", "# / TYPES OF OBSERV")
        for i, row in enumerate(rows)
    )


def header(kinds, count=None, more=""):
    return (
        label("     2.11           OBSERVATION DATA    M", "RINEX VERSION / TYPE")
        + types(kinds.split(), count)
        + label("  2010     7    27     0     0    0.0000000     GPS", "TIME OF FIRST OBS")
        + more
        + label("", "END OF HEADER")
    )


def epoch(second, satellites, flag=0, lock=" "):
    names = list(satellites)
    listed = ("\n" + " " * 32).join("".join(names[i : i + 12]) for i in range(0, len(names), 12))
    text = f" 10  7 27  0  0{second:11.7f}  {flag}{len(names):3}{listed}\n"
    for values in satellites.values():
        cells = [" " * 16 if it is None else f"{it:14.3f}{lock} " for it in values]
        text += "".join("".join(cells[i : i + 5]).rstrip() + "\n" for i in range(0, len(cells), 5))
    return text


def parse(text):
    product = rinex.read(Member("a.10o", "a.10o", memoryview(text.encode("latin-1"))), False)
    return product.series["gps"].block, " ".join(product.notes)


TEXT = (
    header("L1 C1") + epoch(0, {"G05": [-0.125, 2e7]}) + epoch(1.0000001, {"  5": [None, 0], "G32": [1, 2]})
)


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda t: t.encode("utf-16"),
        lambda t: t.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda t: t.rstrip().encode(),
        lambda t: gzip.compress(hatanaka.rnx2crx(t.encode())),
    ],
)
def test_values(read, save):
    (product,) = read(save(TEXT), "a.10o")
    block = product.series["gps"].block
    assert not product.notes
    assert block["time"].tolist() == [START, START + 10**9 + 100]
    np.testing.assert_array_equal(block["phase_l1"][:, [4, 31]], [[-0.125, np.nan], [np.nan, 1]])
    np.testing.assert_array_equal(block["range_ca"][:, [4, 31]], [[2e7, np.nan], [np.nan, 2]])


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_many_satellites_and_types_equal_georinex(tmp_path):
    import georinex

    satellites = ["R03", *(f"G{prn:02}" for prn in range(1, 26)), "E11"]
    values = np.random.default_rng(1).uniform(-9e8, 9e9, (3, len(satellites), 10))
    text = "".join(epoch(i, dict(zip(satellites, it, strict=True))) for i, it in enumerate(values))
    (path := tmp_path / "a.10o").write_text(text := header(" ".join(NAMES) + " D1") + text)
    (block, notes), peer = parse(text), georinex.load(path, use="G", fast=False)
    for kind, name in NAMES.items():
        np.testing.assert_array_equal(block[name][:, :25], peer[kind].values.astype(block[name].dtype))
    assert "Left out: E11 R03." in notes
    assert "not kept: D1." in notes


def test_events_and_header_changes():
    text = header("L1 L2") + epoch(0, {"G01": [1, 2]}, lock="4") + epoch(0, {"G01": [0, -3]}, 6)
    text += f"{2:29}  0\n{3:29}  1\n" + label("B", "MARKER NAME") + epoch(0.5, {}, 5)
    text += f"{4:29}  1\n" + types(["P1", "P2", "C1", "S1", "L1", "LA"])
    text += epoch(1, {"G01": [3, 4, 5, 6, 7, None]}, 1) + epoch(2, {"G01": [3, 4, 5, 6, 8, 9]}, lock="5")
    block, notes = parse(text)
    assert block["phase_l1"][:, 0].tolist() == [1, 7, 8]
    np.testing.assert_array_equal(block["phase_l2"][:, 0], [2, np.nan, np.nan])
    assert block["lost_lock"][:, 0].tolist() == [4, 2, 3]
    assert all(f"flag {flag}" in notes for flag in (2, 3, 5))


def test_goce_header_with_channels():
    block, notes = parse(
        header("L1 L2 C1 P1 P2 S1 S2 CH", 6) + epoch(0, {"G01": [1] * 7 + [0], "G02": [9] * 8})
    )
    assert block["channel"][0, :3].tolist() == [0, 9, 255]
    assert "announces 6 types, but lists 8" in notes


def test_a_cut_between_epochs_shows_against_the_header():
    start = header("L1", more=label("  2010     7    27     0     0    1.0000000", "TIME OF LAST OBS"))
    assert "cut short" in parse(start + epoch(0, {"G01": [1]}))[1]
    assert not parse(start + epoch(1, {"G01": [1]}))[1]


def test_every_cut_within_an_epoch_gives_its_line():
    for size in range(TEXT.rindex(" 10  7") + 2, len(TEXT) - 1):
        block, notes = parse(TEXT[:size])
        assert block["time"].tolist() == [START]
        assert f"line {len(TEXT[:size].splitlines())}: the file is cut short" in notes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.125", " -0.125", "line 6: the field from column 1"),
        ("20000000.000", "2000x000.000", "line 6: the field from column 17"),
        ("20000000.000", "20000000.000           1.000", "line 6: .*more observations"),
        ("G32", "G05", "line 7: .*twice"),
        ("G32", "G  ", "line 7: .*no satellite"),
        (" 10  7", " 10 13", "line 5: .*no date"),
    ],
)
def test_a_flawed_epoch_is_left_out(old, new, message):
    block, notes = parse(TEXT.replace(old, new, 1))
    assert len(block["time"]) == 1
    assert re.search(message, notes)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.11", "5.00", "RINEX 5.00, but only versions 2 to 4"),
        (" 10  7", " 10 13", "line 5: .*no date"),
        ("END OF", "", "no END OF HEADER"),
    ],
)
def test_faults(read, old, new, message):
    with pytest.raises(DataError, match=message):
        read(TEXT.replace(old, new).encode(), "a.10o")


def test_compact_faults(read, monkeypatch):
    compact = hatanaka.rnx2crx(TEXT.encode())
    (product,) = read(compact[:-3], "a.10d")
    assert product.series["gps"].block["time"].tolist() == [START]
    assert f"cut short at line {len(compact.splitlines())}" in product.notes[0]
    monkeypatch.setitem(sys.modules, "hatanaka", None)
    with pytest.raises(DataError, match=r"goce-dask\[hatanaka\]"):
        read(compact, "a.10d")


@pytest.mark.filterwarnings("ignore")
def test_epochs_that_the_expansion_drops_are_an_error(read):
    compact = hatanaka.rnx2crx(TEXT.encode())
    with pytest.raises(DataError, match=r"cannot be expanded.*skip"):
        read(compact.replace(b"\n&", b"\nx\n&", 1), "a.10d")


@settings(max_examples=200, deadline=None)
@given(st.integers(0, len(TEXT)), st.integers(0, 5), st.text(" \n-.0123469GR\0\xff", max_size=5))
def test_damage_gives_data_or_a_data_error(at, size, new):
    with contextlib.suppress(DataError):
        block, _ = parse(TEXT[:at] + new + TEXT[at + size :])
        assert block["range_ca"].shape == (len(block["time"]), 32)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_real_file_equals_georinex(shared):
    import georinex

    path = shared / "data/grace_l1b/asc/GPS1B_2003-09-14_A_00.rnx"
    block, peer = read_file(path)[0].series["gps"].block, georinex.load(path)
    columns = [int(it[1:]) - 1 for it in peer.sv.values]
    np.testing.assert_array_equal(np.datetime64("1980-01-06") + block["time"].astype("m8[ns]"), peer.time)
    for kind, name in NAMES.items():
        np.testing.assert_array_equal(block[name][:, columns], peer[kind].values.astype(block[name].dtype))


def test_real_day_is_ingested(shared, tmp_path):
    commands.ingest([shared / "data/leo_gps/GRCB2080.10D"], tmp_path / "a.zarr", workers=1)
    gps = open_store(tmp_path / "a.zarr")["gps"]
    assert gps["range_p2"].shape == (8640, 32)
    assert gps["range_p2"].values[0, 10] == 20471037.276
    assert np.nanmax(abs(gps["range_p2"].values - gps["range_p1"].values)) < 100
