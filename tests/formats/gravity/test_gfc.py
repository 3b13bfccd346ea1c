import gzip
import re
from dataclasses import replace

import numpy as np
import pytest

from goce_dask import DataError, DataWarning, StoreError, UsageError, read_gravity_model, write_gravity_model
from goce_dask.earth import kaula_field

HEAD = "radius of the Earth\nearth_gravity_constant 0.4D15\nradius 6.4e6\nmax_degree 2\n{}\nend_of_head\n"
BODY = "gfc 0 0 1 0\ngfc 2 1 1e-9 2e-9\ngfc 2 2 3e-6 4e-6\n"


def read(folder, lines, keywords=""):
    (folder / "a.gfc").write_text(HEAD.format(keywords) + BODY + lines + "\n")
    return read_gravity_model(folder / "a.gfc")


def test_every_line_of_the_real_files_arrives(shared):
    paths = sorted((shared / "data/gravity").iterdir())
    assert len(paths) >= 11
    for path in paths:
        bare = path.suffix == ".dat"
        model = read_gravity_model(path, **({"gm": 3.986004415e14, "radius": 6378136.46} if bare else {}))
        body = re.split(
            "end_of_head.*|# End of YAML header",
            (gzip.decompress if path.suffix == ".gz" else bytes)(path.read_bytes()).decode("latin-1"),
        )[-1]
        rows = [["gfc"] * bare + line.split() for line in body.splitlines() if line.strip()]
        static = np.array(
            [[float(w.lower().replace("d", "e")) for w in r[1:5]] for r in rows if r[0] in ("gfc", "GRCOF2")]
        )
        n, m = static[:, :2].T.astype(int)
        assert np.array_equal(np.column_stack([model.c[n, m], model.s[n, m]]), static[:, 2:])
        assert len(rows) - len(static) == (0 if model.variation is None else len(model.variation))
        assert model.at("2010-01-01").variation is None


@pytest.mark.parametrize(
    ("keywords", "lines", "expected"),
    [
        ("", "gfct 2 0 5 0 20050101\ndot 2 0 4 0", 6),
        ("", "gfct 2 0 5 0 1 1 20050101\ntrnd 2 0 4 0 1 1\nasin 2 0 10 0 1 1 1\nacos 2 0 100 0 1 1 .5", -84),
        (
            "format icgem2.0",
            "gfct 2 0 5 0 20050101.0000 20060101.0060\ngfct 2 0 9 0 20060101.0060 20070101\n"
            "asin 2 0 10 0 20050101.0000 20060101.0060 1.0\ntrnd 2 0 4 0 20060101.0060 20070101",
            15,
        ),
    ],
)
def test_dialects_a_quarter_of_a_year_on(tmp_path, keywords, lines, expected):
    model = read(tmp_path, lines, keywords)
    assert model.at("2005-04-02T07:30").c[2, 0] == pytest.approx(expected, abs=1e-9)
    assert model.truncate(1).variation is None
    with pytest.warns(DataWarning, match="varies with time"):
        model.potential([7e6, 0, 0])
    if keywords:
        assert model.at(np.datetime64("2006-01-01T01:00")).c[2, 0] == 9
        with pytest.raises(DataError, match="no value of degree 2"):
            model.at("2007-01-01")


def test_unnormalised(tmp_path):
    model = read(tmp_path, "gfc 2 0 -1e-3 0", "norm unnormalized")
    assert model.c[2] == pytest.approx([-1e-3 / 5**0.5, 1e-9 * 0.6**0.5, 3e-6 * 2.4**0.5], rel=1e-14, abs=0)


@pytest.mark.parametrize(
    "line",
    [
        *(
            "gfc 2 2 1 1",
            "gfc 3 0 1 1",
            "gfc 1 2 1 1",
            "gfx 2 0 1 1",
            "gfc 2 0 nan 0",
            "gfc 2 0 1",
            "the end",
        ),
        *("gfc 2 0 1 1 1", "trnd 2 2 1 1", "gfct 2 0 1 1 20051301", "gfct 2 0 1 1", "acos 2 0 1 1 0"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line):
    with pytest.raises(DataError, match=r"a\.gfc, line 10"):
        read(tmp_path, line)


def test_gaps_and_limits(tmp_path):
    with pytest.warns(DataWarning, match="degree 2, order 0"):
        read(tmp_path, "")
    with pytest.raises(DataError, match="0 to 5540"):
        read(tmp_path, "", "max_degree 99999")


@pytest.mark.parametrize(("separator", "mark"), [(" ", "."), ("\t", ","), (",", "."), (";", ",")])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_bare_tables(tmp_path, separator, mark, encoding):
    text = "Title\nn m C S\n2 0 -4.8e-4 0\n2 1 0 0\n2 2 2.5e-6 1e-6\n".replace(" ", separator)
    (path := tmp_path / "t.txt").write_text(text.replace(".", mark), encoding)
    model = read_gravity_model(path, gm=4e14, radius=6.4e6)
    assert model.c.tolist() == [[1, 0, 0], [0, 0, 0], [-4.8e-4, 0, 2.5e-6]]
    with pytest.raises(DataError, match="give `gm`"):
        read_gravity_model(path)


@pytest.mark.parametrize("first", ["2 O -4.8e-4 0", "gfc2 0 -4.8e-4 0"])
def test_a_damaged_first_row_is_no_title(tmp_path, first):
    (path := tmp_path / "t.txt").write_text(f"{first}\n2 1 0 0\n2 2 0 0\n")
    with pytest.raises(DataError, match="line 1"):
        read_gravity_model(path, gm=4e14, radius=6.4e6)


@pytest.mark.parametrize("name", ["a.gfc", "a.gfc.gz"])
def test_round_trip(tmp_path, name):
    model = kaula_field(40, 1).rescale(4e14 / 3, 2e7 / 3)
    model = replace(model, name="my field", c_sigma=abs(model.c) / 7, s_sigma=abs(model.s) / 7)
    write_gravity_model(model, tmp_path / name, comment="Förste\nend_of_head\nradius 1")
    back = read_gravity_model(tmp_path / name)
    for key in ("c", "s", "c_sigma", "s_sigma", "gm", "radius", "name", "tide_system"):
        assert np.array_equal(getattr(back, key), getattr(model, key))
    assert back.at("2010-01-01") is back
    with pytest.raises(StoreError, match="exists"):
        write_gravity_model(model.truncate(3), tmp_path / name)
    with pytest.raises(UsageError, match="rescale"):
        read_gravity_model(tmp_path / name, gm=1.0)
