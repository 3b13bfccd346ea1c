import re
import struct
from collections import defaultdict

import numpy as np
import pytest
import xarray as xr

from goce_dask import commands
from goce_dask.chunked.blocks import blank, to_dataset
from goce_dask.chunked.grace_variables import EPOCH, schema
from goce_dask.errors import DataError, UsageError
from goce_dask.formats.export import FORMATS
from goce_dask.formats.jobs import Source
from goce_dask.formats.readers import read_file
from goce_dask.numerics.gpstime import SECOND

DAY = 116_769_600


def records(data):
    return re.split(rb"END OF HEADER *\n|# End of YAML header\n", data, maxsplit=1)[1]


def render(group, block, variables, format):
    source = Source(group, to_dataset(block, variables), lambda name: None, None, None)
    jobs = FORMATS[format].plan(source)
    return [file for job in jobs for file in job.render(dict(block))]


def read(path):
    (product,) = read_file(path)
    return product, list(getattr(product, "series", {}).items())


def acc(seconds, **values):
    time = EPOCH + DAY * SECOND + np.rint(np.array(seconds) * SECOND).astype(np.int64)
    block = {name: np.zeros_like(it) for name, it in blank(schema("acc1b", "a"), len(time)).items()}
    return {"time": time, **block, **{name: np.array(it) for name, it in values.items()}}, schema(
        "acc1b", "a"
    )


def test_real_binary_records_come_back_from_a_store_byte_for_byte(shared, tmp_path):
    originals = sorted((shared / "data/grace_l1b/bin").glob("*_[AX]_*"))
    commands.ingest(originals, tmp_path / "store")
    done = commands.export(tmp_path / "store", tmp_path / "out", format="grace-binary")
    written = defaultdict(bytes)
    for name in done.files:
        data = (tmp_path / "out" / name).read_bytes()
        assert f"{'FILESIZE (BYTES)':30}: {len(data)} ".encode() in data
        written[name[:5]] += records(data)
    assert {"KBR1B_2003-09-14_X_00.dat", "USO1B_2003-09-14_A_00.dat"} <= set(done.files)
    assert [it.name for it in originals if written[it.name[:5]] != records(it.read_bytes())] == []


@pytest.mark.parametrize(
    ("pattern", "format"),
    [
        ("grace_l1b/bin/*_B_*", "grace-binary"),
        ("grace_l1b/bin/*_[AX]_*", "grace-ascii"),
        ("gracefo_l1*/*_[CY]_*", "grace-fo"),
        ("gracefo_l1a/*_D_*", "grace-binary"),
    ],
)
def test_real_files_read_back_exactly(shared, tmp_path, pattern, format):
    paths = sorted((shared / "data").glob(pattern))
    assert paths
    for path in paths:
        for group, series in read(path)[1]:
            files, parts = render(group, series.block, series.variables, format), []
            for file in files:
                (tmp_path / file.name).write_bytes(file.data)
                product, [(_, back)] = read(tmp_path / file.name)
                assert not product.notes
                parts.append(back.block)
            for name, values in series.block.items():
                np.testing.assert_array_equal(np.concatenate([it[name] for it in parts]), values, path.name)
            if path.suffix == files[0].name[-4:] == ".dat":
                assert b"".join(records(it.data) for it in files) == records(path.read_bytes())


def test_days_are_cut_and_rows_without_values_left_out():
    block = acc([0, 1, 86_400, 172_800], lin_accl_x=[1e-7, np.nan, 2, np.nan])
    files = render("a/acc1b", *block, "grace-binary")
    assert [(it.name, it.epochs, it.left_out) for it in files] == [
        ("ACC1B_2003-09-14_A_00.dat", 1, 1),
        ("ACC1B_2003-09-15_A_00.dat", 1, 0),
        ("", 0, 1),
    ]
    assert records(files[0].data) == struct.pack(">ic9dB", DAY, b"A", 1e-7, *[0] * 9)


def test_only_cal_files_hold_fractions_of_a_second():
    (file,) = render("a/acc1b_cal", *acc([0.1]), "grace-binary")
    assert file.name == "ACC1B_2003-09-14_A_00.dat.cal"
    assert records(file.data).split()[:3] == [b"116769600", b"100000", b"A"]
    with pytest.raises(DataError, match="whole second"):
        render("a/acc1b", *acc([0.1]), "grace-ascii")


def test_the_yaml_header_lists_every_column():
    yaml = pytest.importorskip("yaml")
    (file,) = render("c/acc1b", *acc([0, 1]), "grace-fo")
    header = yaml.safe_load(file.data.partition(b"# End")[0])["header"]
    assert header["dimensions"]["num_records"] == 2
    assert len(header["variables"]) == len(records(file.data).split()) / 2


def test_other_groups_are_refused():
    series = xr.Dataset({"x": ("time", [1.0])}, {"time": [np.datetime64("2003-09-14", "ns")]})
    with pytest.raises(UsageError, match="no GRACE product"):
        FORMATS["grace-fo"].plan(Source("a/soe", series, lambda name: None, None, None))
