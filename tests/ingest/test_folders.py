"""What a folder's files count as, and which of two rival files wins."""

import itertools

import pytest
from typer.testing import CliRunner

from goce_dask.cli import app
from goce_dask.errors import DataError
from goce_dask.ingest import ingest
from goce_dask.ingest.catalogue import Piece
from goce_dask.ingest.merge import Claim
from tests.formats import products
from tests.formats.gnss.test_gps_products import CLOCKS
from tests.ingest.test_merge import contents

pytestmark = pytest.mark.filterwarnings("ignore::goce_dask.errors.DataWarning")
TABLE = "gps_time,tracker,temperature\n951436800,1,{0}\n951436816,1,{0}\n"
EGG = products.document(products.egg_texts(products.epochs(3), ["EGG_CCD"]))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/good.csv").write_text(TABLE.format(20))
    return tmp_path / "in"


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.clk", CLOCKS[:100].encode()),
        ("clocks", CLOCKS[:100].encode()),
        ("a.clk", b""),
        ("a.txt", EGG[:-40]),
    ],
    ids=["clock", "nameless", "empty", "xml"],
)
def test_a_damaged_file_is_bad_whatever_its_name(folder, tmp_path, name, data):
    (folder / name).write_bytes(data)
    with pytest.raises(DataError, match="Nothing was ingested"):
        ingest(folder, tmp_path / "raw")
    assert list(ingest(folder, tmp_path / "raw", skip_bad=True).bad) == [str(folder / name)]


def test_companions_get_one_line(folder, tmp_path):
    for version in range(3):
        name = products.name_of(version=version)
        (folder / f"{name}.HDR").write_text("<Earth_Explorer_Header></Earth_Explorer_Header>")
        (folder / f"{name}.TGZ.md5").write_text("d41d8cd98f00b204e9800998ecf8427e")
    result = CliRunner().invoke(app, ["ingest", str(folder), "--to", str(tmp_path / "raw")])
    assert result.exit_code == 0, result.output
    assert result.output.count("passed over") == result.output.count("6 headers") == 1


def test_a_version_in_any_name_wins_in_any_order(tmp_path):
    files = [tmp_path / f"t_v0{version}.csv" for version in (1, 2)]
    for value, file in enumerate(files):
        file.write_text(TABLE.format(value))
    for number, runs in enumerate([[files], *itertools.permutations(files)]):
        for sources in runs:
            ingest(sources, tmp_path / str(number))
        assert contents(tmp_path / str(number))["temperature1"]["temperature"].tolist() == [1, 1]


@pytest.mark.parametrize(
    "names",
    [
        ["igs15942", "igr15943", "igu15943_06"],
        ["codg2080.10i", "corg2080.10i", "c1pg2090.10i"],
        ["IGS0OPSFIN_2023152", "IGS0OPSRAP_2023152", "IGS0OPSULT_2023152", "COD0OPSPRD_2023152"],
    ],
)
def test_final_products_rank_before_later_provisional_ones(names):
    claims = [Claim(n, it, "clocks", 0, Piece(n, 9, 0, "", ""), ()) for n, it in enumerate(names)]
    assert sorted(claims, key=lambda it: it.rank) == claims
