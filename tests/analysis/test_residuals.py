import re
from dataclasses import replace

import erfa
import numpy as np
import pyharm
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

from goce_dask import DataError, StoreError, commands, earth, goce, open_store, read_gravity_model, simulate
from goce_dask.chunked.blocks import to_dataset
from goce_dask.chunked.variables import schema
from goce_dask.cli import main
from goce_dask.numerics.gpstime import SECOND, instant, to_datetime

MILLI_EOTVOS = 1e-12
START = instant("2010-03-01T23:55:00")
ROWS, COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
FIELD = earth.kaula_field(40, 2)


NO_TIDES = earth.Tides(sun_and_moon=False, solid_earth=False, pole=False)


def circle(seconds):
    angle = 1.17e-3 * seconds + 0.3
    return 6.63e6 * np.column_stack([0.6 * np.cos(angle), 0.8 * np.cos(angle), np.sin(angle)])


def series(seconds, **variables):
    return to_dataset(
        {"time": START + np.round(seconds * SECOND).astype(int), **variables}, schema(*variables)
    )


def flight(orbit_seconds=None, **more):
    seconds = np.arange(600) + 0.25
    orbit_seconds = np.arange(-100, 700, 10) if orbit_seconds is None else orbit_seconds
    attitude = Rotation.random(600, rng=0).as_quat(scalar_first=True)
    l1b = series(seconds, **{"attitude": attitude, "gravity_gradient": np.full((600, 6), 1e-6), **more})
    return {"l1b": l1b, "orbit": series(orbit_seconds, position=circle(orbit_seconds))}


def test_against_pyharm_erfa_and_scipy():
    tree, seconds = flight(), np.arange(600) + 0.25
    result = goce.synthesize(tree, FIELD, tides=NO_TIDES, chunk_size=100).compute()
    position = circle(seconds)
    up = position / 6.63e6
    latitude, longitude = np.arcsin(up[:, 2]), np.arctan2(up[:, 1], up[:, 0])
    m, n = np.triu_indices(41)
    coefficients = pyharm.shc.Shc.from_arrays(40, FIELD.c[n, m], FIELD.s[n, m], FIELD.gm, FIELD.radius)
    points = pyharm.crd.PointSctr.from_arrays(latitude, longitude, np.full(600, 6.63e6))
    xx, xy, xz, yy, yz, zz = pyharm.shs.point_grad2(points, coefficients, 40)
    local = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]).transpose(2, 0, 1)
    west = np.column_stack([np.sin(longitude), -np.cos(longitude), 0 * longitude])
    to_local = np.stack([np.cross(west, up), west, up], axis=1)
    x, y, ut1, _, _ = earth.read_earth_orientation().at(tree["l1b"].time.values).T
    day, since = 2455256.5, 86100 + seconds
    to_earth = erfa.c2t06a(day, (since + 51.184) / 86400, day, (since + ut1) / 86400, x, y)
    turn = (
        to_local @ to_earth @ Rotation.from_quat(tree["l1b"].attitude.values, scalar_first=True).as_matrix()
    )
    expected = (turn.swapaxes(1, 2) @ local @ turn)[:, ROWS, COLUMNS]
    # c2t06a lacks the observed offsets of the celestial pole, about 1e-9 rad.
    assert np.abs(result.gravity_gradient.values - expected).max() < 0.01 * MILLI_EOTVOS
    assert np.array_equal(result.residual.values, 1e-6 - result.gravity_gradient.values)
    assert np.abs(result.position.values - position).max() < 1e-6
    assert not result.flags.values.any()


def test_missing_orbit_or_attitude_is_flagged_and_flags_carry_over():
    attitude = np.tile([1.0, 0, 0, 0], (600, 1))
    attitude[5], attitude[6] = np.nan, 0
    tree = flight(np.r_[-100:201:10, 400:700:10], attitude=attitude, flags=np.full(600, 2, "u2"))
    result = goce.synthesize(tree, FIELD).compute()
    lacking = np.isin(np.arange(600), np.r_[5, 6, 200:400])
    assert np.array_equal(result.flags.values, 2 + lacking)
    assert np.array_equal(np.isnan(result.residual.values).any(axis=1), lacking)


