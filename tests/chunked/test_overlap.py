from operator import add

import dask
import dask.array
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from goce_dask import DataError, UsageError
from goce_dask.chunked.epochs.timetable import TimeTable
from goce_dask.chunked.overlap import core_of, map_series, map_windows
from goce_dask.chunked.runner import Runner
from goce_dask.chunked.spectra import Welch
from goce_dask.chunked.streams import Stream
from goce_dask.numerics.gpstime import iso, to_nanoseconds
from tests.chunked.series import SCALAR, SECOND, START, MovingSum, gappy, moving_sum, series, summed


def lazy(dataset, rows):
    """Chunked, time included, as a store gives it."""
    return dataset.drop_indexes("time").chunk(time=rows)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 900), st.sampled_from([0, 3, 40, 700]), st.booleans())
def test_streams_of_any_rate_give_the_whole_array_result(seed, chunk_size, overlap, select):
    rng = np.random.default_rng(seed)
    time = gappy(rng, 800, SECOND, gaps=int(rng.integers(0, 40)), longest=int(rng.choice([3, 500])))
    repeated = rng.integers(1, len(time), 5)
    time[repeated] = time[repeated - 1]
    times = [time, gappy(rng, 2000, SECOND // 2), gappy(rng, 30, 16 * SECOND), gappy(rng, 0, SECOND)]
    inputs = [series(t) for t in times]
    expected = sum(
        moving_sum(time, t, s.temperature.values, overlap * SECOND)
        for t, s in zip(times, inputs, strict=True)
    )
    inputs[:2] = [lazy(s, int(rng.integers(50, 900))) for s in inputs[:2]]
    first, last = np.sort(rng.choice(time, 2)) + np.array([0, 1]) if select else (time[0], time[-1] + 1)
    span = {"start": iso(first), "stop": iso(last)} if select else {}
    with dask.config.set(scheduler="synchronous"):
        result = summed(MovingSum(overlap), *inputs, chunk_size=max(chunk_size, 20), **span)
        again = summed(MovingSum(5), result, chunk_size=100).compute()
        result = result.compute()
    rows = (time >= first) & (time < last)
    np.testing.assert_array_equal(to_nanoseconds(result.time.values), time[rows])
    np.testing.assert_array_equal(result.temperature, expected[rows])
    np.testing.assert_array_equal(
        again.temperature, moving_sum(time[rows], time[rows], expected[rows], 5 * SECOND)
    )


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_time_table_bounds_every_row(seed):
    rng = np.random.default_rng(seed)
    time = gappy(rng, 3000, SECOND, gaps=int(rng.integers(0, 1500)), longest=int(rng.choice([2, 900])))
    table = TimeTable.join([TimeTable.of(part) for part in np.split(time, np.sort(rng.integers(0, 3000, 3)))])
    assert np.abs(table.estimate(np.arange(3000)) - time).max() <= table.margin
    for start, stop in np.sort(rng.integers(time[0] - 99 * SECOND, time[-1] + 99 * SECOND, (20, 2))).tolist():
        first, end = table.rows_around(start, stop)
        inside = np.flatnonzero((time >= start) & (time < stop))
        assert not len(inside) or first <= inside[0] <= inside[-1] < end
        assert end - first <= len(inside) + 4 * table.margin / SECOND + 4


def test_time_table_lists_gaps():
    time = START + SECOND * np.delete(np.arange(100), [10, 50, 51])
    table = TimeTable.join([TimeTable.of(time[:49]), TimeTable.of(time[49:])])
    assert ((table.gaps() - START) // SECOND).tolist() == [[9, 11], [49, 52]]
    assert table.step == SECOND


def test_the_primitive_is_map_overlap_and_runs_each_chunk_once(monkeypatch, no_compute):
    calls, original = [], dask.array.map_overlap
    monkeypatch.setattr(dask.array, "map_overlap", lambda *a, **k: calls.append(k) or original(*a, **k))
    kernel = MovingSum(10)
    with no_compute():
        result = summed(kernel, series(START + SECOND * np.arange(1000)), chunk_size=100)
    result.time.compute()
    assert (len(calls), kernel.calls) == (1, [])
    result.compute()
    assert sorted(kernel.calls) == (START + SECOND * np.arange(0, 1000, 100)).tolist()


def test_chunks_shorter_than_the_overlap_are_joined():
    result = summed(MovingSum(95), series(START + SECOND * np.arange(450)), chunk_size=10)
    assert result.chunksizes["time"] == (100, 100, 100, 100, 50)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"chunk_size": 0}, UsageError, "at least 1"),
        ({"start": "yesterday"}, UsageError, "not a GPS time"),
        ({"start": "2010-03-01T00:00:00Z"}, UsageError, "time zone"),
        ({"start": "2010-03-02", "stop": "2010-03-01"}, UsageError, "must come after"),
        ({"start": "2011-01-01"}, DataError, "runs from 2010-03-01"),
    ],
)
def test_bad_arguments(options, error, words):
    with pytest.raises(error, match=words):
        summed(MovingSum(1), series(START + SECOND * np.arange(9)), **options)


@pytest.mark.parametrize("rows", [3, 100])
def test_time_that_runs_backwards_is_refused(rows):
    with pytest.raises(DataError, match="first: time runs backwards, from 2010-03-01T00:00:05"):
        summed(MovingSum(1), lazy(series(START + SECOND * np.array([0, 1, 5, 4, 6, 7])), rows))


def test_a_kernel_is_held_to_its_shape():
    stream = Stream(series(START + SECOND * np.arange(9)), SCALAR, "")
    with pytest.raises(RuntimeError, match="shape"):
        map_series(lambda w: {"temperature": np.zeros(3)}, stream, overlap=0, output=SCALAR).compute()


@pytest.mark.parametrize("workers", [1, 3])
def test_reductions_keep_time_order(workers):
    stream = Stream(series(START + SECOND * np.arange(530), np.arange(530.0)), SCALAR, "")
    parts = map_windows(lambda w: core_of(w)["temperature"].tolist(), stream, overlap=0, chunk_size=10)
    with Runner(workers) as runner:
        assert runner.reduce(parts, add, "sum") == list(range(530))
        assert [part[0] for part in runner.collect(parts, "list")] == list(range(0, 530, 10))


@pytest.mark.parametrize("chunk_size", [130, 1000, 10**6])
def test_spectra_equal_scipys_whatever_the_chunks(chunk_size):
    values = np.random.default_rng(1).normal(size=4000) + 0.1 * np.arange(4000)
    time = 64 * SECOND * 14_866_200 + 2 * SECOND * np.arange(-1, 3999)
    welch, stream = Welch(64, 2.0), Stream(series(time, values), SCALAR, "")

    def part(window):
        return welch.spectrum(window, window.epochs["temperature"], window.epochs["time"] > 0)

    spectrum = Runner().reduce(
        map_windows(part, stream, overlap=welch.overlap, chunk_size=chunk_size), add, ""
    )
    frequencies, density = signal.welch(values[1:], fs=0.5, nperseg=64, detrend="linear")
    np.testing.assert_allclose(spectrum.frequencies, frequencies)
    np.testing.assert_allclose(spectrum.density[:, 0], density, rtol=1e-9)
