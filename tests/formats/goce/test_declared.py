"""Units, time systems, frames and directions that a product declares, and files that were tampered with."""

import numpy as np
import pytest

from goce_dask.errors import DataError
from goce_dask.formats.readers import UnknownFormat
from tests.formats import products
from tests.formats.goce.test_level1b_text import name_of, text_form, texts_of
from tests.formats.goce.test_level2 import MIDNIGHT, NAME, group, nominal, tag, terrestrial

TIMES = range(MIDNIGHT, MIDNIGHT + 3)
NOM = [f"{it:+.8E}" for it in np.arange(1, 13) * 1.25e-9] + ["0"] * 6 + ["+1.25000000E-01"] * 40
TRF = ["30.5", "90.5", "6600000.5", *NOM[:18]]


def xml(kind, record, build, row):
    records = (tag(record, tag("Time_Information/GPS_Time", it), *build(iter(row))) for it in TIMES)
    return tag(f"Data_Block/{kind}/List_of_{record}s", *records).encode()


def text(row):
    return "".join(" ".join([f"0{it}.000000000", *row]) + "\n" for it in TIMES).encode()


def rotations(direction):
    head = f"# Reference epoch: 2010-03-01 00:00:00 GPS\n# Transformation direction: {direction}\n"
    return (head + "".join(f"{it}.0 0.125 0.125 0.625 0.825\n" for it in range(3)) + "# EOF\n").encode()


def orbit(aside="", per_metre=10):
    names, records = ["Year", "Month", "Day_of_Month", "Hour", "Minute", "Second"], []
    for i in range(2):
        time = group("Time_Information/GPS_Time/Start/Gregorian", names, iter([2010, 3, 1, 0, 0, 10 * i]))
        position = group("Position", "XYZ", iter([6600 - 0.45 * i, 0, 77 * i]))
        velocity = group("Velocity", "XYZ", iter(per_metre * np.array([-90 * i, 0, 7700])))
        state = tag("List_of_Satellite_IDs/L15", position, tag("Clock", 999999.999999), velocity)
        records.append(tag("SP3c_Record", time, state))
    return tag("Data_Block/SST_PSO_2", aside, tag("SST_PRD_2/List_of_SP3c_Records", *records)).encode()


SAMPLES = {
    NAME.format("EGG_NOM_2") + ".DBL": xml("EGG_NOM_2", "GG_time_Record", nominal, NOM),
    NAME.format("EGG_TRF_2") + ".DBL": xml("EGG_TRF_2", "GG_spatial_Record", terrestrial, TRF),
    NAME.format("SST_PSO_2") + ".DBL": orbit(),
    NAME.format("EGG_NOM_2") + ".EDF": text(NOM),
    NAME.format("EGG_TRF_2") + ".EDF": b"time | values\n" + text(TRF),
    NAME.format("SST_PRM_2") + ".EDF": rotations("earth-fixed to inertial"),
}
NOM_XML, TRF_XML, *_ = SAMPLES.values()


def block(found):
    return next(iter(found[0].series.values())).block


def test_level1b_units_are_applied_or_refused(read):
    texts = texts_of("EGG_GGT")
    texts["EGG_GGT"]["Gravity_Grad_Tensor/U_G"][0] = "0 0 0 0 0 0"  # the same in any unit
    data, given = products.document(texts), products.numbers(texts["EGG_GGT"]["Gravity_Grad_Tensor/U_G"])
    for old, new, factor in [
        (b"<U_G>", b'<U_G unit="1/s^2">', 1),
        (b"<U_G>", b'<U_G unit="E">', 1e-9),
        (b'Tensor unit="SI"', b"Tensor unit='mE'", 1e-12),
    ]:
        found = block(read(data.replace(old, new)))["gravity_gradient"]
        np.testing.assert_allclose(found, given * factor, rtol=1e-15)
    for name, unit in [("U_G", "m"), ("Tt_GPS", "ms"), ("Tt_GPS", "UTC")]:
        with pytest.raises(DataError, match=f"{name} has the unit '{unit}'"):
            read(data.replace(f"<{name}>".encode(), f'<{name} unit="{unit}">'.encode()))


