import warnings

import numpy as np
import pytest

from goce_dask import DataError, DataWarning, UsageError, read_gravity_model

EARTH = {"gm": 3.986004415e14, "radius": 6378136.3}
ROWS = [(2, 0, -4.84169e-4, 0.0), (2, 1, -2e-10, 1.4e-9), (2, 2, 2.4e-6, -1.4e-6)]
YAML = """header:
  dimensions:
    degree : 2
  non-standard_attributes:
    normalization : fully normalized
    permanent_tide_flag : inclusive permanent tide
    earth_gravity_param :
      units : m3/s2
      value : 3.9860044150e+14
    mean_equator_radius :
      units : meters
      value : 6.3781363000e+06
# End of YAML header"""
OLD = (
    "FIRST GSM-2\nEARTH .3986004415E+15 .63781363E+07\nSHM 2 2 1.00 fully normalized exclusive permanent tide"
)
ICGEM = "product_type gravity_field\nearth_gravity_constant 3.986004415e14\nradius 6378136.3\n"
GRCOF2 = "GRCOF2 {n} {m} {c} {s} 1e-12 2e-12 20100301.0000 20100401.0000 yynn"


def text(title, row="{n} {m} {c} {s}", rows=ROWS):
    return "\n".join([title, *(row.format(n=n, m=m, c=c, s=s) for n, m, c, s in rows), ""])


def read(folder, content, **constants):
    (folder / "model").write_text(content, "utf-8")
    return read_gravity_model(folder / "model", **constants)


FORMS = [
    text("n,m,C,sigma_C,S,sigma_S", "{n},{m},{c},1e-12,{s},2e-12"),
    text("# L M C sigma C S sigma S", "{n} {m} {c} 1e-12 {s} 2e-12"),
    text("order;degree;S(n,m);C(n,m);sigma(S);sigma(C)", "{m};{n};{s};{c};2e-12;1e-12"),
    text(",n,m,Snm,Cnm", "{m},{n},{m},{s},{c}"),
    text("Coefficients C and S of degree n and order m\nn m A B"),
    text("", "{n:.18e} {m:.18e} {c:.18e} {s:.18e}"),
    text("", "{n:.18e},{m:.18e},{c:.18e},{s:.18e}"),
    text("6.3781363e+06, 3.986004415e+14, 7.292115e-05, 2", "{n}, {m}, {c}, {s}"),
    text("# km\n0.3986004415E+06 0.63781363E+04"),
    text(YAML, GRCOF2),
    text(OLD, GRCOF2 + " a remark\nCMMNT between"),
    text(f"It has a Kaula\nnorm constraint above degree 1.\n{ICGEM}end_of_head", "gfc {n} {m} {c} {s}"),
]


@pytest.mark.parametrize("content", FORMS, ids=range(len(FORMS)))
def test_every_form_gives_the_same_model(tmp_path, content):
    model = read(tmp_path, content, **EARTH)
    assert np.array_equal([model.c[2], model.s[2]], np.transpose(ROWS)[2:])
    assert model.c[0, 0] == 1
    if "2e-12" in content:
        assert (model.c_sigma[2, 2], model.s_sigma[2, 2]) == (1e-12, 2e-12)
    random = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        for at in random.integers(len(content), size=20):
            for damaged in (content[:at], content[:at] + chr(random.integers(128)) + content[at + 1 :]):
                try:
                    assert np.isfinite(read(tmp_path, damaged, **EARTH).c).all()
                except (DataError, UsageError) as error:
                    assert "model" in str(error)


@pytest.mark.parametrize(
    ("form", "tides"), [(7, "unknown"), (8, "unknown"), (9, "zero_tide"), (10, "tide_free")]
)
def test_stated_constants(tmp_path, form, tides):
    model = read(tmp_path, FORMS[form])
    assert (model.gm, model.radius, model.tide_system) == (*EARTH.values(), tides)
    with pytest.raises(UsageError, match="rescale"):
        read(tmp_path, FORMS[form], radius=6378137.0)


def test_rates_and_corrections(tmp_path):
    model = read(tmp_path, text(OLD, GRCOF2) + "GRDOTA 2 2 4e-7 0 0 0 20050101 yynn\n")
    assert model.at("2005-04-02T07:30").c[2, 2] == pytest.approx(2.5e-6, rel=1e-12, abs=0)
    gac = read(tmp_path, text(YAML, GRCOF2, [(0, 0, 1e-10, 0), (2, 0, 3e-10, 0), *ROWS[1:]]))
    assert gac.c[:, 0].tolist() == [1e-10, 0, 3e-10]


def test_a_title_that_says_unnormalised(tmp_path):
    rows = [(2, 0, -1.08263e-3, 0), *ROWS[1:]]
    model = read(tmp_path, text("# Un-normalised", rows=rows), **EARTH)
    assert model.c[2, ::2] == pytest.approx([-1.08263e-3 / 5**0.5, 2.4e-6 * 2.4**0.5], rel=1e-12, abs=0)


def test_other_columns_are_named(tmp_path):
    with pytest.warns(DataWarning, match="Cdot, Sdot"):
        assert read(tmp_path, text("n m C S Cdot Sdot", "{n} {m} {c} {s} 1 1"), **EARTH).c_sigma is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text("", rows=[(2, 0, -1.08263e-3, 0), *ROWS[1:]]), "unnormalised or Schmidt"),
        (text("", rows=[(2, 0, -484.169, 0), *ROWS[1:]]), "units of 1e-6"),
        *((f"n,m,C,S\n{cell},0,1e-4,0\n2,1,0,0\n", "line 2") for cell in ("", "about 2", "#DIV/0!")),
        (text("", "{n},{m},,,1e-12,1e-12"), "empty cell"),
        (text("unnormalized"), "Correct the header"),
        (text("Schmidt semi-normalized"), "must be fully"),
        (text("n m C[1e-6] S[1e-6]"), "scale"),
        (text("n m C sigma S sigma2", "{n} {m} {c} 1 {s} 1"), "columns are"),
        (text("", "{n} {m} {c} 1e-12 {s} 1e-12"), "sigma is negative"),
        (text("", "{n}.5 {m} {c} {s}"), "whole number"),
        (text(YAML.replace("meters", "km"), GRCOF2), "in 'km'"),
        (text(YAML.replace("fully", "semi"), GRCOF2), "must be fully"),
        (text(ICGEM + "key L M S C\nend_of_head", "gfc {n} {m} {s} {c}"), "L M C S"),
        (text(ICGEM + "norm something else\nend_of_head", "gfc {n} {m} {c} {s}"), "must be fully"),
    ],
    ids=range(16),
)
def test_other_meanings_are_refused(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, content, **EARTH)
