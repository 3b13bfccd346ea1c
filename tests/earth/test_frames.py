from pathlib import Path

import astropy_iers_data
import dask.array as da
import erfa
import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import BarycentricInterpolator
from scipy.spatial.transform import Rotation

from goce_dask import DataError, DataWarning, earth
from goce_dask.earth.timescales import julian_date
from goce_dask.numerics import lagrange
from goce_dask.orbit import interpolate_orbit


def at(*texts):
    return np.array(texts, "datetime64[ns]")


def test_time_scales():
    gps = at("2009-11-01T00:00:00", "2012-11-16T00:00:00", "2017-01-01T00:00:17.5", "2017-01-01T00:00:18")
    utc = at("2009-10-31T23:59:45", "2012-11-15T23:59:44", "2016-12-31T23:59:59.5", "2017-01-01T00:00:00")
    np.testing.assert_array_equal(earth.gps_to_utc(gps), utc)
    np.testing.assert_array_equal(earth.utc_to_gps(utc[[0, 1, 3]]), gps[[0, 1, 3]])
    assert earth.gps_to_tt("2000-01-01T11:59:08.816") == at("2000-01-01T12:00")[0]
    assert sum(julian_date("2000-01-01T12:00")) == 2451545.0
    # IERS Bulletin B: UT1 - UTC was -0.4078 s on the last day of 2016 and 0.5913 s a day later.
    days = at("2016-12-31", "2017-01-01")
    offsets = (earth.gps_to_ut1(earth.utc_to_gps(days)) - days) / np.timedelta64(1, "s")
    np.testing.assert_allclose(offsets, [-0.4078, 0.5913], atol=1e-4)


def test_interpolated_rotation_equals_erfa_at_each_epoch(no_compute):
    time = at("2003-01-01")[0] + np.random.default_rng(0).integers(0, 6 * 10**17, 50)
    pole_x, pole_y, _, offset_x, offset_y = earth.read_earth_orientation().at(time).T
    tt, ut1 = julian_date(earth.gps_to_tt(time)), julian_date(earth.gps_to_ut1(time))
    x, y = erfa.xy06(*tt)
    direct = erfa.c2txy(*tt, *ut1, x + offset_x, y + offset_y, pole_x, pole_y)
    found = earth.celestial_to_terrestrial(time)
    np.testing.assert_allclose(found, direct, rtol=0, atol=2e-11)
    with no_compute():
        lazy = earth.celestial_to_terrestrial(da.from_array(time, 7))
    np.testing.assert_array_equal(lazy.compute(), found)


def test_the_real_celestial_orbit_maps_to_the_terrestrial_one(shared):
    celestial, terrestrial = (
        np.loadtxt(shared / f"data/orbits/GRACE-C_59412_orbit_{frame}.orb", skiprows=29)
        for frame in ("crf", "trf")
    )
    seconds = (celestial[:, 0] - 59412) * 86400 + celestial[:, 1]
    time = earth.tt_to_gps(at("2021-07-17")[0] + np.round(seconds * 1e9).astype(np.int64))
    position, velocity = earth.state_to_terrestrial(time, celestial[:, 2:5], celestial[:, 5:8])
    error = np.sqrt(((position - terrestrial[:, 2:5]) ** 2).sum(axis=1).mean())
    print(f"{error * 1e3:.1f} mm RMS")
    assert error < 0.02
    assert np.abs(velocity - terrestrial[:, 5:8]).max() < 1e-4
    back = earth.state_to_celestial(time, position, velocity)
    np.testing.assert_allclose(np.hstack(back), celestial[:, 2:8], rtol=0, atol=1e-6)


def test_outside_the_tables_is_said():
    table = earth.read_earth_orientation()
    with pytest.raises(DataError, match="2150-01-01T00:00:00 is outside the packaged IERS table"):
        earth.celestial_to_terrestrial(at("2010-01-01", "2150-01-01"))
    with pytest.warns(DataWarning, match="only predictions"):
        earth.celestial_to_terrestrial(table.time[-3:])


