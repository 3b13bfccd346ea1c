import json
import subprocess
import sys
import time
from types import SimpleNamespace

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


@pytest.fixture(params=["ignores", "501 NotImplemented", "400 InvalidArgument"])
def unconditional(request, s3, monkeypatch):
    """A store with no conditional PUT."""
    moto = s3.app

    def app(environ, respond):
        if environ.pop("HTTP_IF_NONE_MATCH", None) and request.param != "ignores":
            respond(request.param, [])
            return [f"<Error><Code>{request.param[4:]}</Code><Message>No</Message></Error>".encode()]
        return moto(environ, respond)

    monkeypatch.setattr(s3, "app", app)
    monkeypatch.setattr(lock, "_SETTLE_SECONDS", 0.0)
    return Store(f"{s3.url}/store")


def test_a_store_without_conditional_put_has_one_writer(unconditional):
    with unconditional.writing() as check:
        with pytest.raises(StoreError, match="another process"), unconditional.writing():
            pass
        check()
    assert unconditional.get(lock.LEASE_NAME) is None


def test_of_two_that_start_together_the_last_to_write_goes_on(unconditional, monkeypatch):
    rival = json.dumps({"token": "x", "host": "elsewhere", "pid": 1, "time": time.time()}).encode()
    clock = SimpleNamespace(time=time.time, sleep=lambda _: unconditional.put(lock.LEASE_NAME, rival))
    monkeypatch.setattr(lock, "time", clock)
    with pytest.raises(StoreError, match="another process"), unconditional.writing():
        pass
    assert unconditional.get(lock.LEASE_NAME) == rival


def test_a_store_with_conditional_put_needs_no_wait(s3, monkeypatch):
    monkeypatch.setattr(lock, "time", SimpleNamespace(time=time.time, sleep=pytest.fail))
    with Store(f"{s3.url}/store").writing() as check:
        check()
