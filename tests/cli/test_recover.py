import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from goce_dask import earth, read_gravity_model, simulate, write_gravity_model
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import write

FIELD = earth.kaula_field(8, seed=2)


def save(tree, path):
    write(Store(path), {k: node.to_dataset() for k, node in tree.children.items()}, Recipe("test", {}))
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recover")
    save(simulate.gradiometry(FIELD, 31, 2, inclination=90, step=30.0), folder / "flight")
    (folder / "run.toml").write_text(
        "[tides]\nsun_and_moon = false\nsolid_earth = false\npole = false\n[recovery]\nnoise = 'white'"
    )
    write_gravity_model(FIELD, folder / "true.gfc")
    return folder


def assert_true_field(path):
    found = read_gravity_model(path)
    np.testing.assert_allclose([found.c, found.s], [FIELD.c, FIELD.s], rtol=0, atol=1e-14)
    assert found.c_sigma[8, 8] > 0


@pytest.mark.parametrize("method", ["iterative", "direct", "fft1d", "torus"])
def test_each_method_writes_the_field(run, folder, tmp_path, method):
    options = ["--max-degree", 8, "--config", folder / "run.toml", "--method", method, "--no-report"]
    run("recover", folder / "flight", *options, "--to", tmp_path / "f.gfc", "--work", tmp_path / "work")
    assert_true_field(tmp_path / "f.gfc")
    assert "exists" in run("recover", folder / "flight", *options, "--to", tmp_path / "f.gfc", status=1).err


def test_normals_add_up_and_the_report_is_written(run, folder, tmp_path):
    options = ["--max-degree", 8, "--config", folder / "run.toml", "--method", "direct"]
    for name, span in ("a", "--stop"), ("b", "--start"):
        outputs = ["--to", tmp_path / f"{name}.gfc", "--save-normals", tmp_path / name, "--no-report"]
        run("recover", folder / "flight", *options, *outputs, span, "2010-03-02")
    (tmp_path / "points.csv").write_text("latitude,longitude,geoid_height\n1,2,3\n4,5,6\n7,9,9\n")
    checks = ["--compare", folder / "true.gfc", "--levelling", tmp_path / "points.csv"]
    run("recover", tmp_path / "a", tmp_path / "b", *options, "--to", tmp_path / "<sum>.gfc", *checks)
    np.testing.assert_allclose(read_gravity_model(tmp_path / "<sum>.gfc").c, FIELD.c, rtol=0, atol=1e-13)
    page = (tmp_path / "<sum>.html").read_text()
    assert "&lt;sum&gt;" in page
    assert "levelling" in page
    assert (
        "Only --method direct"
        in run("recover", tmp_path / "a", *options[:2], "--to", tmp_path / "c", status=2).err
    )


def test_the_comparison_is_printed(run, folder, tmp_path):
    c = FIELD.c[:7, :7].copy()
    c[5, 3] += 1e-7
    write_gravity_model(replace(FIELD.truncate(6), c=c), tmp_path / "other.gfc")
    options = ["--max-degree", 8, "--config", folder / "run.toml", "--compare", tmp_path / "other.gfc"]
    out = run("recover", folder / "flight", *options, "--to", tmp_path / "f.gfc", "--no-report").out
    assert "other.gfc, from degree 2 to 6" in out
    near, whole = map(float, re.search(r"(\S+) m RMS within ±83°, (\S+) m in all", out).groups())
    assert [near, whole] == pytest.approx([1e-7 * FIELD.radius] * 2, rel=0.02)
    sigma = read_gravity_model(tmp_path / "f.gfc").c_sigma[5, 3]
    ratio = float(re.search(r"differ by (\S+) formal", out)[1])
    assert ratio == pytest.approx(1e-7 / sigma / np.sqrt(7**2 - 4), rel=0.01)


@pytest.fixture(scope="module")
def spiked(folder):
    tree = simulate.gradiometry(FIELD, 31, 2, inclination=90, step=30.0, noise=True).compute()
    tree["l1b"]["gravity_gradient"].values[100::500, 2] += 1e-9
    return save(tree, folder / "spiked")


@pytest.mark.parametrize("method", ["iterative", "direct", "torus"])
def test_the_outliers_are_counted(run, spiked, tmp_path, method):
    options = ["--max-degree", 8, "--method", method, "--no-report", "--to", tmp_path / "f.gfc"]
    assert re.search(r"outliers +12 lost their weight", run("recover", spiked, *options).out)


def test_the_tides_are_taken_off(run, folder, tmp_path):
    tree = simulate.gradiometry(FIELD, 31, 2, inclination=90, step=30.0, tides=True)
    (tmp_path / "tides.toml").write_text("[recovery]\nnoise = 'white'")
    options = [save(tree, tmp_path / "flight"), "--max-degree", 8, "--no-report"]
    run("recover", *options, "--config", tmp_path / "tides.toml", "--to", tmp_path / "f.gfc")
    assert_true_field(tmp_path / "f.gfc")
    run("recover", *options, "--config", folder / "run.toml", "--to", tmp_path / "forgotten.gfc")
    assert np.abs(read_gravity_model(tmp_path / "forgotten.gfc").c - FIELD.c).max() > 1e-11


@pytest.mark.parametrize("script", ["gravity_field", "champ"])
def test_pipelines(tmp_path, capsys, script):
    runpy.run_path(str(Path(__file__).parents[2] / f"pipelines/{script}.py"))["main"](str(tmp_path))
    actual, formal = map(
        float, re.search(r": ([\d.]+) m, predicted ([\d.]+) m", capsys.readouterr().out).groups()
    )
    assert formal / 3 < actual < 3 * formal
