import json
import os

import numpy as np
import pytest
import xarray as xr
import zarr

from goce_dask import DataError, StoreError, open_store
from goce_dask.chunked.blocks import to_dataset
from goce_dask.chunked.overlap import core_of, map_series
from goce_dask.chunked.storage.index import add_hours, hourly_digests
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import write
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import schema
from goce_dask.locations import display
from goce_dask.numerics.gpstime import instant, iso
from tests.chunked.series import SECOND, START, MovingSum, series, summed

TIME = START + 999_360_000 * np.arange(500)
RATES = schema("angular_rate", "flags")


@pytest.fixture
def rates():
    values = np.random.default_rng(0).normal(size=(500, 3))
    return to_dataset({"time": TIME, "angular_rate": values, "flags": np.zeros(500, np.uint16)}, RATES)


def plain(dataset, path, group="g", **options):
    dataset.to_zarr(path, group=group, consolidated=False, mode="a", **options)


def test_plain_xarray_opens_what_we_write(tmp_path, rates):
    write(Store(tmp_path / "é s"), {"a/b": rates.chunk(time=64)}, Recipe("test", {"x": 1}))
    found = xr.open_zarr(tmp_path / "é s", group="a/b", consolidated=False)
    np.testing.assert_array_equal(found.time, rates.time)
    np.testing.assert_array_equal(found.angular_rate.sel(axis="y"), rates.angular_rate[:, 1])
    assert found.angular_rate.attrs == {
        "units": "rad s-1",
        "long_name": "inertial angular rate",
        "frame": "gradiometer",
    }
    assert found.flags.dtype == np.uint16
    assert len(found.flags.flag_masks) == len(found.flags.flag_meanings.split())
    assert json.loads(found.configuration) == {"x": 1}
    on_disk = zarr.open_group(tmp_path / "é s", mode="r")
    assert on_disk.attrs["format_version"] == 1
    assert on_disk["a/b/time"].attrs["units"] == "nanoseconds since 1980-01-06"
    np.testing.assert_array_equal(on_disk["a/b/time"][:], TIME)
    assert xr.open_datatree(tmp_path / "é s", engine="zarr", consolidated=False)["a/b"].sizes["time"] == 500


def test_planning_on_our_store_computes_nothing(tmp_path, no_compute):
    write(Store(tmp_path), {"g": series(TIME).chunk(time=64)}, Recipe("test", {}))
    with no_compute():
        result = summed(MovingSum(3), open_store(tmp_path)["g"], chunk_size=50, start=iso(TIME[7]))
    assert result.sizes["time"] == 493


def test_a_store_from_plain_xarray_is_valid_input(tmp_path, rates):
    backwards = rates.angular_rate.values[:, ::-1].T.astype("f4")
    bare = xr.Dataset({"angular_rate": (("axis", "time"), backwards)}, {"time": rates.time.values})
    bare = bare.assign_coords(axis=np.array(["Z", "Y", "X"], object))
    plain(bare, tmp_path, encoding={"angular_rate": {"chunks": (2, 37)}, "time": {"chunks": (101,)}})
    stream = Stream(open_store(tmp_path)["g"], schema("angular_rate"), "")
    found = map_series(core_of, stream, overlap=0, output=schema("angular_rate"), chunk_size=90).compute()
    np.testing.assert_array_equal(found.time, rates.time)
    np.testing.assert_array_equal(found.angular_rate, rates.angular_rate.astype("f4"))


def test_an_index_is_not_trusted_after_an_edit(tmp_path):
    store = Store(tmp_path)
    write(store, {"g": series(TIME).chunk(time=64)}, Recipe("test", {}))
    before = Recipe.of("next", {}, [store], ["g"]).inputs
    os.utime(tmp_path / "g/time/index.json", (1, 1))
    assert Recipe.of("next", {}, [store], ["g"]).inputs == before
    zarr.open_array(tmp_path / "g/time", mode="r+")[-1] += 60 * SECOND
    assert Stream(open_store(tmp_path)["g"], {}, "").table.last == TIME[-1] + 60 * SECOND
    assert Recipe.of("next", {}, [store], ["g"]).inputs != before


