import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from goce_dask.errors import DataError
from goce_dask.formats.product import Skipped
from goce_dask.formats.readers import read_file
from tests.formats import products
from tests.formats.products import document, egg_texts, epochs, name_of, numbers, same_series, str_texts

TIME = epochs(4)
TEXTS = egg_texts(TIME)
GAP = "<Missing_Line>3</Missing_Line><Start_Time>951436801.5</Start_Time><Stop_Time>951436805.5</Stop_Time>"


def test_egg(read):
    (product,) = read(document(TEXTS, version=202))
    assert (product.name, product.kind, product.version) == (name_of(version=202), "EGG_NOM_1b", 202)
    assert list(product.series) == ["egg", "egg_calibrated", "esa_l1b", "egg_status"]
    assert not product.notes
    for group, name, letter in (("egg", "EGG_NCD", "N"), ("egg_calibrated", "EGG_CCD", "C")):
        block = product.series[group].block
        assert_array_equal(block["time"], TIME, strict=True)
        for axis, element in enumerate("XYZ"):
            for variable, mode in (("acc_common", "cm"), ("acc_differential", "dm")):
                expected = numbers(TEXTS[name][f"Acc_{letter}{mode}/{element}"])
                assert_array_equal(block[variable][:, :, axis], expected)
    esa = product.series["esa_l1b"].block
    assert_array_equal(esa["gravity_gradient"], numbers(TEXTS["EGG_GGT"]["Gravity_Grad_Tensor/U_G"]))
    assert_array_equal(esa["quality_flags"], numbers(TEXTS["EGG_GGT"]["Qual_Flag/Flag"]))
    assert_array_equal(esa["angular_rate"], numbers(TEXTS["EGG_GAR"]["Corr_Est_Ang_Rate/Iar_Est"]))
    assert_array_equal(esa["angular_acceleration"], numbers(TEXTS["EGG_CGA"]["Cal_Grad_Ang_Acc/CGA"]))
    assert_array_equal(esa["attitude"], numbers(TEXTS["EGG_IAQ"]["Corr_Quat/Q_Grad"])[:, [3, 0, 1, 2]])


def test_everything(read):
    (product,) = read(document(TEXTS, more=f"<EGG_GAPS_DS>{GAP}{GAP}</EGG_GAPS_DS>"), everything=True)
    blocks = {group: series.block for group, series in product.series.items()}
    for series in product.series.values():
        assert series.block.keys() == {"time", *series.variables}
        for name, spec in series.variables.items():
            assert (series.block[name].shape[1:], series.block[name].dtype) == (spec.shape, spec.dtype)
    del blocks["egg_status"]
    held = sum(block[name].size for group, block in blocks.items() for name in block.keys() - {"time"})
    written = sum(count for layout in products.LAYOUTS.values() for count, _ in layout.values())
    assert held == written * len(TIME) + 4
    for values, data_set, path in [
        (blocks["egg_ctr"]["control_voltage"][:, :, 4], "EGG_CTR", "Proof_Mass_Contr_Voltages/Y1"),
        (blocks["egg_ctr"]["readout_failure"][:, :, 7], "EGG_CTR", "Flag_Ctr_Fail/Z2"),
        (blocks["egg_nla"]["acc_angular"][:, :, 1], "EGG_NLA", "Acc_Na/Y"),
        (blocks["egg_nla"]["acc_recombined"][:, 2], "EGG_NLA", "Acc_Rec/A3"),
        (blocks["egg_gim"]["rotation"][:, 1], "EGG_GIM", "R_GRF_IRF/Row2"),
    ]:
        assert_array_equal(values, numbers(TEXTS[data_set][path]))
    offsets = [int(text.replace(".", "")) for text in TEXTS["EGG_TCT"]["Dif_EGG_Obt_GPS"]]
    assert blocks["egg_tct"]["onboard_time_offset"].tolist() == offsets
    assert {name: values[1] for name, values in blocks["egg_gaps"].items()} == {
        "time": 951436801500000000,
        "missing_records": 3,
        "stop_time": 951436805500000000,
    }


@pytest.mark.parametrize("more", ["", "<EGG_NCD_DS/>"])
def test_modes_from_linear_accelerations(read, more):
    (product,) = read(document({"EGG_NLA": TEXTS["EGG_NLA"]}, more=more))
    assert list(product.series) == ["egg"]
    z = numbers(TEXTS["EGG_NLA"]["Acc_Nl/Z"])
    assert_array_equal(product.series["egg"].block["acc_common"][:, 1, 2], (z[:, 1] + z[:, 4]) / 2)
    assert_array_equal(product.series["egg"].block["acc_differential"][:, 2, 2], (z[:, 2] - z[:, 5]) / 2)


