import datetime as dt

import pytest

from goce_dask.numerics.gpstime import SECOND, instant

EXPECTED = (dt.datetime(2010, 3, 1, 2, 20) - dt.datetime(1980, 1, 6)) // dt.timedelta(seconds=1) * SECOND


@pytest.mark.parametrize("text", ["20100301T022000", " 20100301t022000\n", "GPS=2010-03-01T02:20:00.000000"])
def test_times_as_esa_spells_them(text):
    assert instant(text) == EXPECTED


def test_a_compact_time_keeps_its_fraction():
    assert instant("20100301T022000.000000001") == EXPECTED + 1


@pytest.mark.parametrize("scale", ["UTC", "TAI", "UT1"])
def test_another_time_scale_is_refused_by_name(scale):
    with pytest.raises(ValueError, match=f"is {scale}, not a GPS time"):
        instant(f"{scale}=2010-03-01T02:20:00")


@pytest.mark.parametrize("text", ["20100230T000000", "20100301T022000Z", "99999999T999999", "20100301T02200"])
def test_a_compact_time_that_is_none_is_refused(text):
    with pytest.raises(ValueError, match=r"2010|9999"):
        instant(text)
