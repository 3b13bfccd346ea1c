import socket
import time

import pytest

from goce_dask.chunked import runner
from goce_dask.chunked.cluster import connection
from goce_dask.chunked.runner import Runner
from goce_dask.errors import UsageError


def test_an_unreachable_scheduler_is_one_message(monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_TIMEOUT", 0.2)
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


def test_progress_is_plain_lines_where_there_is_no_terminal(monkeypatch, capsys):
    monkeypatch.setattr(runner, "LINE_SECONDS", 0.01)
    with Runner(progress=True).bar("work", 3) as advance:
        advance()
        for _ in range(500):
            time.sleep(0.01)
            if "work: 1 of 3\n" in capsys.readouterr().err:
                return
    pytest.fail("no line was printed")