def test_a_users_table_in_each_layout(tmp_path):
    def lines(path, start):
        return [line for line in Path(path).read_text().splitlines() if line.startswith(start)]

    modern = lines(astropy_iers_data.IERS_B_FILE, "2010   3")
    older = [" ".join([*w[:3], w[4][:5], *w[5:8], "0.001", *w[8:10]]) for w in map(str.split, modern)]
    time = at("2010-03-10T05:00")
    for rows, tolerance in (
        (modern, 1e-15),
        (older, 1e-15),
        (lines(astropy_iers_data.IERS_A_FILE, "10 3"), 5e-9),
    ):
        (tmp_path / "eop").write_text("A title\r\n\r\n" + "\r\n".join(rows), "utf-16")
        found = earth.celestial_to_terrestrial(time, earth.read_earth_orientation(tmp_path / "eop"))
        np.testing.assert_allclose(found, earth.celestial_to_terrestrial(time), rtol=0, atol=tolerance)
    for rows, words in (
        ([*modern[:5], modern[5][:40]], "line 6"),
        (modern[::-1], "out of order"),
        ([], "not an IERS"),
    ):
        (tmp_path / "eop").write_text("\n".join(rows))
        with pytest.raises(DataError, match=words):
            earth.read_earth_orientation(tmp_path / "eop")


def test_local_frames():
    north = earth.terrestrial_to_local_north(np.array([[7e6, 0, 0], [0, 0, 7e6]]))
    np.testing.assert_allclose(
        north, [[[0, 0, 1], [0, -1, 0], [1, 0, 0]], [[-1, 0, 0], [0, -1, 0], [0, 0, 1]]]
    )
    position, velocity = np.array([7e6, 0, 0]), np.array([30.0, 40, 0])
    np.testing.assert_allclose(earth.to_orbital(position, velocity), [[0, 1, 0], [0, 0, 1], [1, 0, 0]])
    along = earth.to_orbital(position, velocity, along_velocity=True)
    np.testing.assert_allclose(along, [[0.6, 0.8, 0], [0, 0, 1], [0.8, -0.6, 0]])


def test_tensor_rotation_and_the_gradiometer_frame():
    turns, tensor = Rotation.random(9, rng=0), np.random.default_rng(0).normal(size=(9, 6))
    time = at("2010-03-01")[0] + np.arange(9) * 10**12
    matrices = earth.terrestrial_to_gradiometer(time, turns.as_quat(scalar_first=True))
    np.testing.assert_allclose(
        matrices @ earth.celestial_to_terrestrial(time), turns.inv().as_matrix(), atol=1e-12
    )
    full = matrices @ tensor[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]] @ matrices.transpose(0, 2, 1)
    np.testing.assert_allclose(
        earth.rotate_tensor(tensor, matrices), full[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    )


@pytest.mark.parametrize("points", [2, 3, 8])
def test_lagrange_equals_scipy(points):
    rng = np.random.default_rng(points)
    time, values = np.cumsum(rng.integers(10**9, 2 * 10**9, points)), rng.normal(size=(points, 2))
    wanted = np.concatenate([rng.integers(time[0], time[-1], 9), time])
    polynomial = BarycentricInterpolator(time * 1e-9, values)
    np.testing.assert_allclose(lagrange.interpolate(time, values, wanted, points), polynomial(wanted * 1e-9))
    slopes = lagrange.interpolate(time, values, wanted, points, derivative=True)
    np.testing.assert_allclose(slopes, polynomial.derivative(wanted * 1e-9), atol=1e-10)


@pytest.mark.parametrize(("chunk_size", "with_velocity"), [(100, True), (100, False), (10**6, False)])
def test_orbit_interpolation_knows_gaps(chunk_size, with_velocity):
    def circle(seconds):
        angle = 1.2e-3 * seconds[:, None] - [0, np.pi / 2, 1]
        return 6.6e6 * np.cos(angle), -6.6e6 * 1.2e-3 * np.sin(angle)

    start = at("2010-03-01")[0]
    seconds = np.delete(np.arange(0, 9000, 10), [50, *range(300, 320), *range(323, 340)])
    position, velocity = circle(seconds)
    position[600] = np.nan
    data = {"position": position, "velocity": velocity} if with_velocity else {"position": position}
    orbit = xr.Dataset({k: (("time", "axis"), v) for k, v in data.items()}, {"time": start + seconds * 10**9})
    wanted = np.arange(-10.5, 9100, 3.0)
    found = interpolate_orbit(orbit, start + (wanted * 1e9).astype(np.int64), chunk_size=chunk_size).compute()
    known = ((wanted >= 0) & (wanted <= 2990)) | ((wanted >= 3400) & (wanted <= 8990))
    for name, true, tolerance in zip(("position", "velocity"), circle(wanted), (1e-6, 1e-7), strict=True):
        np.testing.assert_allclose(
            found[name], np.where(known[:, None], true, np.nan), rtol=0, atol=tolerance
        )
