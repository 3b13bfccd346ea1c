"""Stopped runs and changed input, against a moving sum in plain NumPy."""

import errno
import itertools
import shutil
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr.storage import LocalStore

from goce_dask.chunked.runner import Runner
from goce_dask.chunked.storage.index import HOUR, hourly_digests
from goce_dask.chunked.storage.layout import Store, read_rows
from goce_dask.chunked.storage.recipe import Recipe, Stamps
from goce_dask.chunked.storage.writer import write
from goce_dask.chunked.store import open_store
from goce_dask.chunked.variables import Flag
from goce_dask.errors import StoreError
from tests.chunked.series import SECOND, START, MovingSum, moving_sum, series, summed

STEP, SIZE = 1200 * SECOND, 16


def rows(count):
    return {START + i * STEP: float(i % 7) for i in range(count)}


def columns(data):
    return np.array(sorted(data)), np.array([data[time] for time in sorted(data)])


def run(path, data, seconds=3000, source="a", **options):
    time, values = columns(data)
    hours = hourly_digests({"time": time, "temperature": values})
    inputs = {"in": {"id": source, "digest": str(hours)}}
    recipe = Recipe(
        "sum", {"seconds": seconds}, inputs, {"out": Stamps.of({"in": hours}, "in", seconds, 0, ())}
    )
    result = summed(MovingSum(seconds), series(time, values), chunk_size=SIZE)
    with Runner(scheduler="synchronous"):
        return write(Store(path), {"out": result}, recipe, **options)


def expected(data, seconds=3000):
    time, values = columns(data)
    return moving_sum(time, time, values, seconds * SECOND)


def stored(path):
    return read_rows(Store(path).arrays("out"), 0, 10**6)


def assert_right(path, data, seconds=3000):
    found = stored(path)
    np.testing.assert_array_equal(found["time"], sorted(data))
    np.testing.assert_array_equal(found["temperature"], expected(data, seconds))
    np.testing.assert_array_equal(found["flags"], np.zeros(len(data)))
    assert Store(path).attrs("out")["complete"]
    assert Store(path).index("out").covers(len(data))


@contextmanager
def full_disk(at, lasting=True):
    """Write or deletion number `at` fails. If `lasting` so do all later ones, as after a kill."""
    counter = itertools.count()

    def failing(owner, name):
        real = getattr(owner, name)

        def action(*args, **kwargs):
            if (number := next(counter)) == at or (lasting and number > at):
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*args, **kwargs)

        return mock.patch.object(owner, name, action)

    with failing(Store, "put"), failing(Store, "remove"), failing(LocalStore, "set"):
        yield


def changed(data, kind, place, count):
    times = sorted(data)
    chosen = times[place % len(times) :][:count]
    if kind == "delete":
        return {t: v for t, v in data.items() if t not in chosen or t in times[:2]}
    new = {
        "append": [times[-1] + (i + 1) * STEP for i in range(count)],
        "prepend": [times[0] - (i + 1) * STEP for i in range(count)],
        "insert": [time + STEP // 3 for time in chosen[:3]],
        "correct": chosen,
    }[kind]
    return data | {time: data.get(time, 0) + 1.0 for time in new}


KINDS = ("append", "prepend", "insert", "correct", "delete")
CHANGE = st.tuples(st.sampled_from(KINDS), st.integers(0, 99), st.integers(1, 20))


@settings(max_examples=20)
@given(st.lists(st.tuples(CHANGE, st.integers(0, 45), st.booleans()), min_size=1, max_size=4))
def test_after_any_changes_and_faults_a_run_equals_a_fresh_one(steps):
    with tempfile.TemporaryDirectory() as folder:
        path, data = Path(folder) / "out", rows(50)
        run(path, data)
        for change, fault, lasting in steps:
            data = changed(data, *change)
            with full_disk(fault, lasting), suppress(StoreError):
                run(path, data)
        run(path, data)
        assert_right(path, data)


@pytest.mark.parametrize("kind", KINDS)
def test_only_chunks_within_reach_are_computed(tmp_path, kind):
    before = rows(150)
    run(tmp_path, before)
    after = changed(before, kind, 70, 5)
    touched = np.array([time for time, _ in before.items() ^ after.items()]) // HOUR
    near = np.abs(columns(after)[0][:, None] // HOUR - touched).min(axis=1) <= 1
    assert run(tmp_path, after).computed == len(set(np.flatnonzero(near) // SIZE))
    assert_right(tmp_path, after)
    assert run(tmp_path, after).computed == 0


@pytest.mark.parametrize("fault", range(1, 6))
def test_a_change_that_is_taken_back_after_a_fault(tmp_path, fault):
    run(tmp_path, rows(32))
    with full_disk(fault), pytest.raises(StoreError, match="No space left"):
        run(tmp_path, rows(64))
    run(tmp_path, rows(32))
    assert_right(tmp_path, rows(32))


def test_unwritten_stale_and_unrecorded_chunks_read_as_not_processed(tmp_path):
    run(tmp_path, rows(64))
    store = Store(tmp_path)
    index = store.index("out")
    del index.records[3]  # written just before a kill
    store.save_index("out", index)
    data = changed(rows(90), "correct", 40, 20)
    with (
        mock.patch.object(MovingSum, "__call__", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt),
    ):
        run(tmp_path, data)
    with pytest.raises(StoreError, match="unfinished"):
        open_store(tmp_path)
    found = open_store(tmp_path, allow_unfinished=True)["out"].compute()
    np.testing.assert_array_equal(found["temperature"], [*expected(data)[:32], *[np.nan] * 58])
    np.testing.assert_array_equal(found["flags"], [0] * 32 + [Flag.NOT_PROCESSED] * 58)


def test_a_deleted_chunk_is_made_again(tmp_path):
    run(tmp_path, rows(40))
    (tmp_path / "out/temperature/c/1").unlink()
    assert run(tmp_path, rows(40)).computed == 1
    assert_right(tmp_path, rows(40))


def test_other_settings_and_other_input_need_overwrite(tmp_path):
    run(tmp_path, rows(20))
    with pytest.raises(StoreError, match=r"other settings \(seconds\)"):
        run(tmp_path, rows(20), 1500)
    with pytest.raises(StoreError, match="other input"):
        run(tmp_path, rows(21), source="b")
    assert_right(tmp_path, rows(20))
    run(tmp_path, rows(21), 1500, "b", overwrite=True)
    assert_right(tmp_path, rows(21), 1500)


def test_a_killed_overwrite_never_mixes_settings(tmp_path):
    run(tmp_path / "old", rows(20))
    for fault in itertools.count():
        path = shutil.copytree(tmp_path / "old", tmp_path / str(fault))
        with full_disk(fault), suppress(StoreError):
            run(path, rows(20), 1500, overwrite=True)
            break
        try:
            run(path, rows(20), 1500)
        except StoreError:
            np.testing.assert_array_equal(stored(path)["temperature"], expected(rows(20)))
        else:
            assert_right(path, rows(20), 1500)
    assert fault > 10
