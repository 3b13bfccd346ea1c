import os
import shutil
from math import cos, sin

import pytest

from goce_dask import commands, earth, open_store, simulate
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import write
from goce_dask.errors import UsageError

ORBIT = "date,time,x [km],y [km],z [km],vx [dm/s],vy [dm/s],vz [dm/s]\n" + "".join(
    f"2010-03-01,00:00:{s}0,{6700 * cos(a)},{6700 * sin(a)},0,{-72000 * sin(a)},{72000 * cos(a)},0\n"
    for s, a in ((s, s * 72 / 6700) for s in range(6))
)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    raw, l1b, true, field = (folder / name for name in ("raw", "l1b", "true.toml", "f.gfc"))
    commands.simulate_goce(raw, 0.05, max_degree=4, field=field, calibration=true)
    commands.reprocess(raw, l1b, true)
    commands.synthesize([raw, l1b], field, folder / "m")
    (folder / "b.csv").write_text(ORBIT)
    commands.ingest(folder / "b.csv", folder / "precise")
    return folder


@pytest.fixture
def here(made, tmp_path, monkeypatch):
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    os.symlink("precise", "link")
    os.link("f.gfc", "hard.gfc")
    return tmp_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_an_input_is_never_an_output(run, here):
    before = contents(here)
    for line in [
        *(
            f"position raw --reference precise --to {to}"
            for to in ("./precise/", "link", f"file://{here}/link")
        ),
        "position precise --to link",
        "orbit raw l1b --model f.gfc --to raw",
        "simulate goce --to s --model f.gfc --field hard.gfc",
        "simulate champ --to s --model f.gfc --field ./f.gfc",
        "recover raw l1b --max-degree 4 --reference f.gfc --to hard.gfc",
        "recover raw l1b --max-degree 4 --compare f.gfc --to g.gfc --report f.gfc",
        "calibrate raw --model f.gfc --config true.toml --to true.toml",
        "calibrate raw --from-esa --to raw/zarr.json",
        "report raw --to raw/egg/zarr.json",
        "report raw --to precise/orbit/zarr.json",
        "reprocess raw --to raw/egg",
        "grace precise --to link",
    ]:
        for more in [], ["--overwrite"]:
            error = run(*line.split(), *more, status=2).err
            assert "Choose another output" in error
            assert "--overwrite" not in error
    with pytest.raises(UsageError, match="input too"):
        commands.calibrate("raw", "f.gfc", here / "true.toml", "true.toml", overwrite=True)
    assert contents(here) == before


def test_a_new_group_may_join_an_input_store(run, here):
    run("reprocess", "raw", "--to", "raw", "--config", "true.toml")
    assert "0 computed" in run("reprocess", "raw", "--to", "raw/", "--config", "true.toml").out


def test_ingested_groups_never_go_in_silence(run, here):
    simulation = "simulate", "goce", "--to", "precise", "--days", 0.001, "--model", "j2"
    error = run(*simulation, status=1).err
    assert "`orbit` from ingested files" in error
    assert "--overwrite" not in error
    assert "replaces the ingested `orbit`" in run(*simulation, "--overwrite").err


def test_ingest_names_what_it_deletes(run, here):
    run("export", "l1b", "--format", "eef", "--stop", "2010-03-01T00:20:00", "--to", "files")
    run("ingest", "files", "--to", "precise")
    groups = set(open_store("precise").children) - {"orbit"}
    outcome = run("ingest", "b.csv", "--to", "precise", "--overwrite")
    assert groups
    assert all(f"`{group}`" in outcome.err for group in groups)
    assert "earlier epochs: orbit" in outcome.out
    assert "delete ALL" in " ".join(run("ingest", "--help").out.split())


def test_stale_residuals_are_named_on_the_terminal_and_the_page(run, here):
    assert "out of date" not in run("report", "raw", "l1b", "m", "--to", "fresh.html").err
    run("reprocess", "raw", "--to", "l1b", "--overwrite")
    message = "m is out of date: `model` was not made from the present `l1b` of l1b."
    assert message in run("report", "raw", "l1b", "m", "--to", "stale.html").err
    assert message in (here / "stale.html").read_text()
    commands.simulate_goce("raw", 0.06, max_degree=4, overwrite=True)
    assert "l1b is out of date" in run("synthesize", "raw", "l1b", "--model", "f.gfc", "--to", "n").err


def test_an_old_report_does_not_stay_beside_a_new_field(run, tmp_path):
    tree = simulate.gradiometry(earth.kaula_field(4, seed=2), 15, 1, inclination=90, step=60.0)
    write(Store(tmp_path / "s"), {k: node.to_dataset() for k, node in tree.children.items()}, Recipe("t", {}))
    (tmp_path / "c.toml").write_text("[recovery]\nnoise = 'white'")
    line = "recover", tmp_path / "s", "--config", tmp_path / "c.toml", "--to", tmp_path / "f.gfc"
    run(*line, "--max-degree", 3)
    again = *line, "--max-degree", 4, "--overwrite", "--no-report"
    assert "f.html is out of date" in run(*again).err
    assert not (tmp_path / "f.html").exists()
    (tmp_path / "f.html").write_text("my own page")
    run(*again)
    assert (tmp_path / "f.html").read_text() == "my own page"


def test_grace_counts_values(run, tmp_path):
    commands.simulate_grace(tmp_path / "a", 50 / 86400, faults=False)
    outcome = run("grace", tmp_path / "a", "--to", tmp_path / "b", "--module", "clk", "--module", "acc")
    rows = open_store(tmp_path / "b")["a/acc1b"]["lin_accl_x"]
    assert rows.isnull().all()
    assert f" 0 of {rows.size} rows have values" in outcome.out
    assert "`a/acc1b` has no values: the input is shorter than the filter" in outcome.err
    run("report", tmp_path / "b", "--to", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "nothing to draw" in page
    assert "<img" not in page


def test_a_missing_input_is_named(run, here):
    for line in [
        "position raw --to o --reference nope",
        "orbit raw l1b --model f.gfc --to o --reference nope",
        *(f"{name} raw l1b --model nope --to o" for name in ("orbit", "synthesize", "calibrate")),
        *(
            f"{name} nope --to o"
            for name in ("ingest", "reprocess", "position", "grace", "report", "calibrate")
        ),
        *(f"{name} nope --model f.gfc --to o" for name in ("orbit", "synthesize", "calibrate")),
        *(f"recover raw --max-degree 4 --to o --{it} nope" for it in ("reference", "compare", "levelling")),
        "recover nope --max-degree 4 --to o",
        "reprocess raw --to o --config nope",
        "simulate goce --to o --model nope",
        "info nope",
    ]:
        assert "nope does not exist" in run(*line.split(), status=1).err, line
    assert "l1b has no `orbit`" in run("position", "raw", "--to", "o", "--reference", "l1b", status=1).err
