import warnings

import numpy as np
import pytest
import xarray as xr

from goce_dask import commands

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "numpy.ndarray size changed")  # NumPy's own filter, which pytest drops
    import netCDF4

DAY = 86_400 * 10**9


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("netcdf")
    since = np.unique([0, 1, DAY - 1, DAY, *np.random.default_rng(0).integers(0, 2 * DAY, 20_000)])
    time = np.datetime64("2010-03-01", "ns") + since.astype("m8[ns]")
    series = xr.Dataset({"x": ("time", np.arange(len(time), dtype=float))}, {"time": time})
    series.to_zarr(folder / "s.zarr", group="g", consolidated=False)
    done = commands.export(folder / "s.zarr", folder / "nc", format="netcdf")
    return series, [folder / "nc" / name for name in done.files]


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_xarray_reads_every_nanosecond(exported, engine):
    series, files = exported
    xr.testing.assert_equal(xr.concat([xr.load_dataset(f, engine=engine) for f in files], "time"), series)


def test_netcdf4_and_cftime_decode_the_time(exported):
    series, files = exported
    dates, integers = [], []
    for name in files:
        with netCDF4.Dataset(name) as file:
            time = file["time"]
            dates += [date.isoformat() for date in netCDF4.num2date(time[:], time.units, time.calendar)]
            integers += file["integer_time/gps"][:].tolist()
    assert abs(np.array(dates, "M8[ns]") - series["time"].values).max() <= np.timedelta64(500, "ns")
    assert integers == (series["time"].values - np.datetime64("1980-01-06")).astype(np.int64).tolist()
