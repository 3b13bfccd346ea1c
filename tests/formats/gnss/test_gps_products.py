import gzip
import warnings

import numpy as np
import pytest
from lxml import etree

from goce_dask import DataError, commands, open_store
from goce_dask.chunked.blocks import to_dataset
from goce_dask.chunked.variables import schema
from goce_dask.formats.goce.sst.sst_nom import COVARIANCE, SOLUTION
from goce_dask.formats.readers import read_file
from goce_dask.formats.text.printing import fixed
from goce_dask.numerics.gpstime import SECOND, instant

START = instant("2010-07-27")


def labelled(*rows):
    return "".join(f"{content:60}{label}\n" for content, label in rows)


CLOCKS = labelled(("     2.00           C", "RINEX VERSION / TYPE"), ("", "END OF HEADER")) + (
    "AR ALGO 2010 07 27 00 00  0.000000  4    0.100000000000E-06  0.100000000000E-10\n"
    " 0.100000000000E-12  0.100000000000E-13\n"
    "AS G02  2010 07 27 00 00  0.000000  2    0.271828182846E-03  0.100000000000E-10\n"
    "AS R01  2010 07 27 00 00  0.000000  1    0.500000000000E-03\n"
    "AS G32  2010 07 27 00 00 30.000000  2   -0.314159265359D-04  0.100000000000E-10\n"
)


def ionex(north=87.5, dlat=-2.5, west=-180, east=180, dlon=5):
    """1000 + 4 latitude + |longitude| tenths of TECU; the second map has whole TECU and a hole."""
    longitude = np.arange(west, east + 1, dlon)
    text = labelled(
        ("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE"),
        ("     2", "# OF MAPS IN FILE"),
        ("  6371.0", "BASE RADIUS"),
        ("   450.0 450.0   0.0", "HGT1 / HGT2 / DHGT"),
        (f"  {north:6.1f}{-north:6.1f}{dlat:6.1f}", "LAT1 / LAT2 / DLAT"),
        (f"  {west:6.1f}{east:6.1f}{dlon:6.1f}", "LON1 / LON2 / DLON"),
        ("", "END OF HEADER"),
    )
    for number, hour in ((1, 0), (2, 24)):
        epoch = f"  2010     7    27{hour:6}     0     0"
        text += labelled((f"{number:6}", "START OF TEC MAP"), (epoch, "EPOCH OF CURRENT MAP"))
        text += labelled(("     0", "EXPONENT")) if hour else ""
        for lat in np.arange(north, -north + dlat / 2, dlat):
            text += labelled((f"  {lat:6.1f}{west:6.1f}{east:6.1f}{dlon:6.1f} 450.0", "LAT/LON1/LON2/DLON/H"))
            values = 1000 + int(4 * lat) + abs((longitude + 180) % 360 - 180)
            values[(longitude == 0) & (lat == 0) & (hour > 0)] = 9999
            for at in range(0, len(values), 16):
                text += "".join(f"{it:5}" for it in values[at : at + 16]) + "\n"
        text += labelled((f"{number:6}", "END OF TEC MAP"))
    return text + labelled(("", "END OF FILE"))


def test_clocks(read):
    (product,) = read(gzip.compress(CLOCKS.replace("\n", "\r\n").encode()), "a.clk.gz")
    block = product.series["gps_clock"].block
    assert block["time"].tolist() == [START, START + 30 * SECOND]
    assert block["clock"][[0, 1], [1, 31]].tolist() == [0.271828182846e-3, -0.314159265359e-4]
    assert np.isfinite(block["clock"]).sum() == 2
    assert "R01" in product.notes[0]


def test_every_cut_within_a_clock_record_names_its_line(read):
    for lost in range(2, 80):
        with pytest.raises(DataError, match="line 7"):
            read(CLOCKS[:-lost].encode(), "a.clk")


@pytest.mark.parametrize("grid", [(), (-90, 10, 0, 340, 20)])
def test_ionosphere_maps(tmp_path, grid):
    (tmp_path / "a.10i").write_text(ionex(*grid))
    commands.ingest([tmp_path / "a.10i"], tmp_path / "a.zarr")
    maps = open_store(tmp_path / "a.zarr")["ionosphere"].to_dataset().compute()
    expected = 1000 + 4 * np.arange(87.5, -88, -2.5)[:, None] + abs(np.arange(-180, 181, 5))
    np.testing.assert_allclose(maps.tec[0], expected / 10)
    np.testing.assert_allclose(maps.tec[1, :30], expected[:30])
    assert np.isnan(maps.tec[1].values).sum() == (49 if grid else 1)
    assert maps.time.values.astype("M8[s]").astype(str).tolist() == [
        "2010-07-27T00:00:15",
        "2010-07-28T00:00:15",
    ]
    assert maps.shell_height.values.tolist() == [450e3, 450e3]