def test_digests_see_every_change_but_no_cut():
    rng = np.random.default_rng(2)
    block = {
        "time": START + 20 * SECOND * np.arange(500),
        "a": rng.normal(size=(500, 3)),
        "b": np.ones(500, bool),
    }
    whole = hourly_digests(block)
    assert (
        add_hours(hourly_digests({k: v[s] for k, v in block.items()}) for s in (slice(77), slice(77, None)))
        == whole
    )
    for name, row, value in [("a", 3, -block["a"][3]), ("a", 3, block["a"][3, ::-1]), ("b", 3, False)]:
        changed = {**block, name: block[name].copy()}
        changed[name][row] = value
        assert [h for h, d in hourly_digests(changed).items() if d != whole[h]] == [min(whole)]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.drop_vars("angular_rate"), "no variable `angular_rate`; it holds flags"),
        (lambda d: d.isel(axis=[0, 1]), "needs time and {'axis': 3}"),
        (lambda d: d.assign_coords(time=np.arange(500.0)), "`time` is float64"),
        (lambda d: d.drop_vars("time"), "no `time` coordinate"),
    ],
)
def test_input_is_checked_against_the_registry(tmp_path, rates, change, words):
    plain(change(rates), tmp_path)
    with pytest.raises(DataError, match=words) as caught:
        Stream(open_store(tmp_path)["g"], RATES, "")
    assert f"{tmp_path}, group `g`" in str(caught.value)


def test_stores_that_cannot_be_opened(tmp_path, rates):
    with pytest.raises(StoreError, match="nothing does not exist"):
        open_store(tmp_path / "nothing")
    with pytest.raises(StoreError, match="is not a Zarr 3 store"):
        open_store(tmp_path)
    plain(rates.drop_vars("axis"), tmp_path / "old", zarr_format=2)
    with pytest.raises(StoreError, match="Zarr 2"):
        open_store(tmp_path / "old")
    for name in "ab":
        write(Store(tmp_path / name), {"g": rates}, Recipe("test", {}))
    with pytest.raises(StoreError, match="both hold `g`"):
        open_store(tmp_path / "a", tmp_path / "b")
    (tmp_path / "b/g/angular_rate/c/0/0").write_bytes(b"no blosc frame at all, just text")
    with pytest.raises(StoreError, match="`angular_rate` has a damaged chunk"):
        open_store(tmp_path / "b")["g"].angular_rate.compute()
    Store(tmp_path / "a").set_attrs("", {"format_version": 2})
    with pytest.raises(StoreError, match=r"format version 2.*Upgrade"):
        open_store(tmp_path / "a")


def test_a_folder_of_other_things_is_never_written_to(tmp_path, rates):
    (tmp_path / "thesis.tex").write_text("years of work")
    for target in tmp_path, tmp_path / "thesis.tex":
        with pytest.raises(StoreError, match="is not a Zarr 3 store"):
            write(Store(target), {"g": rates}, Recipe("test", {}), overwrite=True)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("thesis.tex", "years of work")]


def test_names_hold_no_credentials():
    assert display("https://me:secret@host/a.zarr?token=abc") == "https://host/a.zarr"
    assert display("simplecache::s3://key:se/cr+et@bucket/a") == "simplecache::s3://bucket/a"


def test_times_keep_their_nanoseconds():
    assert instant("2010-03-01 00:00:00.123456789") == instant("0951436800.123456789") == START
    assert [iso(t) for t in (START, 0, 10 * SECOND)] == [
        "2010-03-01T00:00:00.123456789",
        "1980-01-06T00:00:00",
        "1980-01-06T00:00:10",
    ]
