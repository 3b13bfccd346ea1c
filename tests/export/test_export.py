import io
import tarfile

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from lxml import etree
from scipy.spatial.transform import Rotation

from goce_dask import DataError, GoceDaskError, StoreError, UsageError, commands, open_store
from goce_dask.chunked.blocks import to_dataset
from goce_dask.chunked.runner import Runner
from goce_dask.chunked.variables import Flag, schema
from goce_dask.cli import main
from goce_dask.formats import netcdf_writer
from goce_dask.formats.goce.header_writer import utc
from goce_dask.formats.goce.revolutions import PERIOD
from goce_dask.formats.text.printing import lines, scientific
from goce_dask.numerics.gpstime import SECOND, instant, to_datetime

START, STEP, ROWS = instant("2010-03-01T22:30:00.123456789"), 10 * SECOND + 7, 1200
RESULTS = ("gravity_gradient", "angular_rate", "angular_acceleration", "attitude")
MODES = ("acc_common", "acc_differential")


def save(series, path, group, chunk=500):
    series.chunk(time=chunk).to_zarr(path, group=group, mode="a", consolidated=False)
    return path


@pytest.fixture(scope="module")
def l1b():
    random, variables = np.random.default_rng(1), schema(*RESULTS, *MODES, "flags")
    block = {name: 1e-6 * random.normal(size=(ROWS, *it.shape)) for name, it in variables.items()}
    block["attitude"] /= np.linalg.norm(block["attitude"], axis=1, keepdims=True)
    block["flags"] = np.zeros(ROWS, "u2")
    block["flags"][[3, 4]] = Flag.TRACE, Flag.COMMON_MODE
    block["flags"][20:25], block["gravity_gradient"][20:25] = Flag.NOT_PROCESSED, np.nan
    block["time"] = START + STEP * np.arange(ROWS)
    return to_dataset(block, variables, {"settings": {"a": "<b>"}, "CLASS": True})


@pytest.fixture(scope="module")
def store(l1b, tmp_path_factory):
    return save(l1b, tmp_path_factory.mktemp("export") / "l1b.zarr", "l1b")


@pytest.mark.parametrize(("decimals", "sign"), [(8, "+"), (16, "")])
def test_numbers_are_printed_as_python_prints_them(decimals, sign):
    powers = 10.0 ** np.arange(-300, 300)
    edges = [0.0, -0.0, np.nan, np.inf, 5e-324, 9.9999999996, 1000000005.0, 1000000015.0]
    bits = np.random.default_rng(0).integers(0, 2**64, 40_000, np.uint64).view(float)
    values = np.concatenate([bits[np.isfinite(bits)], edges, powers, np.nextafter(powers, 0)])
    text = lines([scientific(values, decimals, plus=bool(sign)), b"\n"], len(values))
    assert text.decode().split() == [f"{it:{sign}.{decimals}e}" for it in values]


def test_utc_across_a_leap_second():
    found = [utc(instant(f"2012-07-01T00:00:{second}")) for second in (14, 15, 16)]
    assert [it[5:] for it in found] == [
        "06-30T23:59:59.000000",
        "06-30T23:59:60.000000",
        "07-01T00:00:00.000000",
    ]


@pytest.mark.parametrize("format", ["eef", "tgz"])
def test_ingest_returns_what_was_exported(l1b, store, tmp_path, format):
    done = commands.export(store, tmp_path / "out", format=format)
    assert (done.epochs, done.left_out) == (ROWS - 5, 5)
    commands.ingest(tmp_path / "out", tmp_path / "back.zarr", everything=True)
    back, kept = open_store(tmp_path / "back.zarr"), l1b.drop_isel(time=range(20, 25))
    for group, names in (("esa_l1b", RESULTS), ("egg_calibrated", MODES)):
        np.testing.assert_array_equal(back[group]["time"], kept["time"])
        for name in names:
            np.testing.assert_allclose(back[group][name], kept[name], rtol=5e-9)
    checks = back["esa_l1b"]["quality_flags"].values
    assert (checks[:, :7] == 255).all()
    assert np.argwhere(checks[:, 7:]).tolist() == [[3, 1], [4, 0]]
    assert back["egg_gaps"]["missing_records"].values.tolist() == [5]
    assert back["egg_gaps"]["stop_time"].values.tolist() == [START + 25 * STEP]
    expected = Rotation.from_quat(kept["attitude"].values, scalar_first=True).as_matrix()
    np.testing.assert_allclose(back["egg_gim"]["rotation"], expected, atol=1e-9)
    if format == "eef":
        again = commands.export(tmp_path / "back.zarr", tmp_path / "again", format="eef")
        one, two = (etree.parse(tmp_path / it / again.files[0]) for it in ("out", "again"))
        for name in ("GAPS", "EGG_CCD", "EGG_GGT"):
            assert etree.tostring(one.find(f".//{name}_DS")) == etree.tostring(two.find(f".//{name}_DS"))


