import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from goce_dask import earth, read_gravity_model, simulate, write_gravity_model
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import write

FIELD = earth.kaula_field(8, seed=2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recover")
    tree = simulate.gradiometry(FIELD, 31, 2, inclination=90, step=30.0)
    write(
        Store(folder / "flight"),
        {k: node.to_dataset() for k, node in tree.children.items()},
        Recipe("test", {}),
    )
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


@pytest.mark.parametrize("script", ["gravity_field", "champ"])
def test_pipelines(tmp_path, capsys, script):
    runpy.run_path(str(Path(__file__).parents[2] / f"pipelines/{script}.py"))["main"](str(tmp_path))
    actual, formal = map(
        float, re.search(r": ([\d.]+) m, predicted ([\d.]+) m", capsys.readouterr().out).groups()
    )
    assert formal / 3 < actual < 3 * formal
