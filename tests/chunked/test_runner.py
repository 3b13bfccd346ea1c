import socket

import pytest
from distributed import Client

from goce_dask.chunked import runner
from goce_dask.chunked.runner import Runner
from goce_dask.errors import GoceDaskError, UsageError


def test_an_unreachable_scheduler_is_one_message(monkeypatch):
    monkeypatch.setattr(runner, "CONNECT_TIMEOUT", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(UsageError, match=f"No Dask scheduler answers at {address}"), Runner(1, address):
            pass
    with pytest.raises(UsageError, match="not threads, processes or an address"), Runner(1, "thread"):
        pass


def test_batches_grow_as_workers_join(monkeypatch):
    counts = iter([1, 3, 3, 3])
    monkeypatch.setattr(Runner, "workers", property(lambda _: next(counts)))
    assert [len(batch) for batch in Runner()._batches(range(70), 16)] == [16, 48, 6]


def test_results_keep_their_order_and_cancelled_work_is_one_message():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **options) as client, Runner() as active:
        assert active.map(abs, range(0, -50, -1), "sizes") == list(range(50))
        submit = client.get

        def cancelled(*args, **kwargs):
            futures = submit(*args, **kwargs)
            client.cancel(futures)
            return futures

        with pytest.raises(GoceDaskError, match="cancelled the work"):
            stand_in = type(
                "Cancelling", (), {"get": staticmethod(cancelled), "loop": client.loop, "status": ""}
            )
            runner._on_cluster(stand_in, iter([["a"]]), lambda keys: {"a": (abs, 1)}, print)
