"""Keeps a long run from collecting freed memory."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from dask.callbacks import Callback

from goce_dask.chunked.cluster.gate import trim

_SECONDS = 0.5


@contextmanager
def trimming() -> Iterator[None]:
    """Hand freed memory back now and then, while tasks run in this process.

    glibc keeps what each thread has freed for that thread. Over many chunks and stages of different
    sizes, this adds up to more than the tasks ever hold.
    """
    due = 0.0

    def after_task(*_: object) -> None:
        nonlocal due
        if time.monotonic() >= due:
            trim()
            due = time.monotonic() + _SECONDS

    with Callback(posttask=after_task):
        yield