def test_results_are_joined_by_time(read):
    texts = egg_texts(TIME[:3], ["EGG_GGT"]) | egg_texts(TIME[[3, 1, 1]], ["EGG_GAR"])
    (product,) = read(document(texts))
    block = product.series["esa_l1b"].block
    rates = numbers(texts["EGG_GAR"]["Corr_Est_Ang_Rate/Iar_Est"])
    assert_array_equal(block["time"], TIME)
    assert_array_equal(block["angular_rate"], [[np.nan] * 3, rates[1], [np.nan] * 3, rates[0]])
    assert np.isnan(block["gravity_gradient"]).all(axis=1).tolist() == [False, False, False, True]
    assert (block["quality_flags"][3] == 255).all()
    assert np.isnan(block["attitude"]).all()
    assert "1 records that repeat" in product.notes[1]


def test_quality_flags_may_be_absent(read):
    texts = egg_texts(TIME, ["EGG_GGT"])
    del texts["EGG_GGT"]["Qual_Flag/Flag"]
    (product,) = read(document(texts))
    assert (product.series["esa_l1b"].block["quality_flags"] == 255).all()
    assert product.notes == ("EGG_GGT has records without Qual_Flag/Flag.",)


@pytest.mark.parametrize("channel", ["STR_VC2", "STR_VC3"])
def test_trackers(read, channel):
    time = epochs(8)[::-1]
    texts = str_texts(time, [1, 3] * 4, channel)
    (product,) = read(document(texts))
    assert (product.kind, list(product.series)) == (f"{channel}_1b", ["str1", "str3"])
    block, given = product.series["str3"].block, texts[channel]
    assert_array_equal(block["time"], time[1::2])
    quaternion = np.hstack([numbers(given[f"Str_Attitude/Q{i}"]) for i in (4, 1, 2, 3)])
    assert_array_equal(block["quaternion"], quaternion[1::2])
    assert block["valid"].tolist() == [flag == "1" for flag in given["Val_Flag"][1::2]]
    assert block["big_bright_object"].tolist() == [flag == "1" for flag in given["Bbo_Flag"][1::2]]


def test_unusable_tracker_records(read):
    texts = str_texts([0, *TIME[1:]], [1, 0, 2, 2])
    texts["STR_VC3"]["Val_Flag"] = list("1011")
    (product,) = read(document(texts))
    assert (list(product.series), len(product.notes)) == (["str2"], 2)
    for flags, message in (("1111", "Stid is 0"), ("1021", "record 3: Val_Flag is 2")):
        texts["STR_VC3"]["Val_Flag"] = list(flags)
        with pytest.raises(DataError, match=message):
            read(document(texts))


def prefixed(text):
    return re.sub(r"<(/?)(?=\w)", r"<\1e:", text).replace("_File>", '_File xmlns:e="urn:e">', 1)


def header_last(text):
    header = re.search(r"(?s)<Earth_Explorer_Header>.*</Earth_Explorer_Header>", text)[0]
    return text.replace(header, "").replace("</Data_Block>", "</Data_Block>" + " " * 70_000 + header)


