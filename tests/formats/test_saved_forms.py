"""Text files as people save them read like clean ones, and damaged ones raise only the package's errors."""

import random
import re
import warnings

import numpy as np
import pytest

from goce_dask import DataWarning, read_gravity_model, read_levelling
from goce_dask.earth import read_earth_orientation
from goce_dask.errors import GoceDaskError
from goce_dask.formats.gravity import tides
from goce_dask.formats.product import Product
from goce_dask.formats.readers import read_file
from goce_dask.settings import load_config
from tests.earth import test_orientation
from tests.formats.gnss import test_gps_products
from tests.formats.goce import test_level1b_text, test_temperatures
from tests.formats.goce.test_level2 import SIX, group, state, tag
from tests.formats.grace import test_tables
from tests.formats.gravity import test_gfc, test_model_forms, test_tides
from tests.formats.orbits import test_champ, test_checks, test_orbit_table, test_sp3


def product(path):
    found = [it for it in read_file(path) if isinstance(it, Product)]
    return [{name: dict(series.block) for name, series in it.series.items()} for it in found]


def model(path):
    found = read_gravity_model(path, **({"gm": 4e14, "radius": 6.4e6} if path.suffix == ".csv" else {}))
    return found.c, found.s, found.gm, found.radius


def orientation(path):
    found = read_earth_orientation(path)
    return found.time, found.values


def arrays(effect):
    return [it for it in vars(effect).values() if isinstance(it, np.ndarray)]


def ocean(path):
    return arrays(tides.read_ocean_tides(path, 4))


def dealiasing(path):
    return arrays(tides.read_dealiasing([path], 2))


def levelling(path):
    return {name: it.values for name, it in read_levelling(path).variables.items()}


def settings(path):
    return load_config(path).model_dump()


def earth_explorer(kind, *content):
    header = tag("Earth_Explorer_Header/Fixed_Header/File_Type", kind)
    return tag("Earth_Explorer_File", header, tag("Data_Block", *content))


SCIENCE_ORBIT = tag(
    "Data_Block/SST_PSO_2/SST_PRD_2/List_of_SP3c_Records",
    *(state(second, 6600.5, group("Velocity", "XYZ", iter([1, 77000, 3]))) for second in (0, 10)),
)
GRADIENTS = tag(
    "Data_Block/EGG_TRF_2/List_of_GG_spatial_Records/GG_spatial_Record",
    tag("Time_Information/GPS_Time", 951436800.5),
    group("Position", ["Phi", "Lambda", "Radius_from_Geocenter"], iter([10.5, 20.5, 6.6e6])),
    *(group(it, SIX, iter(range(6))) for it in ("Gravity_Gradients", "Sigmas", "Flags")),
)
NAVIGATION = earth_explorer(
    "SST_NOM_1b",
    tag(
        "SST_PVT_DS/SST_PVT_1i",
        tag("Tt_GPS", "951436800.500000000"),
        tag("N_Sv", 9),
        tag("SST_Pos/Position", "6600000.5 2.5 3.5"),
        tag("SST_Vel", "1.5 7700.5 3.5"),
    ),
)
SAMPLES = {
    "a.sp3": (product, test_sp3.TEXT),
    "a.gfc": (
        model,
        test_gfc.HEAD.format("") + test_gfc.BODY + "gfct 2 0 -4.8e-4 0 20050101\ndot 2 0 1e-11 0\n",
    ),
    "model.csv": (model, "n,m,C,S\n2,0,-4.8e-4,0\n2,1,1.5e-9,2e-9\n2,2,3e-6,4e-6\n"),
    "GSM-2.txt": (model, test_model_forms.text(test_model_forms.YAML, test_model_forms.GRCOF2)),
    "shm.txt": (model, test_model_forms.text(test_model_forms.OLD, test_model_forms.GRCOF2)),
    "shtools.txt": (model, test_model_forms.FORMS[7]),
    "groops.txt": (product, test_checks.groops(*test_checks.circle(12)).decode()),
    "eop.txt": (orientation, test_orientation.c04().decode()),
    "eop_iers.txt": (orientation, test_orientation.FORMS[6].decode()),
    "fes.dat": (ocean, test_tides.FES),
    "aod.asc": (dealiasing, test_tides.aod1b(1)),
    "acc.dat": (product, test_champ.ACCELEROMETER),
    "chorb.dat": (product, test_champ.ORBIT),
    "a.10i": (product, test_gps_products.ionex(90, -90, 0, 240, 120)),
    "a.clk": (product, test_gps_products.CLOCKS),
    "EGG_IAQ.txt": (product, test_level1b_text.text_form(test_level1b_text.texts_of("EGG_IAQ")).decode()),
    "STR_VC2.txt": (product, test_level1b_text.text_form(test_level1b_text.texts_of("STR_VC2")).decode()),
    "pso.xml": (product, SCIENCE_ORBIT),
    "trf.xml": (product, GRADIENTS),
    "sst.xml": (product, NAVIGATION),
    "temperatures.csv": (product, test_temperatures.CLEAN),
    "orbit.csv": (product, f"{test_orbit_table.HEADER}\n{test_orbit_table.ROW}\n"),
    "sigmas.csv": (product, "t,x,y,z,sx_cm,sy_cm,sz_cm\n964267200.5,7e6,0,0,1.5,2,3\n"),
    "points.csv": (levelling, "lat,lon,ellipsoidal_height,levelled_height\n48.5,11.25,545.5,500\n"),
    "tdp_B.csv": (product, test_tables.TDP),
    "gni_B.csv": (product, test_tables.ORBIT),
    "nudge_B.csv": (product, test_tables.NUDGE),
    "a.toml": (settings, '[tides]\npole = false\nocean_max_degree = 30\nocean_file = "/fes.dat"\n'),
}


