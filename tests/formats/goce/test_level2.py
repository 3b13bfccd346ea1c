import numpy as np
import pytest

from goce_dask.errors import DataError

NAME = "GO_CONS_{}__20100301T000000_20100301T235959_0202"
SIX = ["XX", "YY", "ZZ", "XY", "XZ", "YZ"]
MIDNIGHT = 951436800


def tag(path, *content):
    text = "".join(map(str, content))
    for name in reversed(path.split("/")):
        text = f"<{name}>{text}</{name}>\n"
    return text


def group(path, names, values):
    return tag(path, *(tag(name, next(values)) for name in names))


def state(second, x, velocity):
    names = ["Year", "Month", "Day_of_Month", "Hour", "Minute", "Second"]
    time = group("Time_Information/GPS_Time/Start/Gregorian", names, iter([2010, 3, 1, 0, 0, second]))
    parts = group("Position", "XYZ", iter([x, 2 + 7.7 * second, 3])), tag("Clock", 999999.999999), velocity
    sigma = group("Standard_Deviations/Position", "XYZ", iter([7, 7, 7]))
    return tag("SP3c_Record", time, tag("List_of_Satellite_IDs/L15", sigma, *parts))


@pytest.mark.parametrize("aside", ["", "<!-- read by lxml -->"])
def test_orbits_are_kept_apart(read, tmp_path, aside):
    velocity = group("Velocity", "XYZ", iter([1000, 77000, 5]))
    offset = tag("Time_Information/Time_Since_Reference_Epoch", 2)
    turn = tag(
        "Rotation_Record", offset, group("Quaternions", ["Q1", "Q2", "Q3", "Q4"], iter([0, 0, 0.6, 0.8]))
    )
    data = tag(
        "Data_Block/SST_PSO_2",
        aside,
        tag("SST_PKI_2/List_of_SP3c_Records", *(state(i + 0.313867, 6600, "<Velocity/>") for i in range(3))),
        tag("SST_PRD_2/List_of_SP3c_Records", state(0, 6600, velocity), state(10, 6601, velocity)),
        tag("SST_PCV_2/List_of_Covariance_Records/Covariance_Record", 1),
        tag("SST_PRM_2/List_of_Rotation_Records", turn),
    ).encode()
    name = NAME.format("SST_PSO_2")
    (product,) = read(data, name + ".DBL", everything=True)
    reduced, kinematic = (series.block for series in product.series.values())
    assert reduced["position"][:, 0].tolist() == [6600e3, 6601e3]
    assert reduced["velocity"][1].tolist() == [100, 7700, 0.5]
    assert kinematic.keys() == {"time", "position"}
    assert kinematic["time"][2] == (MIDNIGHT + 2) * 10**9 + 313867000
    assert [note[:9] for note in product.notes] == ["SST_PCV_2", "SST_PRM_2"]

    origin = tag("Epoch_Information/Reference", "2010-03-01 00:00:00"), tag("Time_Information/System", "UTC")
    (tmp_path / f"{name}.HDR").write_text(tag("Earth_Explorer_Header/SPH/SST_PSO_2/SST_PRM_2", *origin))
    block = read(data, name + ".DBL", everything=True)[0].series["earth_rotation"].block
    assert block["time"].tolist() == [(MIDNIGHT + 17) * 10**9]
    assert block["rotation"].tolist() == [[0.8, 0, 0, 0.6]]
    with pytest.raises(DataError, match="cut short"):
        read(data[:-30], name + ".DBL")


def nominal(values):
    start = [group(it, SIX, values) for it in ("Gravity_Gradients", "Sigmas", "Flags")]
    tides = [group(it, SIX, values) for it in ("Direct_Tides", "Solid_Earth", "Ocean_Tides", "Pole_Tides")]
    temporal = tag("Temporal", tag("Tidal", *tides), group("Non-Tidal", SIX, values))
    corrections = tag("Corrections", temporal, group("Calibration", SIX, values))
    return [*start, corrections, group("Quaternions", ["Q1", "Q2", "Q3", "Q4"], values)]


def terrestrial(values):
    position = group("Position", ["Phi", "Lambda", "Radius_from_Geocenter"], values)
    return [position, *(group(it, SIX, values) for it in ("Gravity_Gradients", "Sigmas", "Flags"))]


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize(
    ("kind", "record", "build", "row", "expected"),
    [
        (
            "EGG_NOM_2",
            "GG_time_Record",
            nominal,
            range(2, 60),
            {
                "attitude": [59, 56, 57, 58],
                "gravity_gradient": range(2, 8),
                "correction_non_tidal": range(44, 50),
            },
        ),
        (
            "EGG_TRF_2",
            "GG_spatial_Record",
            terrestrial,
            [30, 90, 6.6e6, *range(5, 23)],
            {"position": [0, 3.3e6 * 3**0.5, 3.3e6], "gradient_flags": range(17, 23)},
        ),
    ],
)
def test_gradients(read, as_text, kind, record, build, row, expected):
    times = range(MIDNIGHT, MIDNIGHT + 3)
    records = (tag(record, tag("Time_Information/GPS_Time", it), *build(iter(row))) for it in times)
    text = tag(f"Data_Block/{kind}/List_of_{record}s", *records)
    if as_text:
        text = "time | values\n" + "".join(" ".join(map(str, [it, *row])) + "\n" for it in times)
    (product,) = read(text.encode(), NAME.format(kind) + (".EDF" if as_text else ".DBL"), everything=True)
    block = product.series[kind.lower()].block
    assert (product.version, block["time"].tolist()) == (202, [it * 10**9 for it in times])
    for name, values in expected.items():
        np.testing.assert_allclose(block[name][2], values, rtol=0, atol=1e-8)
