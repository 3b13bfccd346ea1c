"""Ingest on real archives: sources, refusals, schedulers, and a real kill."""

import os
import signal
import subprocess
import sys
import uuid

import fsspec
import numpy as np
import pytest
import xarray as xr

from goce_dask.chunked.runner import Runner
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.store import open_store
from goce_dask.errors import ConfigError, DataError, DataWarning, StoreError
from goce_dask.formats import readers
from goce_dask.ingest import ingest
from goce_dask.numerics.gpstime import iso, to_datetime, to_nanoseconds
from tests.formats import products
from tests.ingest.test_merge import assert_same, contents, files_of

TIME = products.epochs(60)
CSV = "gps_time,tracker,temperature\n"


def archive(folder, texts, kind, orbit, version=1):
    name = products.name_of(kind, version).replace("T012929", f"T01292{orbit}")
    eef = products.document(texts, kind, version).replace(b"T012929", f"T01292{orbit}".encode())
    (folder / f"{name}.TGZ").write_bytes(products.tgz({f"{name}.EEF": eef}))
    return folder / f"{name}.TGZ"


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "input"
    (folder / "deeper").mkdir(parents=True)
    for orbit, time in enumerate((TIME[:30], TIME[30:])):
        archive(folder, products.egg_texts(time, ["EGG_CCD"], orbit), "EGG_NOM_1b", orbit)
        channel = f"STR_VC{orbit + 2}"
        archive(folder / "deeper", products.str_texts(time, [1] * 30, channel), f"{channel}_1b", 0)
    (folder / "temperatures.csv").write_text(CSV + "951436800,1,20\n951436816,1,21\n951436816,2,5\n")
    return folder


ROWS = {"egg_calibrated": 60, "str1": 60, "temperature1": 2, "temperature2": 1}


def test_a_folder_is_read_and_the_rest_listed(folder, monkeypatch):
    (folder / "README").write_text("Two orbits.")
    (folder / ".hidden.TGZ").write_text("x")
    (folder / "run.toml").write_text("")
    store = folder / "raw.zarr"
    summary = ingest([folder], store, chunk_size=16)
    assert (len(summary.read), summary.rows) == (5, ROWS)
    assert {os.path.basename(name) for name in summary.passed_over} == {"README", ".hidden.TGZ", "run.toml"}
    plain = xr.open_datatree(store, engine="zarr", consolidated=False)["egg_calibrated"]
    np.testing.assert_array_equal(to_nanoseconds(plain.time.values), TIME)
    texts = products.egg_texts(TIME[30:], ["EGG_CCD"], 1)["EGG_CCD"]["Acc_Cdm/X"]
    np.testing.assert_allclose(plain.acc_differential.sel(axis="x")[30:], products.numbers(texts), rtol=1e-15)
    assert set(open_store(store).children) == set(ROWS)

    before = files_of(store)
    monkeypatch.setattr(readers, "read_file", None)
    again = ingest([folder], store)
    assert (again.read, again.already_there, again.rows) == ((), summary.read, ROWS)
    assert again.passed_over == {**summary.passed_over, str(store): "the store itself"}
    assert files_of(store) == before


def test_globs_urls_and_copies_add_up(folder, tmp_path):
    store = tmp_path / "raw"
    assert ingest(f"{folder}/**/*STR*", store).rows == {"str1": 60}
    identity = Store(store).attrs()["id"]
    remote = f"memory://{uuid.uuid4().hex}"
    fsspec.filesystem("memory").put(str(folder), f"{remote}/in", recursive=True)
    summary = ingest([f"{remote}/in", folder / "temperatures.csv"], store)
    assert (len(summary.read), len(summary.already_there), summary.rows) == (3, 3, ROWS)
    assert Store(store).attrs()["id"] == identity
    for source in (f"{remote}/in/*EGG*", folder):
        ingest(source, f"{remote}/out")
    assert_same(contents(f"{remote}/out"), contents(store))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("absent.TGZ", "does not exist"),
        ("*.none", "matches no files"),
        ("empty", "holds no files"),
        ("notes/README", "none of the formats"),
        ("notes", "nothing that can be ingested"),
    ],
)
def test_useless_sources_are_refused(tmp_path, source, message):
    for name in ("empty", "notes"):
        (tmp_path / name).mkdir()
    (tmp_path / "notes/README").write_text("Nothing yet.")
    with pytest.raises(DataError, match=message):
        ingest([tmp_path / source], tmp_path / "raw", skip_bad=source == "notes")
    assert not (tmp_path / "raw").exists()


@pytest.mark.parametrize("name", ["cut.TGZ", "other.csv", products.name_of()])
def test_a_bad_file_leaves_the_store_as_it_was(folder, tmp_path, name):
    store = tmp_path / "raw"
    ingest(folder / "temperatures.csv", store)
    before = files_of(store)
    (folder / name).write_bytes(next(folder.glob("*.TGZ")).read_bytes()[:300] if "cut" in name else b"a,b\n")
    for target in (store, tmp_path / "new"):
        with pytest.raises(DataError, match=name):
            ingest(folder, target, overwrite=True)
    assert files_of(store) == before
    assert not (tmp_path / "new").exists()
    with pytest.warns(DataWarning, match=name):
        summary = ingest(folder, store, skip_bad=True)
    assert (list(summary.bad), summary.rows) == ([str(folder / name)], ROWS)


