import itertools

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

from goce_dask import commands
from goce_dask.cli import app
from goce_dask.errors import DataError
from goce_dask.formats.readers import UnknownFormat
from tests.formats import products

TIME = products.epochs(6)


def texts_of(data_set, time=TIME, seed=0):
    if data_set.startswith("STR"):
        return products.str_texts(time, [1, 2, 3] * 2, data_set, seed)
    return products.egg_texts(time, [data_set], seed)


def text_form(texts):
    """What the parser writes for one data set."""
    [(data_set, elements)] = texts.items()
    lines = []
    for record in zip(*elements.values(), strict=True):
        if data_set == "EGG_CCD":
            words = [text.split() for text in record[1:]]
            record = [
                record[0],
                *(words[m + axis][pair] for m in (0, 3) for pair in range(3) for axis in range(3)),
            ]
        elif data_set.startswith("STR"):
            record = [*record[:-1], "1 0 1 0 1 255   0", record[-1]]
        lines.append(" ".join(record) + "\n")
    return "".join(lines).encode()


def name_of(data_set, version=1):
    return products.name_of(f"{data_set}___", version) + ".EDF"


@pytest.mark.parametrize("data_set", ["EGG_GGT", "EGG_CCD", "EGG_IAQ", "STR_VC2", "STR_VC3"])
def test_text_equals_xml(read, data_set):
    texts = texts_of(data_set)
    [text], [xml] = read(text_form(texts), name_of(data_set, 3)), read(products.document(texts))
    assert (text.kind[:7], text.version, text.notes) == (data_set, 3, ())
    assert text.series.keys() == xml.series.keys()
    for group, series in text.series.items():
        assert len(series.block) > 1
        for name, values in series.block.items():
            np.testing.assert_array_equal(values, xml.series[group].block[name], strict=True)


def test_saved_by_a_spreadsheet(read):
    data, name = text_form(texts_of("EGG_GGT")), name_of("EGG_GGT")
    saved = "Gradients à 1 Hz\n\n" + data.decode().replace(".", ",").replace(" ", "\t")
    [product] = read(saved.replace("\n", "\r\n").encode("utf-16"), name)
    products.same_series(product, read(data, name)[0])
    assert "title" in product.notes[0]


def test_content_tells_the_form(read):
    line = b"951436800.5 0.0 0.6 0.0 0.8\n"
    assert read(line, "a.txt")[0].series["esa_l1b"].block["attitude"].tolist() == [[0.8, 0, 0.6, 0]]
    assert read(text_form(texts_of("STR_VC3")), "b.txt")[0].series.keys() == {"str1", "str2", "str3"}
    for data, name in [(line, "a.qat"), (b"951436800 1 2 3 4\n", "a.txt"), (b"10 0 0 0 1\n", "a.txt")]:
        with pytest.raises(UnknownFormat):
            read(data, name)


def test_damage_is_reported_with_its_line(read):
    data = text_form(texts_of("EGG_IAQ"))
    for damaged, cause in [(data[:-2], "line 6: .*cut short"), (data[21:], "line 1: it has 4 columns")]:
        with pytest.raises(DataError, match=cause):
            read(damaged, name_of("EGG_IAQ"))


@pytest.mark.parametrize("version", [1, 2])
def test_gradients_and_attitude_join_in_any_order(tmp_path, version):
    gradients, attitude = texts_of("EGG_GGT"), texts_of("EGG_IAQ", products.epochs(6, TIME[2]))
    first, second = tmp_path / name_of("EGG_GGT"), tmp_path / name_of("EGG_IAQ", version)
    first.write_bytes(text_form(gradients))
    second.write_bytes(text_form(attitude))
    expected = np.full((8, 10), np.nan)
    expected[:6, :6] = products.numbers(gradients["EGG_GGT"]["Gravity_Grad_Tensor/U_G"])
    expected[2:, 6:] = products.numbers(attitude["EGG_IAQ"]["Corr_Quat/Q_Grad"])[:, [3, 0, 1, 2]]
    for number, runs in enumerate([[[first, second]], *itertools.permutations([first, second])]):
        for sources in runs:
            commands.ingest(sources, tmp_path / f"{number}.zarr")
        found = xr.open_zarr(tmp_path / f"{number}.zarr", group="esa_l1b", consolidated=False, chunks=None)
        np.testing.assert_array_equal(np.hstack([found.gravity_gradient, found.attitude]), expected)


def test_every_data_set_opens_with_plain_xarray(tmp_path):
    texts = products.egg_texts(TIME)
    (tmp_path / "a.TGZ").write_bytes(products.tgz({"a.EEF": products.document(texts)}))
    store = str(tmp_path / "raw.zarr")
    result = CliRunner().invoke(app, ["ingest", "--all", str(tmp_path / "a.TGZ"), "--to", store])
    assert result.exit_code == 0, result.output
    tree = xr.open_datatree(store, engine="zarr", consolidated=False).load()
    assert [group.sizes["time"] for name, group in tree.children.items() if name != "_ingest"] == [6] * 11
    voltages = products.numbers(texts["EGG_CCV"]["V_Corr/Y1"])
    np.testing.assert_array_equal(tree["egg_ccv"]["control_voltage"][:, :, 4], voltages)
