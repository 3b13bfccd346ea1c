"""Small products and archives, written from the handbook's tables and not from the reader's own."""

import gzip
import io
import tarfile
import zipfile

import numpy as np

START = 951_436_800_123_456_789
STEP = 999_360_000

_EIGHT = ("X1", "X2", "X3", "X4", "Y1", "Y2", "Z1", "Z2")


def _each(parent, names, count, kind="float"):
    return {f"{parent}/{name}": (count, kind) for name in names}


LAYOUTS = {
    "EGG_TCT": {
        **dict.fromkeys(["Tt_EGG_Obt", "Dif_EGG_Obt_GPS", "UTC_Corr"], (1, "time")),
        "Flag_Origin_GPS": (1, "flag"),
    },
    "EGG_CTR": {
        **_each("Proof_Mass_Contr_Voltages", _EIGHT, 6),
        **dict.fromkeys(["DHS", "DSS"], (6, "flag")),
        **_each("Flag_Ctr_Fail", _EIGHT, 6, "flag"),
        "Flag_Acc_Fail": (6, "flag"),
        "K2_Status_Flag": (1, "flag"),
    },
    "EGG_POL": {"Acc_Det_Voltages/Pm_Dv": (6, "float"), "Acc_Pol_Voltages/Pm_Pv": (6, "float")},
    "EGG_NCD": _each("Acc_Ncm", "XYZ", 3) | _each("Acc_Ndm", "XYZ", 3),
    "EGG_NLA": {
        **_each("Acc_Nl", "XYZ", 6),
        **_each("Acc_Na", "XYZ", 6),
        **_each("Acc_Rec", [f"A{i}" for i in range(1, 7)], 6),
    },
    "EGG_NGA": {"Grad_Ang_Acc/N_Gaa": (3, "float")},
    "EGG_CCV": _each("V_Corr", _EIGHT, 6),
    "EGG_CCD": _each("Acc_Ccm", "XYZ", 3) | _each("Acc_Cdm", "XYZ", 3),
    "EGG_CGA": {"Cal_Grad_Ang_Acc/CGA": (3, "float")},
    "EGG_GAR": {"Corr_Est_Ang_Rate/Iar_Est": (3, "float")},
    "EGG_IAQ": {"Corr_Quat/Q_Grad": (4, "float")},
    "EGG_GGT": {"Gravity_Grad_Tensor/U_G": (6, "float"), "Qual_Flag/Flag": (9, "flag")},
    "EGG_GIM": _each("R_GRF_IRF", ["Row1", "Row2", "Row3"], 3),
}


def epochs(count, start=START, step=STEP):
    return start + step * np.arange(count)


def seconds(nanoseconds):
    whole, fraction = divmod(abs(int(nanoseconds)), 10**9)
    return f"{'-' if nanoseconds < 0 else ''}{whole:010d}.{fraction:09d}"


def _column(rng, rows, count, kind):
    if kind == "float":
        values = rng.normal(size=(rows, count)) * 10.0 ** rng.integers(-18, 2, (rows, count))
        return [" ".join(f"{value:+15.8e}" for value in row) for row in values.tolist()]
    if kind == "time":
        return [seconds(value) for value in rng.integers(-(10**18), 10**18, rows)]
    return [" ".join(map(str, row)) for row in rng.integers(0, 2, (rows, count)).tolist()]


def egg_texts(time, data_sets=tuple(LAYOUTS), seed=0):
    """Random content for `document`: by data set and element path, the text of each record."""
    rng = np.random.default_rng(seed)
    return {
        name: {"Tt_GPS": [seconds(t) for t in time]}
        | {path: _column(rng, len(time), *spec) for path, spec in LAYOUTS[name].items()}
        for name in data_sets
    }