def test_a_cut_map_names_its_line(read):
    text = ionex(90, -90, -180, 180, 90)
    for end in range(90, text.rindex("END OF TEC MAP"), 23):
        with pytest.raises(DataError, match=f"line {len(text[:end].splitlines())}: the file is cut short"):
            read(text[:end].encode(), "a.10i")


def test_fixed_point_numbers():
    values = np.append(np.random.default_rng(0).normal(size=500) * 1e6, [0, -0.5, 9999999999.999])
    assert fixed(values, 14, 3).tobytes().decode() == "".join(f"{it:14.3f}" for it in values)


def exported(folder, block, group, format):
    series = to_dataset(block, schema(*block.keys() - {"time"}), {})
    series.to_zarr(folder / "a.zarr", group=group, mode="w", consolidated=False)
    return [
        folder / format / it
        for it in commands.export(folder / "a.zarr", folder / format, format=format).files
    ]


def test_a_positioned_orbit_as_sst_nom_and_sp3(tmp_path, read):
    random, variables = np.random.default_rng(2), schema(*SOLUTION, *COVARIANCE)
    block = {name: random.uniform(1, 9, (6, *it.shape)).astype(it.dtype) for name, it in variables.items()}
    for name, size in {"position": 7e5, "clock_offset": -1e-4, "clock_variance": 1e-17}.items():
        block[name] *= size
    block["position"][2] = block["velocity"][0] = block["velocity_covariance"][0] = np.nan
    block["time"] = START + 123 + 10 * SECOND * np.arange(6)
    (path,) = exported(tmp_path, block, "orbit", "sst-nom")
    found = read_file(path)[0].series["orbit_navigation"].block
    for name, values in block.items():
        near = 1e-6 if name in ("position", "velocity", "gdop", "pdop", "tdop") else 0
        np.testing.assert_allclose(
            found[name], np.delete(values, 2, 0), 0 if near else 1e-10, near, err_msg=name
        )
    tree = etree.parse(path)
    assert float(tree.findtext(".//Row4").split()[3]) == pytest.approx(
        block["clock_variance"][0] * 8.987551787e16
    )
    assert float(tree.findtext(".//Row3").split()[0]) == pytest.approx(block["position_covariance"][0, 4])
    tags = ("Tt_Rx_GPS", "Tt_GPS", "UTC_Corr")
    receiver, gps, utc = (int(tree.findtext(f".//SST_TCT_1i/{it}").replace(".", "")) for it in tags)
    assert (receiver - gps, gps, gps - utc) == (
        round(block["clock_offset"][0] * 1e9),
        START + 123,
        15 * SECOND,
    )
    assert tree.findtext(".//Missing_Line") == "1"
    cut = path.read_bytes()[:-100]
    with pytest.raises(DataError, match=r"line \d+: the XML is cut short"):
        read(cut)
    angle, turn = np.outer([1.078e-3, -7.292e-5], 10 * np.arange(6))
    position = 7e6 * np.stack([np.cos(angle) * np.cos(turn), np.cos(angle) * np.sin(turn), np.sin(angle)], 1)
    block = {"time": block["time"], "position": position, "clock_offset": block["clock_offset"]}
    (path,) = exported(tmp_path, block, "orbit", "sp3")
    np.testing.assert_allclose(
        read_file(path)[0].series["orbit"].block["clock"], block["clock_offset"], 0, 1e-12
    )


def test_sst_rin_is_read_back_and_by_georinex(tmp_path):
    codes = {
        "phase_l1": "L1",
        "phase_l2": "L2",
        "range_ca": "C1",
        "range_p1": "P1",
        "range_p2": "P2",
        "phase_ca": "LA",
    }
    random = np.random.default_rng(3)
    block = {name: random.uniform(-1e8, 1e8, (3, 32)).round(3) for name in codes}
    for values in block.values():
        values[:, 14:] = values[1, 3:] = np.nan
    block["range_p2"][0, 1] = np.nan
    block["lost_lock"] = np.zeros((3, 32), "u1")
    block["lost_lock"][2, :3] = 1, 2, 4
    block["time"] = START + 10 * SECOND * np.arange(3)
    data, header = exported(tmp_path, block, "gps", "sst-rin")
    assert etree.parse(header).findtext(".//File_Type") == "SST_RIN_1b"
    found = read_file(data)[0].series["gps"].block
    for name, values in block.items():
        np.testing.assert_array_equal(found[name], values, err_msg=name)
    with warnings.catch_warnings(action="ignore"):
        peer = pytest.importorskip("georinex").load(data, useindicators=True)
    for name, code in codes.items():
        np.testing.assert_array_equal(peer[code], block[name][:, :14])
    assert peer["L2lli"][2, 2] == 1
