import numpy as np
import pytest

from goce_dask import DataError
from goce_dask.formats.csv_writer import _render
from goce_dask.formats.readers import read_file

NOON = (np.datetime64("2010-07-27T12:00:00.5", "ns") - np.datetime64("1980-01-06")).astype(int)
HEADER = "date,time,x [km],y [km],z [km],vx [dm/s],vy [dm/s],vz [dm/s]"
ROW = "27/7/2010,12:00:00.5,7000,1,-2,10,75000,-30"


def read(tmp_path, text):
    (tmp_path / "a.csv").write_text(text + "\n", "utf-8")
    return read_file(tmp_path / "a.csv")[0].series


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}\n{ROW}",
        f"Time;X_km;Y_km;Z_km;VX_km_s;VY_km_s;VZ_km_s\n{NOON // 10**9},5;7000;1;-2;0,001;7,5;-0,003",
        "An orbit\n# epoch x y z vx vy vz\n2010-07-27T12:00:00.5 7e6 1000 -2000 1 7500 -3",
        "date,t,x,y,z,vx,vy,vz\n,s,km,km,km,m s-1,m s-1,m s-1\n2010-07-27,43200.5,7000,1,-2,1,7500,-3",
    ],
)
def test_spellings_give_one_orbit(tmp_path, text):
    block = read(tmp_path, text)["orbit"].block
    assert block["time"].tolist() == [NOON]
    np.testing.assert_allclose(
        np.hstack([block["position"], block["velocity"]]), [[7e6, 1e3, -2e3, 1, 7500, -3]]
    )


def test_sigmas_make_it_kinematic(tmp_path):
    series = read(tmp_path, "t,x,y,z,sx_cm,sy_cm,sz_cm\n964267200,7e6,0,0,1,2,3")["orbit_kinematic"]
    np.testing.assert_allclose(series.block["position_covariance"], [[1e-4, 4e-4, 9e-4, 0, 0, 0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER.replace(' [km]', '')}\n{ROW}", "line 2.*7000 m.*units"),
        (f"{HEADER.replace(' [dm/s]', '')}\n{ROW}", "line 2.*75000 m/s.*units"),
        (f"{HEADER.replace('y [km]', 'y')}\n{ROW}", "only some"),
        (f"{HEADER.replace('time', 'time (UTC)')}\n{ROW}", "UTC"),
        (f"{HEADER.replace('vz', 'w')}\n{ROW}", "no column vz"),
        (f"{HEADER}\n{ROW.replace('12:', '25:')}", "time of day"),
        ("t,x,y,z,sx,sy,sz\n964267200,7e6,0,0,1,-2,3", "negative"),
        (HEADER, "no positions"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, text)


def test_an_export_reads_back_exactly(tmp_path):
    rng = np.random.default_rng(0)
    block = {"time": NOON + np.arange(5) * (10**12 + 1), "position": rng.normal(4e6, 1e4, (5, 3))}
    block["velocity"] = rng.normal(4400, 10, (5, 3))
    header = b"gps_time,position_x,position_y,position_z,velocity_x,velocity_y,velocity_z\n"
    np.testing.assert_equal(read(tmp_path, _render(header, block).decode())["orbit"].block, block)


def test_a_real_orbit_reads_with_the_header_that_the_message_gives(tmp_path, shared):
    path = shared / "data/leo_gps/grcb_truth.csv"
    with pytest.raises(DataError, match="no header") as error:
        read_file(path)
    assert str(error.value).endswith(HEADER)
    block = read(tmp_path, f"{HEADER}\n{path.read_text()}")["orbit"].block
    assert set(np.diff(block["time"])) == {10**10}
    np.testing.assert_allclose(
        np.gradient(block["position"], 10, axis=0)[1:-1], block["velocity"][1:-1], atol=0.2
    )
