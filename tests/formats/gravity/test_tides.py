import gzip
import tarfile

import numpy as np
import pytest

from goce_dask import DataError, GravityModel, earth, read_tides
from goce_dask.earth.tides.bodies import doodson_arguments
from goce_dask.earth.timescales import nanoseconds

POINT = [4e6, 3e6, 4.5e6]
FES = "Coefficients (unit = 10^-11)\nDoodson Darw l m C+ S+ C- S-\n255.555 M2 2 2 -39.0 46.0 9.0 5.0\n"


def only(**settings):
    return read_tides({"tides": {"sun_and_moon": False, "solid_earth": False, "pole": False, **settings}})


def sectorial(c22, s22):
    return GravityModel(np.diag([0, 0, c22]), np.diag([0, 0, s22])).potential(POINT)


def aod1b(day):
    """C22 is 1e-10 times the hours since the month began, and S22 is minus twice that."""
    lines = ["PRODUCER AGENCY               : GFZ", "NUMBER OF DATA SETS           : 8", "END OF HEADER"]
    for hour in range(0, 24, 6):
        for kind, value in (("atm", 1.0), ("glo", (24 * (day - 1) + hour) * 1e-10)):
            lines.append(
                f"DATA SET 01:     10 COEFFICIENTS FOR 2010-03-{day:02} {hour:02}:00:00 OF TYPE {kind}"
            )
            for n, m in zip(*np.tril_indices(4), strict=True):
                c = value * (n == m)
                lines.append(f"{n:3} {m:3} {c:15.8E} {-2 * c:15.8E}")
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("saved", [FES, FES.upper().replace("\n", "\r\n\r\n"), FES.replace(" ", ";")])
def test_an_ocean_wave(tmp_path, saved):
    (tmp_path / "fes").write_bytes(saved.encode("utf-16"))
    time = nanoseconds(["2010-03-01T03:10"])
    angle = 2 * doodson_arguments(time, earth.read_earth_orientation())[0, 0]
    cos, sin = np.cos(angle) * 1e-11, np.sin(angle) * 1e-11
    expected = sectorial((-39 + 9) * cos + (46 + 5) * sin, (46 - 5) * cos - (-39 - 9) * sin)
    assert only(ocean_file=tmp_path / "fes").potential(time, POINT)[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FES[:-9], "line 3"),
        (FES.replace("46.0", "nan"), "line 3"),
        (FES + FES.splitlines()[-1], "line 4 repeats"),
        (FES.replace("unit", ""), "no header"),
    ],
)
def test_bad_ocean_files(tmp_path, content, message):
    (tmp_path / "fes").write_text(content)
    with pytest.raises(DataError, match=message):
        only(ocean_file=tmp_path / "fes")


def test_dealiasing_across_packed_files(tmp_path):
    for day in (1, 2, 4):
        (tmp_path / f"{day}.asc.gz").write_bytes(gzip.compress(aod1b(day).encode()))
    with tarfile.open(tmp_path / "month.tgz", "w:gz") as archive:
        for day in (4, 2, 1):
            archive.add(tmp_path / f"{day}.asc.gz", f"{day}.asc.gz")
    tides = only(dealiasing_files=tmp_path / "*.asc.gz", dealiasing_max_degree=2)
    assert tides.digest == only(dealiasing_files=[tmp_path / "month.tgz"], dealiasing_max_degree=2).digest
    assert tides.digest != only(dealiasing_files=[tmp_path / "month.tgz"]).digest
    hours = np.array([22, 0, 42, 72, 90, 1])
    time = np.datetime64("2010-03-01T00") + hours
    assert tides.potential(time, POINT) == pytest.approx(hours * sectorial(1e-10, -2e-10))
    for when, message in (("02-28", "outside"), ("03-03", "in a gap"), ("03-04T18:01", "outside")):
        with pytest.raises(DataError, match=message):
            tides.potential(f"2010-{when}", POINT)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (aod1b(2)[:-80], "9 of 10|8 of 10"),
        (aod1b(2)[:1500], "of 8 data sets"),
        (aod1b(2).replace("E-09", "X-09"), "is not degree"),
        (aod1b(1).replace("E-09", "E-08"), "one release"),
        (FES, "not an AOD1B"),
    ],
    ids=range(5),
)
def test_bad_dealiasing_files(tmp_path, content, message):
    (tmp_path / "a").write_text(aod1b(1))
    (tmp_path / "b").write_text(content)
    with pytest.raises(DataError, match=message):
        only(dealiasing_files=tmp_path / "*")


def test_a_pattern_must_match(tmp_path):
    with pytest.raises(DataError, match="No file matches"):
        only(dealiasing_files=tmp_path / "*.asc")


def test_the_ocean_header_orders_the_columns(tmp_path):
    (tmp_path / "a").write_text(FES)
    (tmp_path / "b").write_text(FES.replace("S+ C-", "C- S+").replace("46.0 9.0", "9.0 46.0"))
    a, b = (only(ocean_file=tmp_path / name).potential("2010-03-01", POINT) for name in "ab")
    assert a == b != 0
    (tmp_path / "a").write_text("Unnormalized " + FES)
    with pytest.raises(DataError, match="not normalised"):
        only(ocean_file=tmp_path / "a")


def test_the_dealiasing_header_is_applied(tmp_path):
    (path := tmp_path / "a").write_text(f"CONSTANT A [M]   : {6378136.3 * 1.005:.14E}\n" + aod1b(1))
    found = only(dealiasing_files=path, dealiasing_max_degree=2).potential("2010-03-01T06:00", POINT)
    assert found == pytest.approx(1.005**2 * sectorial(6e-10, -12e-10))
    path.write_text("COEFF. NORMALIZED (YES/NO)    : NO\n" + aod1b(1))
    with pytest.raises(DataError, match="not normalised"):
        only(dealiasing_files=path)
