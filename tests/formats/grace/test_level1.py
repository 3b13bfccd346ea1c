import re
import struct
import tarfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from goce_dask import commands
from goce_dask.archives import Member
from goce_dask.chunked import grace_variables
from goce_dask.chunked.store import open_store
from goce_dask.errors import DataError, DataWarning
from goce_dask.formats.grace import level1
from goce_dask.formats.grace.layouts import layout_of
from goce_dask.formats.product import Skipped
from goce_dask.formats.readers import read_file
from goce_dask.grace.events import Events

KBR = "738849600 50000 C 51 9 0011000000000000 00000001 -91268195.43288438 1e+33\n"
IHK = "{} 0 R C 00000000 T {} {}\n"


def yaml(body, count=None):
    count = body.count("\n") if count is None else count
    return f"header:\n  dimensions:\n    num_records: {count}\n# End of YAML header\n{body}".encode()


def classic(body):
    lines = ["PRODUCER AGENCY               : NASA", "FILE FORMAT 0=BINARY 1=ASCII  : 0", "END OF HEADER"]
    return "".join(f"{line:80}\n" for line in lines).encode() + body


def read(product, data, satellite="C"):
    name = f"{product}_2023-06-01_{satellite}_04.txt"
    return level1.read(Member(name, name, memoryview(data)))


def block_of(product):
    (series,) = product.series.values()
    return series.block


def test_binary_and_text_twins_agree(shared):
    paths = sorted((shared / "data/grace_l1b/bin").iterdir())
    assert len(paths) == 35
    for path in paths:
        binary, text = (block_of(read_file(p)[0]) for p in (path, path.parents[1] / f"asc/{path.stem}.asc"))
        assert binary.keys() == text.keys()
        for name, values in binary.items():
            if values.dtype == "f8":  # text has 16 digits
                np.testing.assert_allclose(text[name], values, rtol=1e-15, err_msg=f"{path} {name}")
            else:
                np.testing.assert_array_equal(text[name], values, err_msg=f"{path} {name}")


def test_every_word_of_the_follow_on_files_is_kept(shared):
    paths = [p for p in shared.glob("data/gracefo_*/*.txt") if p.name[:3] not in ("LRI", "ILG")]
    assert len(paths) > 70
    for path in paths:
        block = block_of(read_file(path)[0])
        lines = re.split("END OF HEADER|# End of YAML header", path.read_text())[1].strip().splitlines()
        assert len(block["time"]) == len(lines)
        layout = layout_of(path.name[:5].lower(), path.name[17].lower())
        for row in range(0, len(lines), 7):
            fields = [(f, i) for f in layout.fixed_in_text for i in range(1 if f.type == "s" else f.count)]
            fields += [(f, 0) for bit, f in enumerate(layout.optional) if block["prod_flag"][row] >> bit & 1]
            turns = block["n_prns"][row] if layout.repeated else 0
            fields += [(f, i) for i in range(turns) for f in layout.repeated]
            for (field, i), word in zip(fields, lines[row].split(), strict=True):
                if field.name not in block:
                    assert field.name in ("seconds", "fraction", "satellite")
                elif field.type in "cs":
                    assert block[field.name][row].tobytes().rstrip(b"\0") == word.encode()
                else:
                    value = int(word, 2) if field.type[0] == "b" else float(word)
                    error = abs(np.ravel(block[field.name][row])[i].item() - value)
                    assert error <= 1e-9 * abs(value) * (field.type == "f4"), (path, field.name)


def test_a_real_archive_ingests_without_losing_a_row(shared, tmp_path):
    names = "VKB1B*B_00.dat", "CLK1B*C_04.txt", "IHK1B*A_00.asc", "ILG1A*C_04.txt", "LRI1B*", "TN-01*"
    with tarfile.open(tmp_path / "day.tgz", "w:gz") as archive:
        for path in (next(shared.glob(f"data/**/{name}")) for name in names):
            archive.add(path, path.name)
    *products, laser, events = read_file(tmp_path / "day.tgz")
    assert laser == Skipped("LRI1B_2023-06-01_Y_04.txt", "LRI1B is not a supported GRACE product")
    with pytest.warns(DataWarning, match="the header counts"):
        commands.ingest([tmp_path / "day.tgz"], tmp_path / "s", workers=1)
    rows = {g: len(s.block["time"]) for p in (*products, events) for g, s in p.series.items()}
    assert {g: about["epochs"] for g, about in commands.info(tmp_path / "s")["groups"].items()} == rows
    tree = open_store(tmp_path / "s")
    assert tree["b/vkb1b"]["mag"].values == pytest.approx([1.472584, 1.472583742917529], abs=1e-14)
    assert Events.of(tree, "c", "IPUR").values[0, :3].tolist() == [1, 0, 1]


def test_days_overlap_by_sensor_name(tmp_path):
    for day, times in ((1, (10, 20)), (2, (20, 30))):
        body = "".join(IHK.format(t, t + len(n), n) for t in times for n in ("rfsp", "01"))
        (tmp_path / f"IHK1A_2023-06-0{day}_C_04.txt").write_bytes(yaml(body))
        commands.ingest([tmp_path], tmp_path / "s", workers=1)
    assert open_store(tmp_path / "s")["c/ihk1a"]["sensorvalue"].values.tolist() == [12, 14, 22, 24, 32, 34]


