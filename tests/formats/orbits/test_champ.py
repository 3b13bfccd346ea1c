import numpy as np
import pytest

from goce_dask import DataError
from goce_dask.formats.readers import read_file
from goce_dask.numerics.gpstime import to_datetime

ACCELEROMETER = """\
+acl_k0       0.1000000000    0.2000000000    0.3000000000
+acl_k1       1.0000000000    2.0000000000    3.0000000000
tim 2003 02 01 04 05  6.5000000
acl       1.0000000000  2.0000000000  3.0000000000
aca     ******************************************
att       0.6000000000  0.0000000000  0.0000000000  0.8000000000
acc  1 0  0.0100000000  0.0200000000  0.0300000000
acc  2 1  5.0000000000  5.0000000000  5.0000000000
tim 2003 02 01 04 05 16.5000000
acl       0.1000000000  0.2000000000  1.3000000000
%eof
"""
ORBIT = """\
DSIDP CH-OG-3-RSO
ORBIT
    15   51184000  6800000001    -1000002        3003    10000000-76000000000    20000000 more
"""


def read(tmp_path, text):
    (tmp_path / "a.dat").write_text(text)
    return read_file(tmp_path / "a.dat")[0]


def test_accelerations_are_calibrated_and_in_body_axes(tmp_path):
    product = read(tmp_path, ACCELEROMETER)
    block = product.series["accelerometer"].block
    assert not product.notes
    assert to_datetime(block["time"])[0] == np.datetime64("2003-02-01T04:05:06.5")
    np.testing.assert_allclose(block["acceleration"], [[3.64e-3, -8.19e-3, -0.91e-3], [0, -3e-3, 0]])
    np.testing.assert_equal(block["attitude"], [[0.8, 0.6, 0, 0], [np.nan] * 4])


def test_an_orbit_is_in_gps_time_and_metres(tmp_path):
    block = read(tmp_path, ORBIT).series["orbit"].block
    assert to_datetime(block["time"])[0] == np.datetime64("2000-01-03T00:00:00")
    assert block["position"].tolist() == [[6800000.001, -1000.002, 3.003]]
    assert block["velocity"].tolist() == [[1, -7600, 2]]


@pytest.mark.parametrize(("text", "line"), [(ACCELEROMETER[:-10], 10), (ORBIT[:-10], 3)])
def test_a_cut_line_is_named(tmp_path, text, line):
    with pytest.raises(DataError, match=f"line {line}: it is cut short"):
        read(tmp_path, text)
