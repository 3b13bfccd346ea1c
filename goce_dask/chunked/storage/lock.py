"""One writer per store.

On a local disk the operating system holds the lock and drops it when the process dies. Elsewhere the lock
is a lease, `writer.lock`, that its holder renews. A lease ends when it has not been renewed for
`LEASE_SECONDS`, or at once when its process on this machine is gone.

A conditional PUT decides between writers that start together. Where a store rejects or ignores the
condition, each writes its lease and waits `_SETTLE_SECONDS`, and the one whose lease is left goes on.
"""

import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from goce_dask.errors import StoreError
from goce_dask.locations import http_status, is_local, is_storage_fault, put, retry

LEASE_NAME = "writer.lock"
LEASE_SECONDS = 120.0
_SETTLE_SECONDS = 2.0

_ENDED: set[str] = set()
"""Tokens of this process's leases that a storage fault kept it from deleting."""


@contextmanager
def writer_lock(fs: Any, path: str, name: str) -> Iterator[Callable[[], None]]:
    """Hold the store at `path`. Yields a check that raises if the lock has been lost."""
    if is_local(fs):
        os.makedirs(path, exist_ok=True)
        folder = _lock_folder(path, name)
        if folder is not None:
            try:
                yield lambda: None
            finally:
                os.close(folder)
            return
    with _Lease(fs, f"{path}/{LEASE_NAME}", name).held() as check:
        yield check


def _busy(name: str, advice: str = "") -> StoreError:
    return StoreError(
        f"{name} is being written by another process. Wait for it, or choose another output.{advice}"
    )


def _lock_folder(path: str, name: str) -> int | None:
    """A locked descriptor, or None where a lock would not reach other machines or does not exist."""
    if os.name != "posix" or _is_network_mount(path):
        return None
    import fcntl

    folder = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(folder)
        if isinstance(error, BlockingIOError):
            raise _busy(name) from None
        return None
    return folder


def _is_network_mount(path: str) -> bool:
    real = os.path.realpath(path) + "/"
    mounts = [m for m in psutil.disk_partitions(all=True) if real.startswith(m.mountpoint.rstrip("/") + "/")]
    kind = max(mounts, key=lambda mount: len(mount.mountpoint)).fstype if mounts else ""
    return kind.startswith(("nfs", "cifs", "smb", "lustre", "gpfs", "beegfs", "ceph", "panfs", "fuse."))


class _Lease:
    def __init__(self, fs: Any, path: str, name: str) -> None:
        self._fs, self._path, self._name = fs, path, name
        self._token, self._lost = uuid.uuid4().hex, False

    def _content(self) -> bytes:
        holder = {"token": self._token, "host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}
        return json.dumps({**holder, "namespace": _namespace()}).encode()

    def _holder(self) -> dict[str, Any] | None:
        try:
            return dict(json.loads(retry(self._fs.cat_file, self._path)))
        except FileNotFoundError:
            return None
        except ValueError:  # its writer died before the first byte
            return {"token": "", "host": "", "pid": 0, "time": 0}

    def _ours(self) -> bool:
        return (self._holder() or {}).get("token") == self._token

    def _acquire(self) -> None:
        if holder := self._holder():
            here = (holder["host"], holder.get("namespace")) == (socket.gethostname(), _namespace())
            gone = holder["token"] in _ENDED or (here and not _alive(holder["pid"]))
            if not gone and time.time() - holder["time"] < LEASE_SECONDS:
                advice = f" If that process (pid {holder['pid']} on {holder['host']}) died, its lock ends"
                raise _busy(self._name, f"{advice} within {LEASE_SECONDS:.0f} s.")
            with suppress(FileNotFoundError):
                retry(self._fs.rm_file, self._path)
        if is_local(self._fs):
            with suppress(FileExistsError), open(self._path, "xb") as file:
                file.write(self._content())
        elif not self._create_exclusively():
            time.sleep(_SETTLE_SECONDS)
        if not self._ours():
            raise _busy(self._name)

    def _create_exclusively(self) -> bool:
        """Write the lease if there is none. False if the store did not guard it against other writers."""
        try:
            for _ in range(2):  # a store that heeds the condition refuses the second
                retry(self._fs.pipe_file, self._path, self._content(), mode="create")
        except Exception as error:
            if isinstance(error, FileExistsError) or http_status(error) == 412:
                return True
            unknown = isinstance(error, NotImplementedError) or http_status(error) in (400, 501)
            if not unknown and getattr(error, "errno", None) not in (errno.EINVAL, errno.ENOSYS):
                raise
            if self._holder() is None:
                put(self._fs, self._path, self._content())
        return False

    def _renew(self, done: threading.Event) -> None:
        while not self._lost and not done.wait(LEASE_SECONDS / 6):
            try:
                self._lost = not self._ours()
                if not self._lost:
                    put(self._fs, self._path, self._content())
            except Exception as error:  # the next renewal comes long before the lease ends
                if not is_storage_fault(error):
                    raise

    def _check(self) -> None:
        if self._lost or not self._ours():  # a suspended process wakes up before its next renewal
            raise StoreError(f"{self._name} was taken over by another writer, so this one stopped.")

    @contextmanager
    def held(self) -> Iterator[Callable[[], None]]:
        try:
            self._acquire()
        except BaseException:
            _ENDED.add(self._token)
            raise
        done = threading.Event()
        thread = threading.Thread(target=self._renew, args=(done,), daemon=True)
        thread.start()
        try:
            yield self._check
        finally:
            done.set()
            thread.join()
            self._release()

    def _release(self) -> None:
        try:
            if self._ours():
                retry(self._fs.rm_file, self._path)
        except Exception as error:  # the lease ends by itself, and this must not hide how the run went
            _ENDED.add(self._token)
            if not is_storage_fault(error):
                raise


def _namespace() -> str:
    """Containers can share a host name and yet not see each other's processes."""
    try:
        return os.readlink("/proc/self/ns/pid")
    except OSError:
        return ""


def _alive(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
