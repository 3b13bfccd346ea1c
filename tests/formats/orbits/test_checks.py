"""Every format against a circular orbit in closed form, and against real orbits."""

import gzip

import numpy as np
import pytest

from goce_dask import DataError, commands
from goce_dask.chunked.store import open_store
from goce_dask.earth import celestial_to_terrestrial, state_to_celestial, state_to_terrestrial
from goce_dask.formats.readers import read_file
from goce_dask.numerics.gpstime import to_datetime

S = 10**9
START = (55404 - 44244) * 86400 * S
pytestmark = pytest.mark.filterwarnings("ignore::goce_dask.errors.DataWarning")


def circle(count=40, step=10, inertial=False, ahead=0.0, tilt=1.6):
    seconds, radius = np.arange(count) * step, 6.83e6
    rate = np.sqrt(3.986004415e14 / radius**3)
    angle = (0.9 + rate * (seconds + ahead))[:, None]
    a, b = np.array([1, 0, 0]), np.array([0, np.cos(tilt), np.sin(tilt)])
    state = (
        radius * (a * np.cos(angle) + b * np.sin(angle)),
        radius * rate * (b * np.cos(angle) - a * np.sin(angle)),
    )
    time = START + seconds * S
    return time, *(state if inertial else state_to_terrestrial(time, *state))


def sp3(time, position, velocity, frame="IGS08", flags=""):
    lines = [f"#cV2010  7 27  0  0  0.00000000 {len(time):7} ORBIT {frame:5} FIT TEST"]
    for at, p, v in zip(to_datetime(time).astype("M8[s]").tolist(), position, velocity, strict=True):
        lines.append(f"*  {at:%Y %m %d %H %M %S}.00000000")
        lines.append("PL09" + "".join(f"{it:14.6f}" for it in (*p / 1e3, 0)) + flags)
        lines.append("VL09" + "".join(f"{it:14.6f}" for it in (*v * 10, 0)))
    return "\n".join([*lines, "EOF\n"]).encode()