def test_an_edited_table_replaces_its_values_and_a_namesake_does_not(folder, tmp_path):
    store, table = tmp_path / "raw", folder / "temperatures.csv"
    ingest(table, store)
    table.write_text(CSV + "951436800,1,30\n951436815,1,31\n")
    with pytest.warns(DataWarning, match="replaces it"):
        assert ingest(table, store).rows == {"temperature1": 2}
    (tmp_path / table.name).write_text(CSV + "951436815,1,31\n951436900,1,32\n")
    ingest(tmp_path / table.name, store)
    assert list(contents(store)) == ["temperature1"]
    assert contents(store)["temperature1"]["temperature"].tolist() == [30, 31, 32]


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_the_higher_version_wins(tmp_path, order):
    times = TIME, TIME[10:40] + 400_000_000
    files = [
        archive(tmp_path, products.egg_texts(time, ["EGG_CCD"]), "EGG_NOM_1b", 0, i + 1)
        for i, time in enumerate(times)
    ]
    summaries = [ingest(files[i], tmp_path / "raw", chunk_size=20) for i in order]
    assert summaries[1].superseded == (str(files[0]),)
    np.testing.assert_array_equal(contents(tmp_path / "raw")["egg_calibrated"]["time"], times[1])


def test_ranges_add_up_and_overwrite_forgets(folder, tmp_path):
    store, source = tmp_path / "raw", folder / "deeper"
    summary = ingest(source, store, start=iso(TIME[5]), stop=iso(TIME[20]))
    assert summary.rows == {"str1": 15}
    assert list(summary.passed_over.values()) == ["has no epochs between start and stop"]
    assert ingest(source, store, start=iso(TIME[15]), stop=iso(TIME[40])).rows == {"str1": 35}
    with pytest.raises(DataError, match="between start and stop"):
        ingest(source, store, start="2012-01-01")
    ingest(source, store)
    np.testing.assert_array_equal(contents(store)["str1"]["time"], TIME)
    ingest(folder / "temperatures.csv", store, overwrite=True)
    assert list(contents(store)) == ["temperature1", "temperature2"]
    with pytest.raises(ConfigError, match="chunk size"):
        ingest(source, store, chunk_size=0)


def test_everything_adds_groups_that_a_plain_run_keeps(tmp_path):
    file = archive(tmp_path, products.egg_texts(TIME[:4], ["EGG_CCD", "EGG_POL"]), "EGG_NOM_1b", 0)
    few = ingest(file, tmp_path / "raw").rows
    many = ingest(file, tmp_path / "raw", everything=True).rows
    assert many.keys() > few.keys()
    os.utime(file, (1, 1))
    assert ingest(file, tmp_path / "raw").rows == many


def test_groups_of_others_are_kept_or_refused(folder, tmp_path):
    store = tmp_path / "raw"
    own = xr.Dataset({"temperature": ("time", [1.0, 2.0])}, {"time": to_datetime(TIME[:2])})
    own.to_zarr(store, group="temperature1", consolidated=False)
    before = files_of(store)
    with pytest.raises(StoreError, match="already holds `temperature1`"):
        ingest(folder, store)
    assert {k: v[0] for k, v in files_of(store).items()} == {k: v[0] for k, v in before.items()}
    ingest(folder / "deeper", store)
    assert open_store(store)["temperature1"].temperature.values.tolist() == [1, 2]
    assert ingest(folder, store, overwrite=True).rows == ROWS
    Store(store).remove("str1/valid")
    with pytest.raises(StoreError, match="`str1` was changed"):
        ingest(folder, store)


def test_a_second_writer_is_refused(folder, tmp_path):
    with Store(tmp_path / "raw").writing(), pytest.raises(StoreError, match="another process"):
        ingest(folder, tmp_path / "raw")


def test_a_cluster_gives_the_same_arrays(folder, tmp_path):
    ingest(folder, tmp_path / "threads")
    with Runner(1, "processes"):
        for source in (sorted(folder.glob("*.TGZ"))[1], folder):
            ingest(source, tmp_path / "cluster", chunk_size=25)
    assert_same(contents(tmp_path / "cluster"), contents(tmp_path / "threads"))


KILLED = """
import os, signal, sys
from goce_dask.ingest import commit, ingest
move, moved = commit._move, []
def fatal(*args):
    moved.append(move(*args))
    if len(moved) >= 5:
        os.kill(os.getpid(), signal.SIGKILL)
commit._move = fatal
ingest(*sys.argv[1:])
"""


def test_a_killed_process_is_continued(folder, tmp_path):
    store = tmp_path / "raw"
    ingest(sorted(folder.glob("*.TGZ"))[1], store, chunk_size=16)
    assert subprocess.run([sys.executable, "-c", KILLED, folder, store]).returncode == -signal.SIGKILL
    with pytest.raises(StoreError, match="unfinished"):
        open_store(store)
    ingest(folder, store)
    ingest(folder, tmp_path / "calm")
    assert_same(contents(store), contents(tmp_path / "calm"))


def test_the_reference_flight_has_its_epochs(shared, tmp_path):
    ingest(shared / "cases/clean/input", tmp_path / "raw")
    time = open_store(tmp_path / "raw")["egg_calibrated"].time.values
    np.testing.assert_array_equal(time, np.load(shared / "cases/clean/truth.npz")["time"])
