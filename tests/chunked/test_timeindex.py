"""Lazy series against the same data with xarray's own pandas index."""

import pickle
import shutil

import dask
import numpy as np
import pytest
import xarray as xr

from goce_dask import open_store
from goce_dask.chunked import store, streams
from goce_dask.chunked.overlap import core_of, map_series
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import write
from goce_dask.chunked.variables import schema

T = "2010-03-01T00:"
TIME = np.datetime64(T + "00", "ns") + np.r_[0:500, 900:1400] * np.timedelta64(1, "s")
PLAIN = xr.Dataset({"temperature": ("time", np.random.default_rng(1).normal(size=1000))}, {"time": TIME})


@pytest.fixture
def lazy(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "DEFAULT_CHUNK_SIZE", 250)
    write(Store(tmp_path / "s"), {"g": PLAIN.chunk(time=250)}, Recipe("test", {}))
    return open_store(tmp_path / "s")["g"].to_dataset()


def rows(series, *ends):
    return series.isel(time=slice(*ends))


OPERATIONS = [
    lambda d: rows(d, 0, 400) - rows(d, 200, 600),
    lambda d: rows(d, 0, 400) - rows(PLAIN, 200, 600),
    lambda d: rows(PLAIN, 0, 400) - rows(d, 200, 600),
    lambda d: d - rows(d, None, None, -1),
    lambda d: xr.align(rows(d, 0, 9), rows(d, 5, 20), join="outer")[1],
    lambda d: xr.merge([rows(d, 0, 9), rows(PLAIN, 5, 20).rename(temperature="b")], join="outer"),
    lambda d: xr.concat([rows(d, 50, 90), rows(d, 0, 9)], "time").sortby("time"),
    lambda d: xr.concat([rows(d, 0, 9), rows(PLAIN, 50, 90), rows(d, 95, 99)], "time"),
    lambda d: d.where(rows(d, 100, 300).temperature > 0),
    lambda d: d.where(PLAIN.temperature > 0, drop=True),
    lambda d: d.isel(time=[7, 3, 800]).sel(time=TIME[3]),
    lambda d: d.sel(time=slice(T + "03", T + "16")),
    lambda d: d.sel(time=slice(T + "10", None, 3)),
    lambda d: d.sel(time=slice(None, TIME[600])),
    lambda d: d.sel(time=slice("2011", "2012")),
    lambda d: rows(d, 33, None, 7).sel(time=T + "16"),
    lambda d: d.sel(time=T + "16:05"),
    lambda d: d.sel(time=T + "11:00", method="nearest"),
    lambda d: d.sel(time=TIME[[700, 600]] + np.timedelta64(1, "ms"), method="bfill"),
    lambda d: d.sel(time=rows(d, 700, 710).time),
    lambda d: d.reindex(time=TIME[490:510] + np.timedelta64(5, "s")),
    lambda d: d.resample(time="10min").max(),
    lambda d: d.roll(time=3, roll_coords=True).diff("time"),
    lambda d: d.rename(time="t").sel(t=T + "02").rename(t="time"),
    lambda d: d.set_xindex("time").sel(time=T + "02"),
    lambda d: d.chunk(time=300).map_blocks(lambda block: block * 2),
    lambda d: d.to_dataframe().to_xarray(),
]
STATES = {
    "lazy": lambda d: d,
    "computed": lambda d: d.compute(),
    "dask": lambda d: dask.compute(d)[0],
    "persisted": lambda d: d.persist(),
    "pickled": lambda d: pickle.loads(pickle.dumps(d)),
}


@pytest.mark.parametrize("state", STATES)
def test_operations_equal_those_with_a_pandas_index(lazy, tmp_path, state):
    for operation in OPERATIONS:
        fresh = STATES[state](open_store(tmp_path / "s")["g"].to_dataset())
        xr.testing.assert_equal(operation(fresh).compute(), operation(PLAIN).compute())


def test_absent_times_and_exact_joins_raise(lazy):
    with pytest.raises(KeyError):
        lazy.sel(time=T + "11:00")
    with pytest.raises(xr.AlignmentError):
        xr.align(rows(lazy, 0, 9), rows(lazy, 1, 10), join="exact")


def test_loaded_data_need_no_store(lazy, tmp_path):
    lazy.to_zarr(tmp_path / "copy", consolidated=False)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "copy", consolidated=False), PLAIN)
    loaded = lazy.load()
    shutil.rmtree(tmp_path / "s")
    for series in (loaded, pickle.loads(pickle.dumps(loaded))):
        xr.testing.assert_equal(series.sel(time=T + "02"), PLAIN.sel(time=T + "02"))


def test_graphs_read_no_times_and_a_selection_only_its_ends(lazy, tmp_path, monkeypatch):
    read, original = [], streams.Stored.__getitem__
    monkeypatch.setattr(
        streams.Stored, "__getitem__", lambda *a: read.append(len(found := original(*a))) or found
    )
    tree, variables = open_store(tmp_path / "s"), schema("temperature")
    series = tree["g"].to_dataset()
    stage = map_series(core_of, streams.Stream(series, variables, "g"), overlap=0, output=variables)
    both = xr.concat([rows(stage, 5, 50) - rows(series, 5, 50), rows(stage, 60, 70)], "time")
    assert "temperature" in repr(tree) + both._repr_html_()
    assert not read
    assert series.sel(time=slice(T + "01", T + "20")).sizes["time"] == 800
    assert 0 < sum(read) <= 500
