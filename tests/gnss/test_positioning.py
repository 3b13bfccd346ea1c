import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

from goce_dask import Config, DataError, DataWarning, commands, gnss, load_config, open_store
from goce_dask.cli import main
from goce_dask.gnss import PositionFlag, ionosphere

C, GM, SPIN = 299792458.0, 3.986004415e14, 7.2921151467e-5
START = np.datetime64("2010-07-27T03:00", "ns")
OFFSET, RAW = -7e-3, {"gps": {"edit": False}}
SECONDS = np.arange(0, 300, 10.0)


def turn(vector, angle):
    x, y, z = vector
    return np.array([x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle), z])


def kepler(t, a, e, tilt, node, phase):
    """The inertial position, and the relativistic clock term in its textbook form."""
    anomaly = mean = phase + np.sqrt(GM / a**3) * t
    for _ in range(9):
        anomaly = mean + e * np.sin(anomaly)
    x, y = a * (np.cos(anomaly) - e), a * np.sqrt(1 - e * e) * np.sin(anomaly)
    return turn([x, y * np.cos(tilt), y * np.sin(tilt)], node), -4.442807633e-10 * e * a**0.5 * np.sin(
        anomaly
    )


def sender(t, prn):
    return kepler(t, 26.56e6, 0.01, 0.96, prn % 6 * np.pi / 3, prn * 1.1)


def receiver(t):
    return kepler(t, 6.65e6, 0.001, 1.68, 0.3, 0.2)[0]


def fixed(t):
    return turn(receiver(t), -SPIN * t)


def stamps(seconds):
    return {"time": START + (seconds * 1e9).astype("m8[ns]")}


@pytest.fixture(scope="module")
def flight():
    """Light time solved in the inertial frame."""
    ranges, clocks = np.full((len(SECONDS), 32), np.nan), np.linspace(-3e-4, 3e-4, 32)
    for row, t in enumerate(SECONDS - OFFSET):
        here = receiver(t)
        for prn in range(32):
            if (sender(t, prn)[0] - here) @ here > 0:
                lag = brentq(
                    lambda d, t=t, p=prn, r=here: np.linalg.norm(sender(t - d, p)[0] - r) - C * d,
                    0,
                    1,
                    xtol=1e-14,
                )
                ranges[row, prn] = C * (lag + OFFSET - clocks[prn] - sender(t - lag, prn)[1])
    nodes, delay = np.arange(-7200, 7201, 900.0), np.linspace(1, 9, 32)
    track = [[turn(sender(t, prn)[0], -SPIN * t) for prn in range(32)] for t in nodes]
    both = ("time", "prn")
    gps = {"range_p1": (both, ranges + delay), "range_p2": (both, ranges + delay * (77 / 60) ** 2)}
    orbit = {"position": ((*both, "axis"), track), "clock": (both, np.tile(clocks, (len(nodes), 1)))}
    return {"gps": xr.Dataset(gps, stamps(SECONDS)), "gps_orbit": xr.Dataset(orbit, stamps(nodes))}


def errors(orbit):
    return orbit["position"].values - [fixed(t) for t in SECONDS]


def test_exact_ranges_give_the_state_and_the_time(flight):
    orbit = gnss.position(flight, RAW).compute()
    assert abs(errors(orbit)).max() < 0.02  # the simulation has no Shapiro delay
    assert (
        abs(orbit["velocity"].values - [(fixed(t + 0.01) - fixed(t - 0.01)) * 50 for t in SECONDS]).max()
        < 0.01
    )
    assert not orbit["flags"].any()
    np.testing.assert_allclose(orbit["clock_offset"], OFFSET, atol=2e-10, rtol=0)
    table = gnss.time_correlation(orbit).compute()
    tags = (orbit["time"].values - np.datetime64("1980-01-06")).astype(np.int64)
    assert (table["gps_time"].values - tags == 7_000_000).all()
    assert (table["utc_offset"] == 15).all()


def test_dops_and_covariance_match_numpy(flight):
    orbit = gnss.position(
        flight, {"gps": {"edit": False, "elevation_weights": False, "range_sigma": 2}}
    ).compute()
    seen = np.flatnonzero(np.isfinite(flight["gps"]["range_p1"].values[0]))
    sight = np.array([receiver(0) - sender(0, prn)[0] for prn in seen])
    design = np.column_stack([sight / np.linalg.norm(sight, axis=1)[:, None], np.ones(len(seen))])
    q, first = np.linalg.inv(design.T @ design), orbit.isel(time=0)
    found = [first[name] ** 2 for name in ("gdop", "pdop", "tdop")]
    np.testing.assert_allclose(found, [q.trace(), q[:3, :3].trace(), q[3, 3]], rtol=1e-3)
    np.testing.assert_allclose(
        first["position_covariance"], 4 * q[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], atol=2e-3
    )
    np.testing.assert_allclose(first["position_clock_covariance"] * C, 4 * q[:3, 3], atol=2e-3)


@pytest.mark.parametrize("fault", [40.0, 3e5])
def test_faults_are_excluded_and_too_few_satellites_flagged(flight, fault):
    gps = flight["gps"].copy(deep=True)
    for values in gps["range_p1"].values, gps["range_p2"].values:
        values[5, np.flatnonzero(np.isfinite(values[5]))[0]] += fault
        values[9, np.flatnonzero(np.isfinite(values[9]))[3:]] = np.nan
    orbit = gnss.position(flight | {"gps": gps}, RAW).compute()
    assert orbit["flags"][5] == PositionFlag.SATELLITE_EXCLUDED.value
    assert orbit["flags"][9] == (PositionFlag.TOO_FEW_SATELLITES | PositionFlag.NOT_PROCESSED).value
    assert np.isnan(errors(orbit)[9]).all()
    assert abs(np.delete(errors(orbit), 9, 0)).max() < 0.03