SPELLINGS = {
    "one line": lambda text: re.sub(r">\s+<", "><", text),
    "crlf and tabs": lambda text: text.replace("\n", "\r\n").replace("  ", "\t"),
    "numbers on lines": lambda text: re.sub(r"(?<=\d) (?=[+-])", "\n  ", text),
    "namespace": lambda text: text.replace("_File>", '_File xmlns="urn:e">', 1),
    "prefix": prefixed,
    "header last": header_last,
    "blank first line": lambda text: "\n" + text,
    "order": lambda text: re.sub(r"(<X>.*</X>)(\s+)(<Y>.*</Y>)", r"\3\2\1", text),
    "order once": lambda text: re.sub(r"(<Tt_GPS>.*)(\s+<Corr_Quat(?s:.*?)Quat>)", r"\2\1", text, count=1),
    "unknown": lambda text: text.replace("<Tt_GPS>", "<New><X>é</X><Tt_GPS>1</Tt_GPS></New><Tt_GPS>"),
    "attributes": lambda text: re.sub("<X>", lambda found: f"<X n='{found.start()}>'>", text),
    "comments": lambda text: text.replace("e-", "<!-- </EGG_CTR_DS> <X>1</X> -->e-"),
    "cdata": lambda text: re.sub("<Y>(.*)</Y>", r"<Y><![CDATA[\1]]></Y>", text),
    "references": lambda text: text.replace("+", "&#43;"),
    "no wrappers": lambda text: re.sub(r"</?\w+_DS>", "", text),
    "split": lambda text: text.replace("</EGG_CCD_1i>", "</EGG_CCD_1i></EGG_CCD_DS><EGG_CCD_DS>"),
    "lists": lambda text: re.sub(r"(</\w+_DS>)", r"</List>\1", re.sub(r"(<\w+_DS>)", r"\1<List>", text)),
    "capitals": lambda text: text.replace("_1i", "_1I").replace("_1b<", "_1B<").replace("Tt_", "TT_"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(read, spelling):
    clean = document(TEXTS, version=7)
    other = SPELLINGS[spelling](clean.decode()).encode()
    assert other != clean
    for everything in (False, True):
        (product,) = read(other, everything=everything)
        same_series(product, read(clean, everything=everything)[0])
        assert (product.kind, product.version) == ("EGG_NOM_1b", 7)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_encodings(read, encoding):
    text = document(TEXTS).decode().replace("<Notes/>", "<Notes>é</Notes>")
    same_series(read(text.encode(encoding))[0], read(document(TEXTS))[0])


def test_version_from_the_name(read):
    bare = re.sub(rb"<File_(Name|Version|Type)>.*", b"", document(TEXTS))
    assert read(bare, f"{name_of(version=3)}.EEF")[0].version == 3
    wrapper = "GO1_CONS_EGG_NOM_1b_20130101T004443_20130101T021408_022231_0000_0002_v0100.SIP.ZIP"
    assert read(products.sip("a", bare), wrapper)[1].version == 2
    (product,) = read(bare)
    assert (product.kind, product.version, len(product.notes)) == ("EGG_NOM_1b", 0, 1)


def test_header_beside_the_data_block(read, tmp_path):
    whole = document(TEXTS, version=5)
    header, block = (
        re.search(rb"(?s)<%s.*</%s>" % (name, name), whole)[0]
        for name in (b"Earth_Explorer_Header", b"Data_Block")
    )
    assert read(products.tgz({"a.DBL": block, "a.HDR": header}))[0].version == 5
    assert isinstance(read(header, "b.HDR")[0], Skipped)
    assert read(block, "b.DBL")[0].version == 5


def test_products_with_nothing_to_read(read):
    assert "EGG_MON_1b" in read(document(TEXTS, "EGG_MON_1b"))[0].reason
    assert "no usable records" in read(document(str_texts([], [])))[0].reason
    with pytest.raises(DataError, match="none of the data sets STR_VC2_DS"):
        read(document({}, "STR_VC2_1b"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (r"<Y>\S+ ", "<Y>", "Acc_Ccm/Y holds 2 values instead of 3"),
        (r"<Y>\S+ ", "<Y>1,5 ", "'1,5' is not a number"),
        (r"<Y>\S+ ", "<Y>&nbsp;1 ", "not well-formed"),
        (r"<Tt_GPS>\d", "<Tt_GPS>T", "not a time"),
        (r"</Y>", "</Y><Y>1 2 3</Y>", "occurs twice"),
        (r"</Y>", "</Z>", "not well-formed"),
        (r"(?s)<EGG_CCD_1i>.*</Tt_GPS>", "<EGG_CCD_1i>", "has no Tt_GPS"),
        (r"(?s)</Y>.*", "", "cut short"),
    ],
)
def test_faults_are_placed(read, old, new, message):
    text = document(egg_texts(TIME, ["EGG_CTR", "EGG_CCD"])).decode()
    last = text.rindex("<EGG_CCD_1i>")
    line = text.count("\n", 0, re.compile(old).search(text, last).start()) + 1
    with pytest.raises(DataError, match=rf"a file é\.EEF, line {line}\b.*{message}"):
        read((text[:last] + re.sub(old, new, text[last:], count=1)).encode())


def test_records_of_another_name_are_not_lost(read):
    with pytest.raises(DataError, match="holds Record, but no EGG_CCD_1i"):
        read(document(TEXTS).replace(b"EGG_CCD_1i", b"Record"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_doctype_is_refused(read, encoding):
    text = document(TEXTS).decode().replace("?>", '?><!-- c --><!DOCTYPE a [<!ENTITY b "1">]>')
    with pytest.raises(DataError, match="DOCTYPE"):
        read(text.encode(encoding))


def test_limits(read):
    with pytest.raises(DataError, match="depth"):
        read(document(TEXTS, more="<a>" * 300 + "</a>" * 300))
    with pytest.raises(DataError, match="limit of 4 MiB"):
        read(document({}, more="<EGG_CCD_1i>" + ("<a/>" + " " * 1000) * 5000 + "</EGG_CCD_1i>"))


@pytest.mark.parametrize(("case", "group"), [("clean", "egg_calibrated"), ("flight", "egg")])
def test_reference_cases(shared, case, group):
    found = [read_file(path)[0] for path in sorted((shared / "cases" / case / "input").iterdir())]
    time = np.concatenate([it.series[group].block["time"] for it in found if group in it.series])
    with np.load(shared / "cases" / case / "truth.npz") as truth:
        assert_array_equal(np.datetime64("1980-01-06", "ns") + time.astype("m8[ns]"), truth["time"])
    assert {name for it in found for name in it.series} == {
        group,
        *(f"{kind}{number}" for kind in ("str", "temperature") for number in (1, 2, 3)),
    }