def test_only_checks_that_were_made_pass(l1b, tmp_path):
    store, time = save(l1b.isel(time=slice(8)), tmp_path / "s.zarr", "l1b"), l1b["time"][:8]
    theirs = np.zeros((4, 9), "u1")
    theirs[1, 2] = 1
    save(xr.Dataset({"quality_flags": (("time", "check"), theirs)}, {"time": time[:4]}), store, "esa_l1b")
    status = {"failed_checks": [0, 0, 0, 0, 0, 16, 0, 0], "saturated": [0, 0, 0, 0, 0, 0, 4, 0]}
    status = {name: ("time", np.array(values, "u2")) for name, values in status.items()}
    save(xr.Dataset(status, {"time": time}), store, "egg_status")
    (name,) = commands.export(store, tmp_path / "out", format="eef").files
    found = [it.text.replace(" ", "") for it in etree.parse(tmp_path / "out" / name).iter("Flag")]
    assert found[:4] == ["000000000", "001000000", "000000000", "000000001"]
    assert found[4:] == ["999999910", "999919900", "199999900", "999999900"]


def test_products_are_cut_at_ascending_nodes(l1b, tmp_path):
    seconds = np.arange(-600, 7000, 10)
    angle = 2 * np.pi * (seconds - 1003) / 5400
    position = 6.6e6 * np.stack([0 * angle, np.cos(angle), np.sin(angle)], axis=1)
    orbit = to_dataset({"time": START + seconds * SECOND, "position": position}, schema("position"))
    store = save(orbit, tmp_path / "t.zarr", "orbit", 161)
    done = commands.export(save(l1b, store, "l1b", 97), tmp_path / "out", format="tgz")
    assert [name[28:34] for name in done.files] == ["222945", "224628", "001628", "014611"]
    assert done.files[1] == "GO_RPRO_EGG_NOM_1b_20100301T224628_20100302T001628_0001.TGZ"
    with tarfile.open(tmp_path / "out" / done.files[1]) as archive:
        data = archive.extractfile(done.files[1].replace(".TGZ", ".EEF")).read()
    root = etree.fromstring(data)
    assert int(root.findtext(".//Tot_Size")) == len(data)
    assert int(root.findtext(".//Equator_Cross_Long")) == 90_000_000
    assert root.findtext(".//Creator") == "goce-dask"
    assert len(root.findall(".//EGG_GGT_1i")) == int(root.findall(".//Num_DSR")[-1].text) == 540
    assert root.findtext(".//Acc_Ccm/Y") == " ".join(
        f"{it:+15.8e}" for it in l1b["acc_common"].values[101, :, 1]
    )
    assert root.findtext(".//Q_Grad").split()[3] == f"{l1b['attitude'].values[101, 0]:+15.8e}"


def test_an_unprocessed_stretch_is_one_gap(store, tmp_path):
    done = commands.export(
        store, tmp_path, format="eef", start="2010-03-01T22:33:20", stop="2010-03-01T22:34:05"
    )
    root = etree.parse(tmp_path / done.files[0])
    assert [it.text for it in root.iter("Missing_Line")] == ["5"]
    assert root.find(".//EGG_GGT_1i") is None