def accented(name, text):
    if name.endswith(".xml"):
        return text.replace("\n", "<!-- Température -->\n", 1)
    return "# Température\n" + text


FORMS = {
    "mark": lambda name, text: text.encode("utf-8-sig"),
    "utf-16": lambda name, text: text.encode("utf-16"),
    "utf-16-be": lambda name, text: text.encode("utf-16-be"),
    "latin-1": lambda name, text: accented(name, text).encode("latin-1"),
    "crlf": lambda name, text: text.replace("\n", "\r\n").encode(),
    "cr": lambda name, text: text.replace("\n", "\r").encode(),
    "upper": lambda name, text: text.upper().encode(),
    "lower": lambda name, text: text.lower().encode(),
    "blank lines": lambda name, text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "title": lambda name, text: ("Orbit and other data of March\n" + text).encode(),
    "semicolons": lambda name, text: text.replace(",", ";").replace(".", ",").encode(),
    "indented": lambda name, text: re.sub(r">\s*<", ">\n\t  <", text).encode(),
    "one line": lambda name, text: text.replace("\n", "").encode(),
    "namespace": lambda name, text: text.replace(">", ' xmlns="urn:example">', 1).encode(),
    "prefix": lambda name, text: (
        re.sub("<(/?)", r"<\1e:", text).replace(">", ' xmlns:e="urn:e">', 1).encode()
    ),
}
ONLY = {"semicolons": ".csv", **dict.fromkeys(("indented", "one line", "namespace", "prefix"), ".xml")}
REFUSED = {
    **{
        (name, form): "GOCE XML " + ("under a title" if form == "title" else "in another case")
        for name in ("pso.xml", "trf.xml", "sst.xml")
        for form in ("upper", "lower", "title")
    },
    ("a.toml", "upper"): "not valid TOML.*line 2",
    ("a.toml", "title"): "not valid TOML.*line 1",
}
DAMAGE = (
    *("", " ", "\n", "\0", "-", ".", ",", ";", '"', "*", "é", "²", "٣", "0", "-1", "99", "nan", "inf"),
    *("1e308", "-1e308", "1e999", "1e-320", "9" * 12, "9" * 25, "9" * 400, "9" * 5000),
)


def saved(folder, name, data):
    (folder / name).write_bytes(data)
    return SAMPLES[name][0](folder / name)


@pytest.mark.parametrize(
    ("name", "form"),
    [(name, form) for name in SAMPLES for form in FORMS if name.endswith(ONLY.get(form, ""))],
)
def test_a_saved_form_reads_like_the_clean_one(tmp_path, name, form):
    text, folder = SAMPLES[name][1], tmp_path / "données d'été"
    folder.mkdir()
    clean, data = saved(tmp_path, name, text.encode()), FORMS[form](name, text)
    assert len(clean)
    if cause := REFUSED.get((name, form)):
        with pytest.raises(GoceDaskError, match=cause):
            saved(folder, name, data)
    else:
        np.testing.assert_equal(saved(folder, name, data), clean)


def mutated(text, rng):
    lines, at, new = text.splitlines(keepends=True), rng.randrange(len(text)), rng.choice(DAMAGE)
    row, number = rng.randrange(len(lines)), rng.choice(list(re.finditer(r"\d[\d.]*", text)))
    return rng.choice(
        [
            text[:at],
            text[:at] + new + text[at + 1 :],
            "".join(lines[:row] + lines[row + 1 :]),
            "".join([*lines[:row], rng.choice(lines), *lines[row:]]),
            *[text[: number.start()] + new.rjust(len(number[0])) + text[number.end() :]] * 4,
        ]
    )


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_raises_only_the_errors_of_the_package(tmp_path, name):
    rng, escaped, refused = random.Random(name), {}, 0
    warnings.simplefilter("ignore", DataWarning)
    for _ in range(30):
        text = mutated(SAMPLES[name][1], rng)
        try:
            saved(tmp_path, name, text.encode())
        except GoceDaskError:
            refused += 1
        except Exception as error:
            escaped[repr(error)[:200]] = text[:300]
    assert not escaped
    assert refused


@pytest.mark.parametrize(
    ("name", "number", "place"),
    [
        ("a.sp3", "1584.2588372", "line 5"),
        ("acc.dat", "1.3000000000", "line 10"),
        ("pso.xml", "6600.5", "record 1"),
        ("orbit.csv", "75000", "line 2"),
        ("sigmas.csv", "1.5", "line 2"),
        ("gni_B.csv", "7600", "line 2"),
    ],
)
def test_a_number_that_would_overflow_is_named(tmp_path, name, number, place):
    with pytest.raises(GoceDaskError, match=place):
        saved(tmp_path, name, SAMPLES[name][1].replace(number, "1e308".rjust(len(number))).encode())
