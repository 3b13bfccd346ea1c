import contextlib
import gzip
import random

import hatanaka
import numpy as np
import pytest

from goce_dask.errors import DataError
from tests.formats.gnss import test_rinex as old
from tests.formats.gnss.test_rinex import START, label, parse
from tests.formats.test_fuzz import mutate

KINDS = "C1C L1C S1C C1W L1W S1W C2L L2L S2L C2W L2W S2W C5Q L5Q"
NAMES = {"range_ca": "C1C", "phase_ca": "L1C", "snr_ca": "S1C", "range_p1": "C1W", "phase_l1": "L1W"}
NAMES |= {"snr_l1": "S1W", "range_p2": "C2W", "phase_l2": "L2W", "snr_l2": "S2W"}


def types(kinds, system="G"):
    first = label(f"{system}{len(kinds.split()):5} {kinds[:51]}", "SYS / # / OBS TYPES")
    return first + (label(f"{'':7}{kinds[52:]}", "SYS / # / OBS TYPES") if kinds[52:] else "")


def header(kinds, more="", version=3.04, system="GPS"):
    return (
        label(f"{version:9.2f}           OBSERVATION DATA    M", "RINEX VERSION / TYPE")
        + types(kinds)
        + types(KINDS.replace("W", "P"), "R")
        + label(f"  2010     7    27     0     0    0.0000000     {system}", "TIME OF FIRST OBS")
        + more
        + label("", "END OF HEADER")
    )


def epoch(second, satellites, flag=0, lock=" ", more=""):
    text = f"> 2010 07 27 00 00{second:11.7f}  {flag}{len(satellites):3}{more}\n"
    for name, values in satellites.items():
        text += (name + "".join(f"{it:14.3f}{lock} " for it in values)).rstrip() + "\n"
    return text


def event(*records):
    return f">{4:31}{len(records):3}\n" + "".join(records)


def six(module):
    """Each value tells its second and satellite."""
    epochs = [module.epoch(i, {f"G0{k}": [100 * i + k] * 2 for k in (1, 2, 3)}) for i in range(6)]
    return (old.header("L1 C1") if module is old else header("L1C C1C")), "".join(epochs)


class New:
    epoch = staticmethod(epoch)