def test_esa_results_serve_and_absent_groups_are_named(no_compute):
    l1b, orbit = flight().values()
    with no_compute():
        assert goce.synthesize({"esa_l1b": l1b, "orbit": orbit}, FIELD).attrs["source_group"] == "esa_l1b"
    with pytest.raises(DataError, match="no `orbit`"):
        goce.synthesize({"l1b": l1b}, FIELD)
    with pytest.raises(DataError, match="neither `l1b`"):
        goce.synthesize({"orbit": orbit}, FIELD)


def test_a_varying_model_is_taken_at_noon_whatever_the_span(tmp_path):
    (tmp_path / "drift.gfc").write_text(
        "earth_gravity_constant 3.986004415e14\nradius 6378136.3\nmax_degree 2\ntide_system tide_free\n"
        "errors formal\nend_of_head\ngfc 0 0 1 0 0 0\ngfc 1 0 0 0 0 0\ngfc 1 1 0 0 0 0\n"
        "gfct 2 0 -4e-4 0 0 0 20100101\ntrnd 2 0 1e-3 0 0 0\ngfc 2 1 0 0 0 0\ngfc 2 2 0 0 0 0\n"
    )
    model, tree = read_gravity_model(tmp_path / "drift.gfc"), flight()
    whole = goce.synthesize(tree, model).compute()
    for day, rows in (1, slice(300)), (2, slice(300, None)):
        static = goce.synthesize(tree, model.at(f"2010-03-0{day}T12:00:00")).compute()
        xr.testing.assert_equal(whole.isel(time=rows), static.isel(time=rows))
    part = goce.synthesize(tree, model, start=to_datetime(np.array([START + 250 * SECOND]))[0], chunk_size=50)
    np.testing.assert_allclose(part.residual.values, whole.residual.values[250:], rtol=0, atol=1e-20)


@pytest.mark.parametrize(("degree", "altitude"), [(120, 255e3), (100, 150e3), (220, 225e3)])
def test_the_simulated_truth_is_reproduced(degree, altitude):
    model = earth.kaula_field(degree, 3)
    raw = simulate.goce(0.03, 3, model=model, altitude=altitude)
    tree = {"l1b": raw["truth"], "orbit": raw["orbit"]}
    worst = np.abs(goce.synthesize(tree, model).residual.values).max()
    assert worst < 0.001 * MILLI_EOTVOS
    assert np.abs(goce.synthesize(tree, model, tides=NO_TIDES).residual.values).max() > 0.03 * MILLI_EOTVOS


def test_the_command(tmp_path, capsys):
    raw, l1b, out, field, true = (str(tmp_path / name) for name in ("raw", "l1b", "out", "f.gfc", "c.toml"))

    def run(*arguments):
        with pytest.raises(SystemExit, match="0"):
            main(arguments)
        return capsys.readouterr().out

    run(
        "simulate",
        "goce",
        "--to",
        raw,
        "--days",
        "0.15",
        "--max-degree",
        "50",
        "--field",
        field,
        "--calibration",
        true,
    )
    errors = commands.reprocess(raw, l1b, true).summary.gradient_error
    output = run("synthesize", raw, l1b, "--model", field, "--to", out)
    assert "to degree 50" in output
    # The gradiometer's noise dominates; the attitude's error adds little to the diagonal.
    assert float(re.search(r"zz ([\d.]+)", output)[1]) == pytest.approx(errors[2] / MILLI_EOTVOS, rel=0.1)
    assert set(open_store(out)["model"].data_vars) == {"gravity_gradient", "residual", "position", "flags"}
    model = read_gravity_model(field)
    assert commands.synthesize([raw, l1b], model, out).chunks.computed == 0
    with pytest.raises(StoreError, match=r"other settings \(model\)"):
        commands.synthesize([raw, l1b], replace(model, s=-model.s), out)
