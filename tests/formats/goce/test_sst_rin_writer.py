import numpy as np

from goce_dask.formats.goce.sst.sst_rin_writer import _rinex
from goce_dask.formats.readers import read_file
from goce_dask.numerics.gpstime import SECOND, instant


def test_an_unknown_channel_is_written_blank(tmp_path):
    ranges, channel = np.full((1, 32), np.nan), np.full((1, 32), 255, np.uint8)
    ranges[0, :3], channel[0, :2] = 2e7, (0, 7)
    block = {"time": np.array([instant("2010-07-27")]), "range_ca": ranges, "channel": channel}
    data = _rinex("gps", SECOND, block)
    assert [line[16:30].strip() for line in data.splitlines()[-3:]] == [b"0.000", b"7.000", b""]
    (path := tmp_path / "goce2080.10o").write_bytes(data)
    (product,) = read_file(path)
    np.testing.assert_array_equal(product.series["gps"].block["channel"], channel)