def csv(time, position, velocity):
    rows = [",".join(map(str, [t // S, *p, *v])) for t, p, v in zip(time, position, velocity, strict=True)]
    return "\n".join(["gps_time,x,y,z,vx,vy,vz", *rows, ""]).encode()


def chorb(time, position, velocity):
    lines = ["ORBIT"]
    for t, p, v in zip(time, position, velocity, strict=True):
        tenths, rest = divmod(int(t) - 630_763_148_816_000_000, 8640 * S)
        lines.append(f"{tenths:6}{rest // 1000:11}" + "".join(f"{it:12.0f}" for it in (*p * 1e3, *v * 1e7)))
    return "\n".join([*lines, ""]).encode()


def groops(time, *values, kind=-6):
    lines = ["groops instrument version=20200123", "# A comment", f" {kind} 2 # type, arcs"]
    values = np.hstack([*values, np.zeros((len(time), 3 * (kind == -6)))])
    for arc in np.array_split(np.arange(len(time)), 2):
        lines.append(f"  {len(arc)} # epochs")
        for i in arc:
            day, rest = divmod(int(time[i]), 86400 * S)
            date = f" {day + 44244}.{rest * 10**18 // (86400 * S):018}"
            lines.append(date + "".join(f" {it: .18e}" for it in values[i]))
    return "\n".join([*lines, ""]).encode()


every_format = pytest.mark.parametrize("write", [sp3, csv, chorb, groops])


def orbit(read, data):
    (product,) = read(data, "a.txt")
    return product.series["orbit"].block, " ".join(product.notes)


def assert_is(block, time, position, velocity):
    np.testing.assert_array_equal(block["time"], time)
    np.testing.assert_allclose(block["position"], position, rtol=0, atol=2e-3)
    np.testing.assert_allclose(block["velocity"], velocity, rtol=0, atol=1e-5)


@every_format
@pytest.mark.parametrize(("step", "tilt"), [(1, 1.6), (30, 0.0), (300, 0.9)])
def test_the_motion_tells_the_frame(read, write, step, tilt):
    for inertial in False, True:
        state = circle(step=step, tilt=tilt, inertial=inertial)
        block, notes = orbit(read, sp3(*state, frame="") if write is sp3 else write(*state))
        assert_is(block, *circle(step=step, tilt=tilt))
        assert ("rotated" in notes) == inertial


@pytest.mark.parametrize("frame", ["CRF", "CIS", "GCRF", "ICRF", "J2000"])
def test_a_named_frame_is_applied_and_checked(read, frame):
    assert_is(orbit(read, sp3(*circle(2, inertial=True), frame))[0], *circle(2))
    with pytest.raises(DataError, match="moves as in Earth-fixed"):
        orbit(read, sp3(*circle(), frame))


def test_other_names_of_frames(read):
    with pytest.raises(DataError, match=r"IGS08.*moves as in inertial"):
        orbit(read, sp3(*circle(inertial=True)))
    time, position, velocity = circle(2, inertial=True)
    assert_is(orbit(read, csv(time, position, velocity).replace(b"x,", b"x_eci,"))[0], *circle(2))
    offset = np.array([6.819, -16.617, -14.6]) * np.pi / 648e6  # the frame bias, in milliarcseconds
    mean = [it - np.cross(offset, it) for it in (position, velocity)]
    assert_is(orbit(read, sp3(time, *mean, "EME00"))[0], *circle(2))


@every_format
def test_velocities_in_another_frame_are_refused(read, write):
    time, position, velocity = circle()
    with pytest.raises(DataError, match="differenced positions"):
        orbit(read, write(time, position, velocity + np.cross([0, 0, 7.29e-5], position)))


def test_velocities_in_another_unit(read):
    time, position, velocity = circle(4)
    block, notes = orbit(read, sp3(time, position, velocity / 10))
    assert_is(block, time, position, velocity)
    assert "multiplied by 10," in notes
    with pytest.raises(DataError, match="does not fit"):
        orbit(read, sp3(time[:1], position[:1], velocity[:1] / 10))


@every_format
def test_two_satellites(read, write):
    (time, *one), (_, *other) = circle(), circle(ahead=27)
    odd, late = (np.arange(40) % 2 == 1)[:, None], (np.arange(40) > 20)[:, None]
    with pytest.raises(DataError, match="each satellite"):
        orbit(read, write(time, *np.where(odd, one, other)))
    assert "jumps" in orbit(read, write(time, *np.where(late, one, other)))[1]


@every_format
@pytest.mark.parametrize(("row", "factor"), [(0, 1.001), (1, 1.001), (17, 1.001), (39, 1.001), (5, 0.1)])
def test_one_wrong_position_is_left_out(read, write, row, factor):
    state = circle()
    state[1][row] *= factor
    block, notes = orbit(read, write(*state))
    assert_is(block, *(np.delete(it, row, axis=0) for it in state))
    assert "1 epochs were left out" in notes


def test_one_wrong_velocity_becomes_nan(read):
    state = circle()
    state[2][7] *= 0.99
    block, notes = orbit(read, sp3(*state))
    state[2][7] = np.nan
    assert_is(block, *state)
    assert "1 velocities" in notes


@pytest.mark.parametrize(("write", "line"), [(sp3, 16), (sp3, 17), (sp3, 18), (chorb, 6), (groops, 9)])
@pytest.mark.parametrize("spoil", [lambda it: it[:14], lambda it: it[:8] + b"x" + it[9:]])
def test_one_flawed_line_costs_its_epoch(read, write, line, spoil):
    lines = write(*circle()).split(b"\n")
    lines[line] = spoil(lines[line])
    block, notes = orbit(read, b"\n".join(lines))
    assert_is(block, *(np.delete(it, 5, axis=0) for it in circle()))
    assert f"line {line + 1}" in notes


def test_time_that_steps_back_is_noted(read):
    order = [1, 3, 5, 0, 2, 4]
    assert "line 5: time steps back" in orbit(read, csv(*(it[order] for it in circle())))[1]


@pytest.mark.parametrize("spelling", [b"26 24 00 00.0", b"26 23 60 00.0", b"26 23 59 60.0", b"27  0  0   .0"])
def test_fortran_times(read, spelling):
    assert_is(orbit(read, sp3(*circle(4)).replace(b"27 00 00 00.0", spelling))[0], *circle(4))


@pytest.mark.parametrize(
    ("better", "worse", "flags"),
    [
        ("a_v02.sp3", "a_v01.sp3", ""),
        ("b.sp3", "a_v09.sp3", "P".rjust(20)),
        ("igs15942.sp3", "igr15942.sp3", ""),
    ],
)
def test_the_better_edition_wins(tmp_path, better, worse, flags):
    time, position, velocity = circle(8)
    (tmp_path / better).write_bytes(sp3(time, position, velocity))
    (tmp_path / worse).write_bytes(sp3(time[4:], position[4:] + 1, velocity[4:], flags=flags))
    for name in better, worse:
        commands.ingest(tmp_path / name, tmp_path / "s")
    np.testing.assert_allclose(open_store(tmp_path / "s")["orbit"]["position"], position, rtol=0, atol=1e-3)


def test_a_kinematic_orbit_and_its_covariances_are_joined(tmp_path):
    time, position, _ = circle(inertial=True)
    time = time + 123_456
    full = np.array([[4, 1, 0.5], [1, 3, -1], [0.5, -1, 9]]) * 1e-4
    six = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
    (folder := tmp_path / "in").mkdir()
    (folder / "A_kinematicOrbit.txt.gz").write_bytes(gzip.compress(groops(time, position, 0 * position)))
    (folder / "A_kinematicOrbitCovariance.txt").write_bytes(
        groops(time, np.tile(full[six], (40, 1)), kind=-5)
    )
    commands.ingest(folder, tmp_path / "s")
    found, turn = open_store(tmp_path / "s")["orbit_kinematic"], celestial_to_terrestrial(time)
    np.testing.assert_array_equal(found["time"], to_datetime(time))
    np.testing.assert_allclose(found["position"], (turn @ position[..., None])[..., 0], rtol=0, atol=1e-6)
    np.testing.assert_allclose(found["position_covariance"], (turn @ full @ turn.transpose(0, 2, 1))[:, *six])


@pytest.mark.parametrize("write", [sp3, groops])
def test_damage_is_an_error_or_is_read(read, write):
    rng, clean, outcomes = np.random.default_rng(0), write(*circle(12)), set()
    for _ in range(150):
        data = bytearray(clean[: rng.choice([len(clean), rng.integers(1, len(clean))])])
        for at in rng.integers(len(data), size=3):
            data[at] = rng.choice(list(b"0159 .-e#*\n\0\xff"))
        try:
            outcomes.add(len(read(bytes(data), "a.txt")))
        except DataError:
            outcomes.add(0)
    assert outcomes == {0, 1}


def test_a_real_groops_orbit(shared):
    path = shared / "data/orbits/costg_00orbit_icrf.txt.gz"
    block, text = read_file(path)[0].series["orbit"].block, np.loadtxt(path, skiprows=5)
    assert block["time"].tolist() == [((54650 - 44244) * 86400 + 30 * i) * S for i in range(2880)]
    back = state_to_celestial(block["time"], block["position"], block["velocity"])
    np.testing.assert_allclose(np.hstack(back), text[:, 1:7], rtol=0, atol=1e-6)


def test_a_real_inertial_orbit_becomes_its_earth_fixed_twin(read, shared):
    texts = [(shared / f"data/orbits/GRACE-C_59412_orbit_{it}.orb").read_text() for it in ("crf", "trf")]
    crf, trf = (np.loadtxt(it.split("end_of_header")[1].splitlines()[1:]) for it in texts)
    time = np.round((crf[:, 0] - 44244) * 86400 + crf[:, 1] - 51.184).astype(int) * S
    block = orbit(read, csv(time, crf[:, 2:5], crf[:, 5:8]))[0]
    np.testing.assert_allclose(block["position"], trf[:, 2:5], rtol=0, atol=0.03)


@pytest.mark.parametrize("name", ["orbits/GFZ*", "grace_a_gps/GRAA*sp3.gz", "swarm_a/*20190902T*sp3.gz"])
def test_real_sp3_files_equal_their_text(shared, name):
    paths = sorted((shared / "data").glob(name))
    assert paths
    for path in paths:
        (series,) = read_file(path)[0].series.values()
        lines = gzip.decompress(path.read_bytes()).splitlines()
        text = [[float(it[at : at + 14]) * 1e3 for at in (4, 18, 32)] for it in lines if it[:1] == b"P"]
        np.testing.assert_allclose(series.block["position"], text, rtol=1e-15)
        speeds = [[float(it[at : at + 14]) / 10 for at in (4, 18, 32)] for it in lines if it[:1] == b"V"]
        np.testing.assert_allclose(series.block.get("velocity", []), speeds, rtol=1e-15)