def right(block):
    expected = 100 * ((block["time"] - START) // 10**9)[:, None] + [1, 2, 3]
    return np.array_equal(block["range_ca"][:, :3], expected)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_values_equal_georinex(tmp_path, read):
    import georinex

    names = ["G01", "R03", "G17", "G32"]
    values = np.random.default_rng(1).uniform(-9e8, 9e9, (3, 4, 14))
    text = header(KINDS) + "".join(epoch(i, dict(zip(names, it, strict=True))) for i, it in enumerate(values))
    (path := tmp_path / "peer.rnx").write_text(text)
    peer = georinex.load(path, use="G")
    compact = gzip.compress(hatanaka.rnx2crx(text.encode()))
    for data in (text.encode(), text.replace("3.04", "4.01", 1).encode("utf-16"), compact):
        (product,) = read(data, "a.rnx")
        block = product.series["gps"].block
        assert block["time"].tolist() == [START + i * 10**9 for i in range(3)]
        for name, kind in NAMES.items():
            np.testing.assert_array_equal(block[name][:, [0, 16, 31]], peer[kind].astype(block[name].dtype))
        assert "Left out: R03." in product.notes[0]
        assert "not kept: C2L C5Q L2L L5Q S2L." in product.notes[1]


def test_the_civil_phase_stands_in_and_half_cycles_are_flagged():
    text = header("C1C L1C C2W L2W") + epoch(0, {"G01": [1, 2, 3, 4]}) + epoch(1, {"G01": [1] * 4}, lock="2")
    block, notes = parse(text)
    names = ("range_ca", "phase_ca", "phase_l1", "range_p2", "phase_l2")
    assert [block[it][0, 0] for it in names] == [1, 2, 2, 3, 4]
    assert block["lost_lock"][:, 0].tolist() == [0, 7]
    assert "half a cycle" in notes


def test_scale_factors_of_version_2():
    scale = label("    10     2    L1    L2", "OBS SCALE FACTOR")
    block, _ = parse(old.header("C1 L1 L2", more=scale) + old.epoch(0, {"G01": [5, 1100010000, 25]}))
    assert [block[it][0, 0] for it in ("range_ca", "phase_l1", "phase_l2")] == [5, 110001000, 2.5]
    for damaged in (scale.replace("10", " 0"), scale.replace("L2", "  "), scale.replace("10", "1x")):
        with pytest.raises(DataError, match=r"line 4: .*no scale factor"):
            parse(old.header("L1", more=damaged) + old.epoch(0, {"G01": [5]}))


def test_events_change_factors_types_and_the_time_system():
    scale = "SYS / SCALE FACTOR"
    more = label("G  100   2 C5Q", scale) + label(" " * 11 + "L1C", scale) + label("R 1000", scale)
    text = header("C1C L1C", more) + epoch(0, {"G01": [100, 200]})
    text += event(label("G   10", scale), types("L1C C1C")) + epoch(1, {"G01": [100, 200]})
    text += event(label("  2010     7    27     0     0    2.0000000     BDT", "TIME OF FIRST OBS"))
    block, _ = parse(text + epoch(2, {"G01": [10, 20]}))
    assert block["range_ca"][:, 0].tolist() == [100, 20, 2]
    assert block["phase_ca"][:, 0].tolist() == [2, 10, 1]
    assert ((block["time"] - START) / 1e9).tolist() == [0, 1, 16]
    with pytest.raises(DataError, match="without an event"):
        parse(text.replace("4  2\n", "x  2\n") + epoch(2, {"G01": [10, 20]}))


@pytest.mark.parametrize(
    ("content", "name", "note"),
    [
        ("G L1C  0.25000", "SYS / PHASE SHIFT", "already include a shift"),
        ("G L1C  0.00000", "SYS / PHASE SHIFT", ""),
        ("G CC2NONCC", "SYS / DCBS APPLIED", "Code biases"),
        ("G PAGES", "SYS / PCVS APPLIED", "Phase centre"),
        ("     1", "RCV CLOCK OFFS APPL", "clock offset"),
    ],
)
def test_corrections_are_not_applied_twice(content, name, note):
    block, notes = parse(header("L1C", label(content, name)) + epoch(0, {"G01": [7]}))
    assert block["phase_ca"][0, 0] == 7
    assert note in notes if note else not notes


def test_spellings_of_time():
    line = epoch(0, {"G01": [7]})
    for spelled, seconds in (("00 60   .0000000", 3600), ("24 00  0.0000000", 86400)):
        block, _ = parse(header("L1C", system="GLO") + line.replace("00 00  0.0000000", spelled))
        assert block["time"][0] == START + (seconds + 15) * 10**9
    block, _ = parse(header("L1C", version=4.02) + epoch(0, {"G01": [7]}, more=f"{0.25:21.12f} 12345"))
    assert block["time"][0] == START + 12


def test_a_satellite_twice_with_equal_records():
    block, notes = parse(old.header("C1") + old.epoch(0, {"G01": [1], "G05": [2], "  1": [1]}))
    assert block["range_ca"][0, [0, 4]].tolist() == [1, 2]
    assert "twice" in notes


@pytest.mark.parametrize("module", [old, New])
def test_a_lost_or_added_line_costs_two_epochs_at_most(module):
    top, body = six(module)
    lines = body.splitlines(keepends=True)
    for row in range(len(lines)):
        for times in (0, 2):
            block, notes = parse(top + "".join(lines[:row] + times * [lines[row]] + lines[row + 1 :]))
            assert right(block)
            assert len(block["time"]) >= 4
            assert "Flawed" in notes
    block, _ = parse(top + body.replace("201.000", "2x1.000"))
    assert (block["lost_lock"][:, 0] > 0).tolist() == [False, False, True, False, False]


@pytest.mark.parametrize("module", [old, New])
def test_a_cut_keeps_the_whole_epochs(module):
    text = "".join(six(module))
    compact = hatanaka.rnx2crx(text.encode()).decode()
    for cut in [text[:-lost] for lost in range(2, 100)] + [compact[:-lost] for lost in (1, 4, 7)]:
        block, notes = parse(cut)
        assert right(block)
        assert len(block["time"]) == 5
        assert "cut short" in notes


def test_damage_gives_data_or_a_data_error():
    rng, (top, body) = random.Random(3), six(New)
    text = top + event(label("G   10   1 L1C", "SYS / SCALE FACTOR")) + body
    for _ in range(600):
        with contextlib.suppress(DataError):
            block, _ = parse(mutate(mutate(text.encode(), rng), rng).decode("latin-1"))
            assert block["range_ca"].shape == (len(block["time"]), 32)
