import pickle
from dataclasses import replace

import erfa
import numpy as np
import pytest

from goce_dask import DataError, DataWarning, UsageError, earth, read_tides
from goce_dask.earth import GravityModel, Tides
from goce_dask.earth.tides import Dealiasing, OceanTides, bodies, solid
from goce_dask.earth.tides.nodes import GM, RADIUS
from goce_dask.earth.timescales import DAY, julian_date, nanoseconds

START = int(nanoseconds("2010-03-01"))
NONE = Tides(sun_and_moon=False, solid_earth=False, pole=False)


def scattered(count):
    random = np.random.default_rng(1)
    xyz = random.normal(size=(count, 3))
    return START + random.integers(0, DAY // 4, count), 6.7e6 * xyz / np.linalg.norm(xyz, axis=1)[:, None]


@pytest.fixture(scope="module")
def everything():
    values = np.random.default_rng(2).normal(size=(3, 2, 28, 2)).view(complex)[..., 0] * 1e-10
    return Tides(
        ocean=OceanTides(np.array([145555, 255555]), values[0], values[1]),
        dealiasing=Dealiasing(START + np.array([0, DAY // 4]), values[2]),
    )


def test_sun_and_moon_follow_erfa():
    time, _ = scattered(20)
    tt, (sun, moon) = julian_date(earth.gps_to_tt(time)), earth.sun_and_moon(time)
    assert np.abs(sun + erfa.epv00(*tt)[0]["p"] * erfa.DAU).max() < 1
    assert np.abs(moon - erfa.moon98(*tt)["p"] * erfa.DAU).max() < 1


def test_sun_and_moon_meet_at_the_eclipse_of_2017():
    sun, moon = earth.sun_and_moon(earth.utc_to_gps("2017-08-21T18:25:32"))
    miss = np.linalg.norm(np.cross(sun, moon)) / np.linalg.norm(sun - moon) / RADIUS
    assert miss == pytest.approx(0.4367, abs=0.005)  # the eclipse's gamma


def test_the_mean_over_a_nodal_cycle_is_the_permanent_tide():
    days = np.linspace(0, 6798.38, 1500, endpoint=False)
    time = int(nanoseconds("2000-01-01")) + (days * DAY).astype(np.int64)
    both = bodies.earth_fixed(time, earth.read_earth_orientation())
    mean = sum(solid.nominal_response(*body)[:, 2, 0].real.mean() for body in both)
    assert mean == pytest.approx(-4.2007e-9, rel=4e-3, abs=0)


def test_the_k1_example_of_the_conventions():
    # Averaging over the five slow arguments, at a fixed sidereal angle, leaves K1 alone.
    slow = np.stack(np.meshgrid(*[np.arange(5) * 0.4 * np.pi] * 5), axis=-1).reshape(-1, 5)
    angle = 0.7 + np.pi
    k1 = solid.frequency_corrections(np.column_stack([angle - slow[:, 0], slow]))[:, 1].mean() * 1e12
    assert k1.real == pytest.approx(470.9 * np.sin(angle) - 30.2 * np.cos(angle))
    assert -k1.imag == pytest.approx(470.9 * np.cos(angle) + 30.2 * np.sin(angle))


def test_interpolation_matches_coefficients_at_the_epoch(everything):
    tides, (time, xyz) = replace(everything, sun_and_moon=False, dealiasing=None), scattered(10)
    exact = [
        GravityModel(series.real, -series.imag).potential(point)
        for series, point in zip(tides._series(time), xyz, strict=True)
    ]
    assert np.abs(tides.potential(time, xyz) - exact).max() < 2e-6


def test_each_quantity_is_the_derivative_of_the_last(everything):
    time, xyz = scattered(5)

    def slopes(function):
        return (
            np.stack([function(time, xyz + d) - function(time, xyz - d) for d in 2e3 * np.eye(3)], -1) / 4e3
        )

    assert np.abs(slopes(everything.potential) - everything.acceleration(time, xyz)).max() < 2e-10
    tensor = slopes(everything.acceleration)[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    assert np.abs(tensor - everything.gradient(time, xyz)).max() < 1e-18


@pytest.mark.parametrize("quantity", ["potential", "acceleration", "gradient"])
def test_batches_and_pickling_change_no_bit(everything, quantity):
    (time, xyz), copy = scattered(200), pickle.loads(pickle.dumps(everything))
    parts = [getattr(copy, quantity)(time[i], xyz[i]) for i in np.split(np.arange(200), [0, 1, 2, 9, 120])]
    assert np.array_equal(np.concatenate(parts), getattr(everything, quantity)(time, xyz))
    assert copy.digest == everything.digest != replace(everything, pole=False).digest


@pytest.mark.parametrize(("system", "c20"), [("zero_tide", -4.2007e-9), ("mean_tide", -1.81148e-8)])
def test_the_permanent_tide_counts_once(system, c20):
    pole = [0, 0, RADIUS]
    left_out = Tides().potential(START, pole) - Tides(tide_system=system).potential(START, pole)
    assert left_out == pytest.approx(GM / RADIUS * 5**0.5 * c20, rel=1e-4)


def test_bad_arguments():
    with pytest.warns(DataWarning, match="taken as tide-free"):
        Tides(tide_system="unknown")
    with pytest.raises(UsageError, match="not one of"):
        Tides(tide_system="zero")
    with pytest.raises(UsageError, match="do not match"):
        NONE.potential(scattered(2)[0], scattered(3)[1])
    with pytest.raises(DataError, match="in metres"):
        NONE.potential(START, [6700, 0, 0])


def test_each_effect_steadies_the_energy_of_grace_c(shared):
    rows = np.loadtxt(shared / "data/orbits/GRACE-C_59412_orbit_trf.orb", skiprows=29)[::3]
    time = np.round((rows[:, 0] - 44244) * 86400 + rows[:, 1] - 51.184).astype(np.int64) * 10**9  # from TT
    xyz, velocity, seconds = rows[:, 2:5], rows[:, 5:8], (time - time[0]) / 1e9
    c, s = np.zeros((2, 121, 121))
    for name, degree in (("GGM05C.gfc", 120), ("DORUS_GRACE-FO_59409-59415.gfc", 30)):
        with open(shared / "data/gravity" / name, encoding="latin-1") as file:
            for words in (line.replace("D", "e").split() for line in file if line.startswith("gfc")):
                if (n := int(words[1])) <= degree:
                    c[n, int(words[2])], s[n, int(words[2])] = float(words[3]), float(words[4])
    x, y = earth.read_earth_orientation().at(time)[:, :2].T
    spin = earth.frames.ROTATION_RATE * np.column_stack([x, -y, np.ones_like(x)])
    jacobi = (velocity**2 - np.cross(spin, xyz) ** 2).sum(1) / 2 - GravityModel(c, s).potential(xyz)

    def scatter(tides):
        power = (tides.acceleration(time, xyz) * velocity).sum(1)
        rest = jacobi - np.append(0, np.cumsum((power[1:] + power[:-1]) / 2 * np.diff(seconds)))
        return (rest - np.polynomial.Polynomial.fit(seconds, rest, 2)(seconds)).std()

    full = read_tides({"tides": {"ocean_file": shared / "data/tides/fes2004_Cnm-Snm.dat"}})
    # The weekly field is labelled tide-free, but its C20 is a zero-tide value.
    assert c[2, 0] == pytest.approx(-4.841695e-4, abs=5e-10)
    full = replace(full, tide_system="zero_tide")
    no_ocean = replace(full, ocean=None)
    steps = [NONE, replace(NONE, sun_and_moon=True), replace(no_ocean, pole=False), no_ocean, full]
    figures = [scatter(tides) for tides in steps]
    assert (np.diff(figures) < 0).all()
    assert figures[-1] < figures[0] / 10
