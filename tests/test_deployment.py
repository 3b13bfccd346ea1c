"""Ingest and reprocess under kills and faults, on clusters and in S3, against an undisturbed run."""

import itertools
import random
import runpy
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import fsspec
import numpy as np
import pytest
from distributed import Client

from goce_dask import commands
from goce_dask.chunked.runner import Runner
from goce_dask.chunked.storage.layout import Store, read_rows
from goce_dask.errors import GoceDaskError, StoreError
from goce_dask.settings import save_config
from tests.chunked.storage.test_resume import full_disk
from tests.formats import products
from tests.goce import flights
from tests.ingest.test_ingest import archive

pytestmark = pytest.mark.filterwarnings("ignore::goce_dask.errors.DataWarning")

PIPELINES = Path(__file__).parents[1] / "pipelines"
ROWS = 800
KILL = """
import itertools, os, signal, sys
renames = itertools.count()
def watch(event, _):
    if event == "os.rename" and ".zarr" in str(_[1]) and next(renames) == {}:
        os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(watch)
"""
"""Code that kills its process just before a given file is put in place."""


def texts(values):
    return [" ".join(f"{value:+.12e}" for value in np.atleast_1d(row)) for row in values]


def orbit(folder, number):
    """A slow pitch, seen by one tracker. Orbits lie out of each other's reach."""
    rng, time = np.random.default_rng(number), products.epochs(ROWS, products.START + number * 18_000 * 10**9)
    egg = products.egg_texts(time, ["EGG_CCD"])
    egg["EGG_CCD"] |= {path: texts(rng.normal(0, 1e-10, (ROWS, 3))) for path in products.LAYOUTS["EGG_CCD"]}
    archive(folder, egg, "EGG_NOM_1b", number)
    time, half = products.epochs(2 * ROWS, time[0], 500_000_000), 3e-4 * np.arange(2 * ROWS)
    star = products.str_texts(time, [1] * len(time))
    quaternion = (0 * half, np.sin(half), 0 * half, np.cos(half))
    star["STR_VC3"] |= {f"Str_Attitude/Q{i + 1}": texts(q) for i, q in enumerate(quaternion)}
    star["STR_VC3"] |= {"Val_Flag": ["1"] * len(time), "Bbo_Flag": ["0"] * len(time)}
    archive(folder, star, "STR_VC3_1b", number)


def ingest(sources, work, **options):
    return commands.ingest(sources, f"{work}/raw.zarr", chunk_size=ROWS, **options)


def reprocess(work, **options):
    return commands.reprocess(
        f"{work}/raw.zarr", f"{work}/l1b.zarr", flights.SHORT, chunk_size=ROWS, **options
    )


def contents(work):
    stores = Store(f"{work}/raw.zarr"), Store(f"{work}/l1b.zarr")
    return {g: read_rows(store.arrays(g), 0, 10**6) for store in stores for g in store.groups()}


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("products")
    for number in range(3):
        orbit(folder, number)
    return folder


@pytest.fixture(scope="module")
def undisturbed(sources, tmp_path_factory):
    work = tmp_path_factory.mktemp("undisturbed")
    ingest(sources, work, scheduler="threads")
    assert reprocess(work, scheduler="threads").chunks.computed == 3
    found = contents(work)
    assert np.isfinite(found["l1b"]["gravity_gradient"]).mean() > 0.9
    return found


def reprocess_in_new_process(work):
    save_config(flights.short(), work / "settings.toml", "Short filters.")
    arguments = ["raw.zarr", "--to", "l1b.zarr", "--config", "settings.toml", "--chunk-size", str(ROWS)]
    subprocess.run([sys.executable, "-m", "goce_dask", "reprocess", *arguments], cwd=work, check=True)


@pytest.fixture(scope="module")
def elsewhere(sources, undisturbed, tmp_path_factory):
    """An undisturbed run with kernels from the cache. Those compiled in this process may round otherwise."""
    work = tmp_path_factory.mktemp("elsewhere")
    ingest(sources, work, scheduler="threads")
    reprocess_in_new_process(work)
    found = contents(work)
    gradients = (it["l1b"]["gravity_gradient"] for it in (found, undisturbed))
    np.testing.assert_allclose(*gradients, rtol=0, atol=1e-15)
    return found


