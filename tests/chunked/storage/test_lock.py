import json
import subprocess
import sys
import time

import pytest

from goce_dask.chunked.storage import lock
from goce_dask.chunked.storage.layout import Store
from goce_dask.errors import StoreError

HOLDER = """
import sys
from goce_dask.chunked.storage.lock import writer_lock
from goce_dask.locations import resolve
with writer_lock(*resolve(sys.argv[1]), "store"):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize("remote", [False, True])
def test_a_second_writer_is_refused_until_the_first_is_dead(tmp_path, s3, remote):
    place = f"{s3.url}/store" if remote else str(tmp_path)
    command = [sys.executable, "-c", HOLDER, place]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        assert first.stdout.readline().strip() == b"held"
        with pytest.raises(StoreError, match="another process"), Store(place).writing():
            pass
        first.kill()
    with Store(place).writing() as check:
        check()
    assert Store(place).children() == []


def test_a_lease_from_another_machine_holds_until_it_is_old(s3):
    store, other = Store(f"{s3.url}/store"), {"token": "x", "host": "elsewhere", "pid": 1}
    store.put(lock.LEASE_NAME, json.dumps({**other, "time": time.time()}).encode())
    with pytest.raises(StoreError, match="pid 1 on elsewhere"), store.writing():
        pass
    store.put(lock.LEASE_NAME, json.dumps({**other, "time": time.time() - 121}).encode())
    with store.writing() as check:
        check()
        store.put(lock.LEASE_NAME, json.dumps({**other, "time": time.time()}).encode())
        with pytest.raises(StoreError, match="taken over"):
            check()
    assert json.loads(store.get(lock.LEASE_NAME))["token"] == "x"


def test_a_lease_is_renewed(s3, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.3)
    store = Store(f"{s3.url}/store")
    with store.writing():
        first, limit = store.get(lock.LEASE_NAME), time.monotonic() + 20
        while store.get(lock.LEASE_NAME) == first:
            assert time.monotonic() < limit


def test_a_lease_that_could_not_be_deleted_does_not_block_its_own_process(s3):
    store = Store(f"{s3.url}/store")
    with store.writing():
        store.set_attrs("group", {})
        s3.fault = lambda method, path: method == "DELETE" and "InternalError"
    s3.fault = None
    assert store.get(lock.LEASE_NAME)
    with store.writing() as check:
        check()
