import json

import pytest
import xarray as xr

from goce_dask import commands, grace, open_store, simulate
from goce_dask.archives import Member
from goce_dask.errors import DataError
from goce_dask.formats.grace import level1

ORBIT = "738849600 C {} 7e6 0 0 0 0 0 0 7e3 0 0 0 0 00000000\n"
ACC1B = "738849600 C {} 2e-7 3e-7 0 0 0 1e-9 2e-9 3e-9  00000100\n"
ACC1A = "738849600 7739 {} C 00000000 " + "111".zfill(32) + " 1e-7 2e-7 3e-7\n"
MASS = "738849600 0 {} C 00000000 00000001 600\n"
SRF = "science reference frame"


def text(body, *lines):
    return "\n".join(["header:", "  dimensions:", *lines, "# End of YAML header", body])


def read(product, body, *lines):
    name = f"{product}_2023-06-01_C_04.txt"
    return level1.read(Member(name, name, memoryview(text(body, *lines).encode())))


def ingest(folder, product, body, release=4):
    path = folder / f"{product}_2023-06-01_C_{release:02}.txt"
    path.write_text(text(body))
    commands.ingest(path, folder / "store")
    return folder / "store/c" / product.lower()


@pytest.mark.parametrize(
    ("product", "body", "name", "frame", "scale"),
    [
        ("ACC1A", ACC1A.format("R"), "lin_accl_x", "accelerometer frame", "on-board time"),
        ("ACH1B", ACC1B.format(0), "lin_accl_x", SRF, "GPS time"),
        ("GNI1B", ORBIT.format("I"), "xpos", "inertial", "GPS time"),
        ("GNV1B", ORBIT.format("E"), "zvel", "Earth-fixed", "GPS time"),
        ("CLK1B", "738849600 C -1 0.01 0 0 0 00000000\n", "eps_time", None, "receiver time"),
    ],
)
def test_groups_state_frame_and_time_scale(tmp_path, product, body, name, frame, scale):
    group = ingest(tmp_path, product, body)
    nodes = {key: json.loads((group / key / "zarr.json").read_text()) for key in (name, "time")}
    assert nodes[name]["attributes"].pop("frame", None) == frame
    assert nodes["time"]["attributes"]["long_name"] == scale
    nodes[name]["attributes"].pop("time_scale", None)
    nodes["time"]["attributes"]["long_name"] = "GPS time"
    for key, node in nodes.items():  # as the first release wrote them
        (group / key / "zarr.json").write_text(json.dumps(node))
    found = open_store(tmp_path / "store")[f"c/{group.name}"]
    assert (found[name].attrs.get("frame"), found["time"].attrs["long_name"]) == (frame, scale)


def test_computed_groups_are_labelled():
    given = simulate.grace(days=0.01)
    made = grace.process(given, modules=["acc"])["a/acc1b"]
    assert given["a/acc1a"]["time"].attrs["long_name"] == "on-board time"
    assert (made["lin_accl_x"].attrs["frame"], made["time"].attrs["long_name"]) == (SRF, "GPS time")


@pytest.mark.parametrize("releases", [(4, 5), (5, 4)])
def test_the_higher_release_of_ach1b_wins(tmp_path, releases):
    for release in releases:
        ingest(tmp_path, "ACH1B", ACC1B.format(release), release)
    found = open_store(tmp_path / "store")["c/ach1b"]
    values = [found[name].values.item() for name in ("lin_accl_x", "lin_accl_z", "acl_z_res", "qualflg")]
    assert values == [5, 3e-7, 3e-9, 4]


@pytest.mark.parametrize(
    ("product", "body", "lines", "cause"),
    [
        ("GNV1B", ORBIT.format("I"), [], "`coord_ref` is 'I'"),
        ("GNI1B", ORBIT.format("I") + ORBIT.format("E"), [], "record 2: `coord_ref`"),
        ("MAS1B", MASS.format("U"), [], "only R and G"),
        ("MAS1B", MASS.format("G"), ["    epoch_time: 2000-01-01T00:00:00.00"], "count from"),
        ("MAS1B", MASS.format("G"), ["TIME EPOCH (UTC)   : 2000-01-01 12:00:00"], "count from"),
        ("MAS1B", MASS.format("G"), ["    - time_frac:", "        units: nanoseconds"], "`time_frac` in"),
        ("GNV1B", ORBIT.format("E"), ["    - xpos:", "        units: km"], "`xpos` in 'km'"),
        ("GNV1B", ORBIT.format("E"), ["    - ypos:", "    - xpos:"], "another order"),
    ],
)
def test_other_meanings_are_refused(product, body, lines, cause):
    with pytest.raises(DataError, match=cause):
        read(product, body, *lines)


def test_other_clocks_and_releases_are_noted():
    assert "are in GPS time" in read("ACC1A", ACC1A.format("G")).notes[0]
    assert "not in GPS time" in read("MAS1B", MASS.format("R")).notes[0]
    assert "release 03" in read("MAS1B", MASS.format("G"), "    product_version: 03").notes[0]
    assert not read("MAS1B", MASS.format("G"), "    product_version: 04").notes


def test_netcdf_keeps_the_time_scale(tmp_path):
    ingest(tmp_path, "ACC1A", ACC1A.format("R"))
    commands.export(tmp_path / "store", tmp_path / "out", format="netcdf")
    with xr.open_dataset(next((tmp_path / "out").rglob("*.nc"))) as found:
        assert found["time"].attrs["long_name"] == "on-board time"