@pytest.mark.parametrize("seed", range(2))
def test_killed_commands_continue(sources, elsewhere, tmp_path, seed):
    rng = random.Random(seed)
    save_config(flights.short(), tmp_path / "short.toml", "Short filters.")

    def killed(at, *arguments):
        code = KILL.format(at) + "from goce_dask.cli import main; main(sys.argv[1:])"
        command = [sys.executable, "-c", code, *arguments, "--chunk-size", str(ROWS)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
        assert done.returncode == -signal.SIGKILL, done.stderr

    killed(rng.randrange(40 * seed, 40 * seed + 40), "ingest", sources, "--to", "raw.zarr")
    ingest(sources, tmp_path)
    at = rng.randrange(20 * seed, 20 * seed + 20)
    killed(at, "reprocess", "raw.zarr", "--to", "l1b.zarr", "--config", "short.toml")
    reprocess_in_new_process(tmp_path)
    np.testing.assert_equal(contents(tmp_path), elsewhere)


def test_more_data_recomputes_only_what_it_reaches(sources, undisturbed, tmp_path):
    ingest(sources.glob("*T01292[12]*"), tmp_path)
    reprocess(tmp_path)
    ingest(sources, tmp_path)
    chunks = reprocess(tmp_path).chunks
    assert (chunks.computed, chunks.moved) == (1, 2)
    np.testing.assert_equal(contents(tmp_path), undisturbed)


@pytest.mark.parametrize("at", [3, 31])
def test_a_disk_that_is_full_once(sources, undisturbed, tmp_path, at):
    for command in (lambda: ingest(sources, tmp_path), lambda: reprocess(tmp_path)):
        with full_disk(at, lasting=False), pytest.raises(StoreError, match="No space left on device"):
            command()
        command()
    np.testing.assert_equal(contents(tmp_path), undisturbed)


def test_a_cluster_that_shares_only_s3_agrees_with_threads(sources, elsewhere, s3, tmp_path, monkeypatch):
    """One worker joins during ingest. The other is killed during reprocess."""
    fs, flight, model = fsspec.filesystem("s3", **s3.options), f"{s3.url}/flight.zarr", tmp_path / "field.gfc"
    fs.put(f"{sources}/", f"{s3.url}/products/", recursive=True)
    commands.simulate_goce(flight, days=0.3, max_degree=4, tides=False, field=model)
    workers, passes, reduce_each = [], [], Runner.reduce_each

    def spy(self, jobs, *rest):
        passes.append(len(jobs))
        return reduce_each(self, jobs, *rest)

    def calibrate(name, scheduler):
        settings = {"estimation": {"interval_days": 0.15, "passes": 2}}
        return commands.calibrate(flight, model, tmp_path / name, settings, scheduler=scheduler).science

    def export(name, scheduler):
        done = commands.export(f"{s3.url}/l1b.zarr", f"{s3.url}/{name}", format="csv", scheduler=scheduler)
        return {file: fs.cat(f"{s3.url}/{name}/{file}") for file in done.files}

    with ExitStack() as stack:

        def start(kind, *arguments):
            (folder := tmp_path / f"{kind}{len(workers)}").mkdir()
            command = [sys.executable, "-m", "dask", kind, "--host", "127.0.0.1", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", tmp_path / "at.json"]
            process = stack.enter_context(subprocess.Popen([*command, *arguments], cwd=folder))
            stack.callback(process.kill)
            return process

        def join():
            workers.append(start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", "."))

        def disturb(method, path):
            if method == "PUT" and "_staging/files" in path and len(workers) == 1:
                join()
            if method == "PUT" and "l1b/gravity_gradient/c/" in path:
                workers[0].kill()

        start("scheduler", "--port", "0")
        join()
        client = stack.enter_context(Client(scheduler_file=tmp_path / "at.json", set_as_default=False))
        address, s3.fault = client.scheduler.address, disturb
        ingest(f"{s3.url}/products", s3.url, scheduler=address)
        client.wait_for_workers(2, timeout=60)
        reprocess(s3.url, scheduler=address)
        assert [worker.poll() for worker in workers] == [-signal.SIGKILL, None]
        monkeypatch.setattr(Runner, "reduce_each", spy)
        estimate, files = calibrate("cluster.toml", address), export("cluster", address)
    np.testing.assert_equal(contents(s3.url), elsewhere)
    assert passes == [2, 2]  # each takes both intervals
    assert files == export("threads", "threads")
    expected = calibrate("threads.toml", "threads")
    assert (abs(estimate["value"] - expected["value"]) < 1e-4 * expected["value_sigma"]).all()


def test_s3_agrees_with_a_disk_through_passing_and_lasting_faults(sources, undisturbed, s3):
    fsspec.filesystem("s3", **s3.options).put(f"{sources}/", f"{s3.url}/products/", recursive=True)
    requests, failed = itertools.count(), set()

    def passing(method, path):
        if next(requests) % 11 == 0 and path not in failed:
            failed.add(path)
            return "InternalError"

    s3.fault = passing
    ingest(f"{s3.url}/products", s3.url, storage_options=s3.options)
    s3.fault = lambda method, path: method == "PUT" and path.endswith("flags/c/2") and "InternalError"
    with pytest.raises(
        StoreError, match=r"l1b.zarr: InternalError. Mend that and run the same command again"
    ):
        reprocess(s3.url, storage_options=s3.options)
    s3.fault = passing
    reprocess(s3.url, storage_options=s3.options)
    s3.fault = None
    assert len(failed) > 10
    np.testing.assert_equal(contents(s3.url), undisturbed)
    fs = Store(s3.url).fs
    assert not any(
        b"dummy" in data for data in fs.cat([p for p in fs.find(s3.url) if "/c/" not in p]).values()
    )


def test_s3_refusals_are_one_message_without_credentials(sources, s3):
    def refused(match, source, work):
        with pytest.raises(GoceDaskError, match=match) as caught:
            ingest(source, work, storage_options=s3.options)
        assert "dummy" not in str(caught.value) and "\n" not in str(caught.value)

    refused("bucket does not exist", sources, "s3://no-bucket")
    refused("does not exist", "s3://no-bucket/products", s3.url)
    refused("credentials cannot be part", sources, "s3://dummy-key:dummy/secret@bucket")
    s3.fault = lambda *_: "AccessDenied"
    refused("AccessDenied|Forbidden", sources, s3.url)


def test_the_cluster_pipeline_under_dask_jobqueue(tmp_path):
    command = [sys.executable, PIPELINES / "cluster.py", tmp_path, "jobqueue"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "trace noise" in done.stdout
    assert Store(tmp_path / "l1b.zarr").attrs("l1b")["complete"]


def test_the_object_store_pipeline(s3, capsys):
    runpy.run_path(str(PIPELINES / "object_store.py"))["main"](s3.url)
    assert "trace noise" in capsys.readouterr().out
    assert Store(f"{s3.url}/l1b.zarr").attrs("l1b")["complete"]
