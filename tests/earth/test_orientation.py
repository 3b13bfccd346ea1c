import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import astropy_iers_data
import numpy as np
import pytest

from goce_dask import DataError, earth

MAS = np.pi / 648e6
IERS = "MJD;Year;Type;x_pole;y_pole;Type;UT1-UTC;Type;dPsi;dEpsilon;dX;dY"


def table(title, row):
    return "\n".join([title, *(row.format(day=day, mjd=55255 + day) for day in range(1, 7)), ""]).encode()


def c04(titles="dX dY", offsets="-0.0001 0.0002"):
    return table(f"Date MJD x y UT1-UTC LOD {titles}", "2010 3 {day} {mjd} -0.02 0.27 0.06 0.001 " + offsets)


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("eop", data)
        archive.writestr("__MACOSX/._eop", b"\0\5\x16\7")
    return buffer.getvalue()


def compressed(data):
    """A .Z file of nine-bit literals, cleared at the end of each group."""
    groups = ([*data[at : at + 7], 256] for at in range(0, len(data), 7))
    codes = (sum(code << 9 * k for k, code in enumerate(group)) for group in groups)
    return b"\x1f\x9d\x90" + b"".join(group.to_bytes(9, "little") for group in codes)


def read(folder, data):
    (folder / "eop").write_bytes(data)
    return earth.read_earth_orientation(folder / "eop")


FORMS = [
    *(pack(c04()) for pack in (bytes, gzip.compress, bz2.compress, lzma.compress, zipped, compressed)),
    table(IERS, "{mjd};2010;final;-0.02;0.27;final;0.06;prediction;;;-0.1;0.2") + b"55262;2010;;;;;;;;;;\n",
    table(IERS, "{mjd};2010;;-0,02;0,27;;0,06;;;;-0,0001;0,0002"),
    table("MJD,X,Y,UT1-UTC,DPSI,DEPS,DX,DY,DATA_TYPE", "{mjd},-0.02,0.27,0.06,-0.065,-0.009,-1e-4,2e-4,O"),
]


@pytest.mark.parametrize("data", FORMS, ids=range(len(FORMS)))
def test_every_form_gives_the_same_values(tmp_path, data):
    found = read(tmp_path, data)
    expected = [-20 * MAS, 270 * MAS, 0.06 - 15, -0.1 * MAS, 0.2 * MAS]
    np.testing.assert_allclose(found.values, [expected] * 6, rtol=1e-12)
    assert found.observed == found.time[-1]
    random = np.random.default_rng(0)
    for at in random.integers(len(data), size=20):
        for damaged in (data[:at], data[:at] + random.bytes(1) + data[at + 1 :]):
            try:
                assert np.isfinite(read(tmp_path, damaged).values).all()
            except DataError as error:
                assert "eop" in str(error)


def test_predictions_in_csv(tmp_path):
    found = read(tmp_path, FORMS[6].replace(b"55261;2010;final", b"55261;2010;prediction"))
    assert found.observed == found.time[-2]


@pytest.mark.parametrize(
    "data",
    [
        c04("dPsi dEps"),
        c04("", "-0.065 -0.009"),
        table(IERS, "{mjd};2010;final;-0.02;0.27;final;0.06;final;-65;-9;;"),
        table(
            "",
            "10 3 {day} {mjd}.00 I -0.020000 0.000051  0.270000 0.000078  I 0.0600000" + " " * 31 + "-65.000",
        ),
    ],
    ids=range(4),
)
def test_iau_1980_is_refused(tmp_path, data):
    with pytest.raises(DataError, match="IAU 1980"):
        read(tmp_path, data)


def test_the_whole_real_finals_table_is_iau_2000():
    found = earth.read_earth_orientation(astropy_iers_data.IERS_A_FILE)
    with Path(astropy_iers_data.IERS_A_FILE).open() as file:
        assert found.values[0, 3] / MAS == pytest.approx(float(file.readline()[97:106]))