@pytest.mark.parametrize("aside", ["", "<!-- read by lxml -->"])
def test_level2_units_are_applied(read, aside):
    data = orbit(aside, 1).replace(b"<Velocity>", b'<Velocity unit="m/s">')
    found = block(read(data.replace(b"<Clock>", b'<Clock unit="ns">')))
    np.testing.assert_allclose(found["velocity"][1], [-90, 0, 7700])
    assert np.isnan(found.get("clock", np.nan)).all()
    found = block(read(NOM_XML.replace(b"<Gravity_Gradients>", b'<Gravity_Gradients unit="E">')))
    np.testing.assert_allclose(found["gravity_gradient"][2, 0], 1.25e-18)


def test_header_fields_are_applied_or_refused(read, tmp_path):
    def under(path, value, data):
        (tmp_path / "a.HDR").write_text(tag(f"Earth_Explorer_Header/SPH/{path}", value))
        return read(data, "a.DBL")

    assert block(under("SST_PRD_2/Time_System", "UTC", orbit()))["time"][0] == (MIDNIGHT + 15) * 10**9
    assert block(under("SST_PRD_2/Coordinate_Sys", "IGS05", orbit()))["time"][0] == MIDNIGHT * 10**9
    series = under("EGG_TRF_2/Tide_System", "Tide_Free", TRF_XML)[0].series["egg_trf_2"]
    assert series.variables["gravity_gradient"].extra == {"tide_system": "tide_free"}
    for path, value, data in [
        ("SST_PRD_2/Time_System", "TT", orbit()),
        ("SST_PRD_2/Coordinate_Sys", "J2000", orbit()),
        ("EGG_TRF_2/Reference_System", "GRF", TRF_XML),
        ("EGG_NOM_2/Reference_System", "LNOF", NOM_XML),
        ("EGG_NOM_2/Time_System", "UTC", NOM_XML),
    ]:
        with pytest.raises(DataError, match=f"a.HDR gives .*'{value}'"):
            under(path, value, data)


def test_the_direction_of_rotations_is_applied(read):
    for direction, sign in [("Earth-fixed to inertial", 1), ("TRF2CRF", 1), ("IRF -> EFRF", -1)]:
        found = block(read(rotations(direction), "a.EDF", everything=True))["rotation"][0]
        assert found.tolist() == [0.825, sign * 0.125, sign * 0.125, sign * 0.625]
    with pytest.raises(DataError, match="direction 'forward'"):
        read(rotations("forward"), "a.EDF", everything=True)


@pytest.mark.parametrize("data", [products.document(texts_of("EGG_IAQ")), NOM_XML], ids=["1b", "2"])
def test_xml_under_a_title_or_in_another_case(read, data):
    for changed, message in [
        (b"March 2010\n\n" + data, "under a title. Remove the text above line 3"),
        (data.lower(), "another case"),
        (data.upper(), "another case"),
    ]:
        with pytest.raises(DataError, match=message):
            read(changed, "a.xml")
    with pytest.raises(UnknownFormat):
        read(b"Products have a <Data_Block> element.\n", "notes.txt")


@pytest.mark.parametrize("title", [b"", b"time q1 q2 q3 q4\n"])
def test_text_cut_in_its_first_line(read, title):
    data, name = text_form(texts_of("EGG_IAQ")), name_of("EGG_IAQ")
    whole = data.index(b"\n")
    for end in range(1, whole):
        with pytest.raises(DataError):
            read(title + data[:end], name)
    assert len(block(read(title + data[:whole], name))["time"]) == 1
    with pytest.raises(DataError, match="start of this line is cut off"):
        read(title + data[4:], name)