@pytest.mark.parametrize("offset", [-1000, 0, 1000])
def test_an_epoch_beside_a_cut_makes_no_gap(l1b, tmp_path, offset):
    time = (START // PERIOD + 1) * PERIOD + offset + STEP * np.arange(-5, 5)
    series = l1b.isel(time=slice(10)).assign_coords(time=to_datetime(time))
    done = commands.export(save(series, tmp_path / "s.zarr", "l1b"), tmp_path, format="eef")
    assert [etree.parse(tmp_path / name).find(".//GAP") for name in done.files] == [None, None]


def test_csv_is_exact(l1b, store):
    done = commands.export(store, "memory://export-csv", format="csv")
    assert done.files == ("l1b_20100301T000000.csv", "l1b_20100302T000000.csv")
    memory = fsspec.filesystem("memory")
    texts = [io.BytesIO(memory.cat_file(f"/export-csv/{name}")) for name in done.files]
    memory.rm("/export-csv", recursive=True)
    table = pd.concat(pd.read_csv(it, parse_dates=["gps_time"]) for it in texts)
    np.testing.assert_array_equal(table["gps_time"], l1b["time"])
    np.testing.assert_array_equal(table["acc_common_25_z"], l1b["acc_common"][:, 1, 2])
    np.testing.assert_array_equal(table.filter(like="gravity"), l1b["gravity_gradient"])
    np.testing.assert_array_equal(table["flags"], l1b["flags"])


def test_netcdf_is_exact(l1b, store, tmp_path):
    done = commands.export(store, tmp_path, format="netcdf")
    back = xr.concat([xr.load_dataset(tmp_path / name, engine="h5netcdf") for name in done.files], "time")
    xr.testing.assert_equal(back, l1b)
    assert back["flags"].attrs["flag_masks"].dtype == back["flags"].dtype
    assert back.attrs["settings"] == '{"a": "<b>"}'


@pytest.mark.parametrize("dtype", [object, np.dtypes.StringDType()])
def test_text_stays_text(l1b, tmp_path, dtype):
    notes = np.array(["=1+1", 'a,"b"\nc', " @x;-2", "é"], dtype)
    series = xr.Dataset({"=cmd": ("time", notes), "ok": ("time", [True] * 4)}, {"time": l1b["time"][:4]})
    series.to_zarr(tmp_path / "s.zarr", group="-a/b $c", consolidated=False)
    done = commands.export(tmp_path / "s.zarr", tmp_path, format="csv")
    assert done.files == ("_-a_b%20%24c_20100301T000000.csv",)
    table = pd.read_csv(tmp_path / done.files[0])
    assert table["'=cmd"].tolist() == ["'=1+1", 'a,"b"\nc', "' @x;'-2", "é"]
    assert table["ok"].tolist() == [1] * 4
    name = commands.export(tmp_path / "s.zarr", tmp_path, format="netcdf").files[0]
    assert xr.load_dataset(tmp_path / name, engine="h5netcdf")["=cmd"].values.tolist() == notes.tolist()


def test_files_are_replaced_only_on_request(store, tmp_path, capsys):
    (mine := tmp_path / "l1b_20100302T000000.csv").write_text("mine")
    for more, status in (([], 1), (["--overwrite"], 0)):
        assert (mine.read_text(), len(list(tmp_path.iterdir()))) == ("mine", 1)
        with pytest.raises(SystemExit) as stopped:
            main(["export", str(store), "--format", "csv", "--to", str(tmp_path), *more])
        assert stopped.value.code == status
    assert "2 files" in capsys.readouterr().out
    assert mine.read_text().startswith("gps_time,")


def test_refusals(l1b, store, tmp_path, monkeypatch):
    with pytest.raises(UsageError, match="Choose from eef"):
        commands.export(store, tmp_path, format="xls")
    with pytest.raises(UsageError, match="from: l1b"):
        commands.export(store, tmp_path, format="csv", group="egg")
    with pytest.raises(DataError, match="no epochs in the chosen range"):
        commands.export(store, tmp_path, format="csv", start="2011-01-01")
    monkeypatch.setattr(netcdf_writer, "find_spec", lambda name: None)
    with pytest.raises(GoceDaskError, match=r"goce-dask\[netcdf\]"):
        commands.export(store, tmp_path, format="netcdf")
    other = save(l1b[["flags"]], tmp_path / "s.zarr", "l1b")
    with pytest.raises(DataError, match="no `gravity_gradient`"):
        commands.export(other, tmp_path, format="eef")
    zarr.open_group(other, path="l1b").attrs["complete"] = False
    with pytest.raises(StoreError, match="unfinished"):
        commands.export(other, tmp_path, format="csv")


def test_orbits_are_shared_out_among_the_workers(store, tmp_path, monkeypatch):
    tasks, run = [], Runner.run

    def spy(self, graph, keys, label, on_result):
        tasks.extend([len(keys)] * (label == "export"))
        run(self, graph, keys, label, on_result)

    monkeypatch.setattr(Runner, "run", spy)
    one, many = (commands.export(store, tmp_path / str(n), format="eef", workers=n) for n in (1, 32))
    assert one == many
    assert tasks[0] == 1 < len(many.files) <= tasks[1]