def test_a_field_that_only_one_day_has(tmp_path):
    plain = "{} 0 C 51 9 0011000000000000 00000000 1 2\n"
    days = plain.format(1) + plain.format(2), "3 0 C 51 9 0100000000000001 00000000 7.5 700\n"
    for day, body in enumerate(days, 1):
        (tmp_path / f"KBR1A_2023-06-0{day}_C_04.txt").write_bytes(yaml(body))
    commands.ingest([tmp_path], tmp_path / "s", workers=1)
    series = open_store(tmp_path / "s")["c/kbr1a"]
    assert series["K_SNR"].values.tolist() == [0, 0, 700]
    np.testing.assert_array_equal(series["K_phase"], [1, 1, np.nan])
    np.testing.assert_array_equal(series["CA_range"], [np.nan, np.nan, 7.5])


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("ascii", "\r")])
def test_text_as_editors_save_it(encoding, end):
    text = yaml(KBR + "\n" + KBR.replace(" ", "\t").replace("1e+33", "1e-320"), 3).decode()
    product = read("KBR1A", text.replace("\n", end).encode(encoding))
    assert "counts 3 records, but the file holds 2" in product.notes[0]
    assert block_of(product)["Ka_phase"].tolist() == [1e33, 1e-320]
    since_1980 = np.datetime64("2023-06-01T00:00:00.05", "ns") - np.datetime64("1980-01-06")
    assert block_of(product)["time"][0] == since_1980.astype(int)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 1e+33", "", "line 5: the KBR1A record ends before `Ka_phase`"),
        ("1e+33", "1 2", "'2' follows the last field"),
        (" C ", " D ", "must be C, as in the file's name"),
        (" 51 ", " 251 ", "from -128 to 127"),
        ("00000001", "1", "8 binary digits"),
        ("1e+33", "1,5", "`Ka_phase` is '1,5'"),
        ("+33\n", "+3", "may be cut short"),
    ],
)
def test_bad_text_names_the_cause(old, new, message):
    with pytest.raises(DataError, match=message):
        read("KBR1A", yaml(KBR.replace(old, new), 2))


def test_binary_records_of_varying_length():
    head = struct.pack(">ibcffh16dB", -5, 2, b"A", 1.5, 2.5, -3, *range(16), 128)
    data = classic(2 * (head + struct.pack(">bddbdd", 7, 10, 20, 9, 30, 40)))
    block = block_of(read("GNV1A", data, "A"))
    assert [block[name][1] for name in ("chisq", "voltage", "err_drift", "qualflg")] == [1.5, -3, 15, 128]
    np.testing.assert_array_equal(block["az_prn"][1, :3], [20, 40, np.nan])
    with pytest.raises(DataError, match=r"record 2 at byte \d+: the file ends within it"):
        read("GNV1A", data[:-1], "A")


def test_the_log_keeps_long_lines_and_carriage_returns():
    block = block_of(read("ILG1A", yaml("5 1 C >\n5 1 C >a\r>b\r\n5 1 C >" + "x" * 300 + "\n")))
    assert block["logpacket"].view("S256")[:, 0].tolist() == [b"", b"a\r>b\r", b"x" * 256, b"x" * 44]
    assert (block["line"].tolist(), block["part"].tolist()) == ([0, 1, 2, 2], [0, 0, 0, 1])


def test_gyro_records():
    block = block_of(read("IMU1A", yaml("1 125000 R C 4 -5757.25 01000000\n")))
    assert [block[name][0] for name in ("gyro_id", "FiltAng", "qualflg")] == [4, -5757.25, 64]


def test_events(tmp_path):
    path = tmp_path / "events.txt"
    path.write_text("x 1.0 GRACEA ACC 1 9\n2.5 GRACEA ACC 1 2 since day 3\n")
    block = block_of(read_file(path)[0])
    assert block["time"].tolist() == [grace_variables.EPOCH + 2_500_000_000]
    np.testing.assert_array_equal(block["values"][0, :2], [2, np.nan])
    path.write_text("2.5 GRACEA VKB 3 1 2\n")
    with pytest.raises(DataError, match="line 1: VKB announces 3 values, but has 2"):
        read_file(path)


@settings(max_examples=150, deadline=None)
@given(st.booleans(), st.integers(0, 70), st.binary(max_size=6))
def test_damage_gives_rows_or_a_data_error(binary, at, noise):
    record = struct.pack(">iiccBcd", 1, 0, b"R", b"C", 0, b"T", 1.5) + b"21\0"
    body = 3 * (record if binary else IHK.format(1, 1.5, 21).encode())
    body = body[:at] + noise + body[at + 1 :]
    try:
        block = block_of(read("IHK1A", classic(body) if binary else yaml("") + body))
    except DataError:
        return
    assert 1 <= len(block["time"]) <= 3
    assert 1.5 in block["sensorvalue"]