def str_texts(time, trackers, channel="STR_VC3", seed=0):
    """Random star tracker records; `trackers` gives each one's Stid."""
    rng, rows = np.random.default_rng(seed), len(time)
    record = {"Tt_GPS_Str": [seconds(t) for t in time]}
    record |= {f"Str_Attitude/Q{i}": _column(rng, rows, 1, "float") for i in range(1, 5)}
    record |= {name: [str(tracker) for tracker in trackers] for name in ("Stid", "Cid")}
    record |= {name: _column(rng, rows, 1, "flag") for name in ("Val_Flag", "Loc_Time", "Bbo_Flag")}
    return {channel: record | {"Nr_Of_Stars": ["41"] * rows}}


def numbers(texts):
    """What Python's float() makes of one element's texts: (record, count)."""
    return np.array([[float(word) for word in text.split()] for text in texts])


def _record(name, paths):
    lines, parent = [f"      <{name}_1i>"], ""
    for path in [*paths, ""]:
        above, _, leaf = path.rpartition("/")
        if above != parent:
            lines += [f"        </{parent}>"] * bool(parent) + [f'        <{above} unit="SI">'] * bool(above)
            parent = above
        if leaf:
            lines.append(f"{' ' * (10 if parent else 8)}<{leaf}>{{}}</{leaf}>")
    return "\n".join([*lines, f"      </{name}_1i>\n"])


def name_of(kind="EGG_NOM_1b", version=1):
    return f"GO_TEST_{kind}_20100228T235945_20100301T012929_{version:04d}"


def document(texts, kind=None, version=1, more=""):
    """An .EEF as bytes. `more` is XML to put first in the data block."""
    kind = kind or next((f"{name}_1b" for name in texts if name.startswith("STR")), "EGG_NOM_1b")
    parts = [
        '<?xml version="1.0" encoding="UTF-8"?>\n<Earth_Explorer_File>\n  <Earth_Explorer_Header>\n'
        f"    <Fixed_Header>\n      <File_Name>{name_of(kind, version)}</File_Name>\n      <Notes/>\n"
        f"      <File_Type>{kind}</File_Type>\n      <File_Version>{version:04d}</File_Version>\n"
        "    </Fixed_Header>\n    <Variable_Header><MPH><Num_DSD>1</Num_DSD></MPH>\n"
        "      <SPH><Data_Set_Name>EGG_CCD_DS</Data_Set_Name></SPH></Variable_Header>\n"
        f'  </Earth_Explorer_Header>\n  <Data_Block type="xml">\n{more}'
    ]
    for name, columns in texts.items():
        record = _record(name, columns)
        rows = (record.format(*row) for row in zip(*columns.values(), strict=True))
        parts += [f"    <{name}_DS>\n", *rows, f"    </{name}_DS>\n"]
    return "".join([*parts, "  </Data_Block>\n</Earth_Explorer_File>\n"]).encode()


def tar(members, format=tarfile.GNU_FORMAT):
    """A tar file of {path: bytes}; a TarInfo may stand for a path."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", format=format) as archive:
        for path, data in members.items():
            info = tarfile.TarInfo(path) if isinstance(path, str) else path
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return buffer.getvalue()


def tgz(members):
    return gzip.compress(tar(members), 6, mtime=0)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for path, data in members.items():
            archive.writestr(zipfile.ZipInfo(path) if isinstance(path, str) else path, data, method)
    return buffer.getvalue()


def sip(name, eef):
    """ESA's archive wrapper around a product."""
    packed = tgz({f"{name}.EEF": eef})
    return zipped({f"{name}.QR.PDF": b"%PDF-1.4", f"{name}.TGZ": packed, f"{name}.MD.XML": b"<report/>"})


def same_series(one, other):
    """Assert that two products hold the same groups, variables, types and bits."""
    assert one.series.keys() == other.series.keys()
    for group, series in one.series.items():
        assert series.block.keys() == other.series[group].block.keys()
        for name, values in series.block.items():
            np.testing.assert_array_equal(values, other.series[group].block[name], strict=True)
