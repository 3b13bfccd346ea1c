import gzip
import re

import hatanaka
import numpy as np
import pytest

from goce_dask.errors import DataError
from goce_dask.formats.readers import read_file
from tests.formats.gnss.test_gps_products import ionex, labelled
from tests.formats.gnss.test_rinex import NAMES


def text_of(path):
    data = path.read_bytes()
    return (gzip.decompress(data) if path.suffix == ".gz" else data).decode()


def gps_time(*parts):
    date = np.datetime64(
        "{:04}-{:02}-{:02}T{:02}:{:02}:{:02}".format(*(int(float(it)) for it in parts)), "ns"
    )
    return int((date - np.datetime64("1980-01-06")).astype(int))


@pytest.mark.parametrize("name", ["grace_a_gps/graa0800.07o.gz", "leo_gps/GRCB2080.10D"])
def test_real_observations_equal_their_text(shared, name):
    (product,) = read_file(path := shared / "data" / name)
    head, body = hatanaka.decompress(path.read_bytes()).decode().split("END OF HEADER")
    kinds = re.search("(.*)# / TYPES", head)[1].split()[1:]
    block, lines = product.series["gps"].block, body.splitlines()[1:]
    tops = [i for i, line in enumerate(lines) if line[18:19] == "."]
    assert len(tops) == len(block["time"])
    assert not product.notes
    size = -(-len(kinds) // 5)
    for index, top in list(enumerate(tops))[::37]:
        year, *rest = lines[top][:26].split()
        assert block["time"][index] == gps_time("20" + year, *rest)
        for k in range(int(lines[top][29:32])):
            prn = int(lines[top][33 + 3 * k : 35 + 3 * k])
            record = "".join(it.ljust(80) for it in lines[top + 1 + k * size : top + 1 + (k + 1) * size])
            for at, kind in enumerate(kinds):
                expected = float(record[16 * at : 16 * at + 14].strip() or 0)
                assert np.nan_to_num(block[NAMES[kind]][index, prn - 1]) == expected


@pytest.mark.parametrize("name", ["gnss/COD20352.CLK", "grace_a_gps/cod14193.clk.gz"])
def test_real_clocks_equal_their_text(shared, name):
    block = read_file(path := shared / "data" / name)[0].series["gps_clock"].block
    records = [line.split() for line in text_of(path).splitlines() if line.startswith("AS G")]
    assert np.isfinite(block["clock"]).sum() == len(records)
    for words in records[::13]:
        (row,) = np.flatnonzero(block["time"] == gps_time(*words[2:8]))
        assert block["clock"][row, int(words[1][1:]) - 1] == float(words[9])


def test_real_maps_equal_their_text(shared):
    block = read_file(path := shared / "data/gnss/jplg0010.17i.gz")[0].series["ionosphere"].block
    lines = text_of(path).split("END OF HEADER")[1].split("START OF RMS MAP")[0].splitlines()[:-1]
    values = [int(it) for line in lines if not re.search("[A-Z]", line) for it in line.split()]
    np.testing.assert_array_equal(block["tec"], np.reshape(values, (13, 71, 73)) / 10)
    assert block["time"][0] == gps_time(2017, 1, 1, 0, 0, 18)


CLOCKS = labelled(("     3.00           C", "RINEX VERSION / TYPE"), ("", "END OF HEADER")) + "".join(
    f"AS G01  2010 07 27 00 {minute}   .000000  1    {minute}.00000000000E-06\n" for minute in range(50, 61)
)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("00 55", "00 75"),
        ("55.000", "5x.000"),
        ("AS G01  2010 07 27 00 55", "?"),
        ("60.00000000000E-06\n", "6"),
    ],
)
def test_a_flawed_clock_is_left_out(read, old, new):
    (product,) = read(CLOCKS.replace(old, new).encode(), "a.clk")
    block = product.series["gps_clock"].block
    assert len(block["time"]) == 10
    np.testing.assert_allclose(block["clock"][:, 0], (block["time"] - gps_time(2010, 7, 27, 0, 0, 0)) / 6e16)
    assert "left out" in product.notes[0]


def test_maps_with_a_flaw_an_exponent_between_them_or_another_height(read):
    head, mark, body = ionex(90, -90, -180, 180, 90).partition("END OF HEADER\n")
    first = body[: body.index("END OF TEC MAP\n") + 15]
    text = head.replace("     2", "     3", 1) + mark + first.replace("1360", "13x0") + first
    text += (
        labelled(("    -2", "EXPONENT"))
        + first.replace("27     0", "27     2")
        + labelled(("", "END OF FILE"))
    )
    (product,) = read(text.encode(), "a.10i")
    assert product.series["ionosphere"].block["tec"][:, 35, 36].tolist() == [100, 10]
    assert "Flawed maps are left out: 1" in product.notes[0]
    with pytest.raises(DataError, match="height maps"):
        read((text + labelled(("     1", "START OF HEIGHT MAP"))).encode(), "a.10i")
    with pytest.raises(DataError, match="header's grid"):
        read(text.replace("90.0 450.0", "90.0 350.0").encode(), "a.10i")
