import gzip

import numpy as np
import pytest

from goce_dask import commands, lzw
from goce_dask.chunked.store import open_store
from goce_dask.errors import DataError
from goce_dask.formats.readers import read_file

TEXT = """#dV2016 12 31 23 59 50.00000000       2 u     IGS14 FIT TEST
%c L  cc GPS ccc
/* Reduced-dynamic
*  2016 12 31 23 59 50.00000000
PL47 -5073.6464541  1584.2588372  3910.3423993     12.500000
VL47-39161.1321151-27845.9611472-61951.7349993 999999.999999
*  2017  1  1  0  0  0.00000000
PL47      0.000000      0.000000      0.000000 999999.999999
EOF
"""
START = (1929 * 604800 + 604790) * 10**9


@pytest.mark.parametrize(
    "save", [str.encode, lambda t: t.encode("utf-16"), lambda t: gzip.compress(t.encode())]
)
def test_values_are_cut_by_column(read, save):
    (product,) = read(save(TEXT), "a.sp3")
    block = product.series["orbit"].block
    assert not product.notes
    np.testing.assert_allclose(
        block["position"], [[-5073646.4541, 1584258.8372, 3910342.3993], [np.nan] * 3], 1e-15
    )
    np.testing.assert_allclose(block["velocity"][0], [-3916.11321151, -2784.59611472, -6195.17349993], 1e-15)
    np.testing.assert_allclose(block["clock"], [12.5e-6, np.nan])


@pytest.mark.parametrize(
    ("system", "seconds"), [("ccc", [0, 10]), ("TAI", [-19, -9]), ("BDT", [14, 24]), ("UTC", [17, 28])]
)
def test_time_systems(read, system, seconds):
    (product,) = read(TEXT.replace("GPS", system).encode(), "a.sp3")
    assert product.series["orbit"].block["time"].tolist() == [START + it * 10**9 for it in seconds]


def test_version_a_and_kinematic(read):
    text = TEXT.replace("#d", "#a").replace("L47", "  9").replace("Reduced-dynamic", "Kinematic")
    assert list(read(text.encode(), "a.sp3")[0].series) == ["orbit_kinematic"]


def test_every_cut_line_is_an_error(read):
    start = TEXT.index("VL47")
    for size in range(1, 60):
        with pytest.raises(DataError, match="line 6"):
            read(TEXT[: start + size].encode(), "a.sp3")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("IGS14", "TEME ", "Earth-fixed"),
        ("2017  1  1", "2017  2 30", "line 7"),
        ("1584.", "15x4.", "line 5"),
        ("VL47", "PL47", "twice"),
    ],
)
def test_faults(read, old, new, cause):
    with pytest.raises(DataError, match=cause):
        read(TEXT.replace(old, new).encode(), "a.sp3")


def test_compress(read):
    codes = sum(code << 9 * i for i, code in enumerate([97, 257, 258]))
    assert lzw.expand(b"\x1f\x9d\x90" + codes.to_bytes(4, "little"), "", 99) == b"a" * 6
    data = TEXT.encode()
    groups = [[*data[at : at + 7], 256] for at in range(0, len(data), 7)]
    packed = b"".join(sum(c << 9 * i for i, c in enumerate(it)).to_bytes(9, "little") for it in groups[:-1])
    packed += sum(c << 9 * i for i, c in enumerate(groups[-1])).to_bytes(9, "little")
    assert read(b"\x1f\x9d\x90" + packed, "a.sp3.Z")[0].series["orbit"].block["time"][0] == START


def test_real_gnss_orbits(shared):
    (product,) = read_file(shared / "data/leo_gps/COD15941.EPH")
    block = product.series["gps_orbit"].block
    assert block["time"][0] == (1594 * 604800 + 86400) * 10**9
    assert block["position"].shape == (96, 32, 3)
    np.testing.assert_allclose(block["position"][0, 1], [-13618171.282, -19467702.881, -12343460.458], 1e-15)
    assert block["clock"][0, 0] == pytest.approx(-145.026775e-6)
    assert "R24" in product.notes[0]


def test_real_goce_orbit_is_written_as_it_was(shared, tmp_path):
    (path,) = (shared / "data/goce").glob("*.IDF")
    assert len(read_file(path)[0].notes) == 2
    with pytest.warns(UserWarning, match="EOF|announces"):
        commands.ingest(path, tmp_path / "s")
    (name,) = commands.export(tmp_path / "s", tmp_path / "out", format="sp3").files
    ours, theirs = (tmp_path / "out" / name).read_text().replace("L01", "L15"), path.read_text()
    assert ours.splitlines()[1:14] == theirs.splitlines()[1:14]
    assert ours.splitlines()[22:-1] == theirs.splitlines()[22:]


def test_round_trip_over_midnight(tmp_path):
    (tmp_path / "a.sp3").write_text(TEXT.replace("Reduced-dynamic", "Kinematic"))
    commands.ingest(tmp_path / "a.sp3", tmp_path / "a")
    assert len(commands.export(tmp_path / "a", tmp_path / "out", format="sp3").files) == 2
    commands.ingest(tmp_path / "out", tmp_path / "b")
    first, second = (open_store(tmp_path / it)["orbit_kinematic"] for it in "ab")
    np.testing.assert_array_equal(first["time"], second["time"])
    for name, digit in {"position": 1e-3, "velocity": 1e-7, "clock": 1e-12}.items():
        np.testing.assert_allclose(first[name], second[name], rtol=0, atol=digit / 2)