def test_rinex_clocks_come_before_those_of_the_orbits(flight):
    orbit = gnss.position(flight | {"gps_clock": flight["gps_orbit"][["clock"]] + 1e-6}, RAW)
    np.testing.assert_allclose(orbit["clock_offset"], OFFSET + 1e-6, atol=2e-10, rtol=0)


def test_maps_give_the_overhead_part_of_a_chapman_layer():
    tec = np.broadcast_to(20 + 0.1 * np.arange(-180, 181, 5.0), (2, 71, 73))
    maps = {"time": np.array([0, 7200 * 10**9]), "tec": tec, "shell_height": np.full(2, 450e3)}
    here = np.array([[0, 6371e3 + 400e3, 0]] * 2)
    found = ionosphere.delay(np.array([1800, 7201]) * 10**9, here, 4 * here, maps, Config().gps)
    z = np.arange(-10, 30, 1e-3) + 5e-4
    density = np.exp(1 - z - np.exp(-z))
    assert found[0] == pytest.approx(0.16237 * 29 * density[z > -0.5].sum() / density.sum(), rel=1e-3)
    assert np.isnan(found[1])


def test_one_frequency_uses_maps_or_is_flagged(flight):
    tree = flight | {"gps": flight["gps"][["range_p1"]]}
    plain = gnss.position(tree, RAW).compute()
    assert (plain["flags"] == PositionFlag.IONOSPHERE_UNCORRECTED.value).all()
    grid = {
        "tec": (("time", "latitude", "longitude"), np.full((2, 71, 73), 10.0)),
        "shell_height": ("time", [45e4] * 2),
    }
    mapped = gnss.position(
        tree | {"ionosphere": xr.Dataset(grid, stamps(np.array([0, 7200.0])))}, RAW
    ).compute()
    assert not mapped["flags"].any()
    assert (mapped["clock_offset"] < plain["clock_offset"] - 1.6 / C).all()
    with pytest.raises(DataError, match="IONEX"):
        gnss.position(tree, {"gps": {"ionosphere": "maps"}})


def test_the_settings_file_holds_the_defaults(pytestconfig):
    assert load_config(pytestconfig.rootpath / "configs/gps.toml").gps == Config().gps


def test_real_goce_ranges(shared):
    def read(name):
        return np.loadtxt(shared / f"data/goce/gps_2010-05-31/{name}.txt")

    prn = read("PRN_ID").astype(int)
    time = {"time": np.datetime64("1980-01-06", "ns") + np.round(read("t") * 1e3).astype("m8[ms]")}

    def by_prn(name):
        values = np.full((len(prn), 33), np.nan)
        np.put_along_axis(values, prn, read(name), axis=1)
        return xr.DataArray(values[:, 1:], time, ("time", "prn"))

    def vector(letter):
        return 1e3 * xr.concat([by_prn(f"{letter}{axis}_gps") for axis in "xyz"], "axis")

    states = xr.Dataset({"position": vector("r"), "velocity": vector("v"), "clock": by_prn("clk_gps")})
    orbit = gnss.position({"gps": xr.Dataset({"range_ca": 1e3 * by_prn("CA_range")}), "gps_orbit": states})
    distance = np.linalg.norm(
        orbit["position"].values - 1e3 * np.column_stack([read(f"r{a}") for a in "xyz"]), axis=1
    )
    assert np.isfinite(distance).mean() >= 0.99
    assert np.nanmedian(distance) <= 4.5


def test_real_grace_day(shared, tmp_path, capsys):
    folder, raw, truth = shared / "data/leo_gps", tmp_path / "raw.zarr", tmp_path / "truth.zarr"
    with pytest.warns(DataWarning, match="Only GPS satellites"):
        commands.ingest([folder / "GRCB2080.10D", *folder.glob("*.EPH")], raw)
    table = tmp_path / "truth.csv"
    header = "date,time,x [km],y [km],z [km],vx [dm/s],vy [dm/s],vz [dm/s]\n"
    table.write_text(header + (folder / "grcb_truth.csv").read_text())
    commands.ingest(table, truth)
    plain = commands.position(raw, tmp_path / "plain.zarr", reference=truth)
    settings = {"gps_editing": {"carrier_smoothing": 300}}
    smooth = commands.position(raw, tmp_path / "smooth.zarr", settings, reference=truth)
    assert min(plain.solved, smooth.solved) >= 0.99 * 8640
    assert np.linalg.norm(smooth.difference) < np.linalg.norm(plain.difference) <= 2.7
    chunked = gnss.position(open_store(raw), settings, chunk_size=1500).compute()
    whole = open_store(tmp_path / "smooth.zarr")["orbit"]
    for name in chunked.data_vars:
        np.testing.assert_array_equal(chunked[name].values, whole[name].values, err_msg=name)
    with pytest.raises(SystemExit, match="0"):
        main(["position", str(raw), "--to", str(tmp_path / "plain.zarr"), "--reference", str(truth)])
    assert f"{plain.solved:,} of 8,640 solved" in capsys.readouterr().out
