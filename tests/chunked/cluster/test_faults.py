"""What can go wrong on a cluster."""

import os
import threading
import time
from contextlib import contextmanager

import pytest
from distributed import Client, Status

from goce_dask import commands
from goce_dask.chunked.cluster import gate, watch
from goce_dask.chunked.cluster.submission import on_cluster
from goce_dask.chunked.runner import Runner
from goce_dask.chunked.storage import writer
from goce_dask.chunked.storage.index import ChunkRecord
from goce_dask.chunked.storage.layout import Store
from goce_dask.errors import GoceDaskError, StoreError, UsageError
from goce_dask.export import run as exporting
from goce_dask.ingest import chunks
from tests.goce import flights

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
FLIGHT = {"days": 0.02, "model": "j2", "tides": False}


@contextmanager
def cluster(workers, **more):
    options = {"processes": False, "threads_per_worker": 1, "worker_dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=workers, memory_limit=0, **options, **LOOPBACK, **more) as client:
        yield client


def orbits(folder, count):
    folder.mkdir()
    for i in range(count):
        epoch = f"2010  3  1 {i // 60:2} {i % 60:2}  0.00000000"
        position = "PL01   6600.000000    100.000000    100.000000 999999.999999"
        text = f"#cP{epoch}       1 ORBIT ITRF  FIT  XXX\n*  {epoch}\n{position}\nEOF\n"
        (folder / f"{i}.sp3").write_text(text)
    return folder


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(watch, "POLL_SECONDS", 0.05)


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    path = tmp_path_factory.mktemp("cluster") / "raw.zarr"
    commands.simulate_goce(path, **FLIGHT)
    return path


@pytest.mark.skipif(not os.path.exists("/proc/self/cwd"), reason="needs Linux")
def test_a_late_worker_must_see_inputs_and_outputs(raw, tmp_path):
    """/proc/self/cwd is one name for another folder in each process, as a node's own disk is."""
    code = f"import os; os.chdir({str(tmp_path / 'node')!r})"
    (tmp_path / "node").mkdir()
    (tmp_path / "raw.zarr").symlink_to(raw)
    orbits(tmp_path / "files", 1)
    here, before = "/proc/self/cwd", os.getcwd()
    os.chdir(tmp_path)
    try:
        with Client(n_workers=0, threads_per_worker=1, preload=[code], **LOOPBACK) as client:
            threading.Timer(0.2, client.cluster.scale, [1]).start()
            for place, command in {
                "new.zarr": lambda: commands.simulate_goce(f"{here}/new.zarr", **FLIGHT),
                "tables": lambda: commands.export(raw, f"{here}/tables", group="egg", format="csv"),
                "raw.zarr": lambda: commands.reprocess(f"{here}/raw.zarr", "l1b.zarr", flights.SHORT),
                "in.zarr": lambda: commands.ingest(tmp_path / "files", f"{here}/in.zarr"),
                "files": lambda: commands.ingest(f"{here}/files", "in2.zarr", skip_bad=True),
            }.items():
                with pytest.raises(
                    StoreError, match=f"worker tcp://127.0.0.1:\\d+ cannot see {here}/{place}"
                ):
                    command()
    finally:
        os.chdir(before)
    assert Store(tmp_path / "new.zarr").attrs("egg")["complete"] is False
    assert not [*(tmp_path / "node").iterdir(), *(tmp_path / "tables").iterdir()]


def test_writes_that_never_arrive_are_not_reported(raw, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        for module in writer, chunks:
            patch.setattr(module, "write_chunk", lambda arrays, chunk, block: ChunkRecord.of(block))
        patch.setattr(exporting, "_write", lambda *_: [("egg_20100301T000000.csv", 1, 0, 10)])
        for command in (
            lambda: commands.simulate_goce(tmp_path / "a.zarr", **FLIGHT),
            lambda: commands.ingest(orbits(tmp_path / "files", 1), tmp_path / "b.zarr"),
            lambda: commands.export(raw, tmp_path / "tables", group="egg", format="csv"),
        ):
            with pytest.raises(StoreError, match="that the workers reported as written"):
                command()
    assert Store(tmp_path / "a.zarr").attrs("egg")["complete"] is False
    assert commands.simulate_goce(tmp_path / "a.zarr", **FLIGHT).computed > 0


def test_waiting_is_announced_and_rounds_grow_with_late_workers(tmp_path, capsys, monkeypatch):
    rounds, run, said = [], Runner.run, []

    def spy(self, graph, keys, label, on_result):
        if label.startswith("read"):
            rounds.append(len(keys))
            while "Waiting for workers at tcp://127.0.0.1" not in "".join(said):
                said.append(capsys.readouterr().err)
                time.sleep(0.02)
            client.cluster.scale(3)
            client.wait_for_workers(3)
        run(self, graph, keys, label, on_result)

    monkeypatch.setattr(Runner, "run", spy)
    monkeypatch.setattr("goce_dask.ingest.run.CHUNKS_PER_WORKER", 1)
    with cluster(0) as client:
        commands.ingest(orbits(tmp_path / "files", 16), tmp_path / "orbit.zarr", progress=True)
    assert rounds == [4, 12]
    assert "none is running" in "".join(said)


def test_workers_that_stay_paused_end_the_run(capsys, monkeypatch):
    def pause(dask_worker):
        dask_worker.status = Status.paused

    monkeypatch.setattr(watch, "PAUSED_SECONDS", 0.1)
    with cluster(1) as client:
        client.run(pause)
        with pytest.raises(GoceDaskError, match="stay paused for lack of memory"):
            Runner().map(abs, [1], "sizes")
    assert "all are paused" in capsys.readouterr().err


def test_other_releases_are_refused(monkeypatch):
    with cluster(1):
        with monkeypatch.context() as patch:  # a worker that joins between two looks
            patch.setattr("goce_dask.chunked.cluster.submission.Gate", lambda it: gate.Gate(it, "9.9"))
            with pytest.raises(UsageError, match=r"worker tcp://\S+ runs goce-dask .* command runs 9\.9"):
                Runner().map(abs, [1], "sizes")
        monkeypatch.setattr(watch, "_RELEASE", "__import__('not_installed')")
        with pytest.raises(UsageError, match=r"scheduler at \S+ lacks goce-dask"), Runner():
            pass
        monkeypatch.setattr(watch.Watch, "check_scheduler", lambda _: None)
        with pytest.raises(UsageError, match=r"worker \S+ lacks goce-dask"), Runner():
            pass


def write_slowly_or_fail(path):
    if path.name == "fails":
        while not path.with_name("begun").exists():
            time.sleep(0.01)
        raise ValueError("a fault")
    path.with_name("begun").touch()
    time.sleep(0.5)
    path.touch()


def test_a_stopped_run_returns_after_its_last_write(tmp_path):
    with cluster(2):
        with pytest.raises(ValueError, match="a fault"):
            Runner().map(write_slowly_or_fail, [tmp_path / "slow", tmp_path / "fails"], "write")
        assert (tmp_path / "slow").exists()


def test_results_keep_their_order_and_cancelled_work_is_one_message(monkeypatch):
    with cluster(1) as client, Runner() as active:
        assert active.map(abs, range(0, -50, -1), "sizes") == list(range(50))
        submit = client.get

        def cancelled(*args, **kwargs):
            futures = submit(*args, **kwargs)
            client.cancel(futures)
            return futures

        monkeypatch.setattr(client, "get", cancelled)
        with pytest.raises(GoceDaskError, match="cancelled the work"):
            on_cluster(client, iter([["a"]]), lambda keys: {"a": (abs, 1)}, print, ())


@pytest.mark.filterwarnings("ignore")  # bokeh's own
def test_the_dashboard_is_named_if_there_is_one(capsys):
    pytest.importorskip("bokeh")
    for served in False, True:
        options = {"dashboard": served, "dashboard_address": "127.0.0.1:0"}
        with cluster(0, scheduler_kwargs=options), Runner(progress=True):
            assert ("Dashboard: http://127.0.0.1:" in capsys.readouterr().err) == served
