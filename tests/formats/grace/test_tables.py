import numpy as np
import pytest

from goce_dask.errors import DataError
from goce_dask.formats.readers import read_file

TDP = "receiver_time,clock [m],clock_err [m]\n2003-09-13T21:00:00,1500,0.03\n2003-09-15T03:00:00,-2.5,0.04\n"
ORBIT = "gps_time,day,xpos,ypos,zpos,xvel,yvel,zvel\n2003-09-14T23:00:00,2003-09-15,6.8e6,1,2,3,7600,4\n"
NUDGE = "obdh_time,nudge [ms]\n2003-09-14T00:02:56,400\n"


def read(tmp_path, text, name="any_2003-09-14_B.csv", encoding="utf-8"):
    (tmp_path / name).write_text(text, encoding)
    ((group, series),) = read_file(tmp_path / name)[0].series.items()
    return group, series.block


@pytest.mark.parametrize("saved", [TDP, "Clocks\n\n" + TDP.replace(",", ";").replace(".", ",").upper()])
def test_clock_solutions(tmp_path, saved):
    group, block = read(tmp_path, saved, encoding="utf-16")
    assert (group, list(block["day"])) == ("b/tdp", [1352, 1352])
    np.testing.assert_allclose([block["clock"], block["clock_err"]], [[1.5, -0.0025], [3e-5, 4e-5]])


def test_orbit_solutions(tmp_path):
    group, block = read(tmp_path, ORBIT)
    assert (group, block["day"][0], block["yvel"][0]) == ("b/gni1a", 1353, 7600)
    assert np.isnan(block["xpos_err"][0])


def test_nudges(tmp_path):
    group, block = read(tmp_path, NUDGE)
    assert (group, block["time"][0], block["nudge"][0]) == ("b/nudge", 747_532_976 * 10**9, 0.4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (NUDGE.replace(" [ms]", ""), "line 2: nudge is beyond"),
        (NUDGE.replace("2003-09-14T00:02:56", "116769776"), "before the launch"),
        (NUDGE.replace(":56", ":56.5"), "whole seconds"),
        (TDP.replace("0.04", "0"), "line 3: clock_err"),
        (TDP.replace("1500", ""), "clock has no finite value"),
        (TDP.replace("09-15", "09-19"), "outside its solution's day"),
        (ORBIT.replace("6.8e6", "6800"), "not in orbit"),
        ("satellite," + NUDGE.replace("\n2", "\nA,2"), "one satellite"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    with pytest.raises(DataError, match=cause):
        read(tmp_path, text)


def test_the_name_must_give_the_satellite(tmp_path):
    with pytest.raises(DataError, match="Name it like TDP_"):
        read(tmp_path, TDP, "clock.csv")
