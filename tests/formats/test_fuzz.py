"""Damaged files through `read_file`, in a process of its own with bounds checks and capped memory.

For a longer run: NUMBA_BOUNDSCHECK=1 python -m tests.formats.test_fuzz ROUNDS SEED
"""

import faulthandler
import json
import os
import random
import re
import struct
import subprocess
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from goce_dask.errors import DataError, GoceDaskError
from goce_dask.formats.product import Product
from goce_dask.formats.readers import read_file
from goce_dask.numerics.jit import kernel
from tests.formats import products
from tests.formats.gnss import test_gps_products, test_rinex
from tests.formats.goce import test_declared, test_level1b_text
from tests.formats.grace import test_level1
from tests.formats.orbits import test_sp3

ROUNDS = 90
SPARE_BYTES = 1 << 30
HANG_SECONDS = 240
"""For one sample's whole file, which may compile every scanner, and for each damaged one."""
HUGE = [b"9" * n for n in (3, 10, 18, 19, 20, 400, 5000)] + [
    *b"0 -1 2147483648 -9223372036854775808 1e39 1e308 1e999 1e-999 1e99999999999999999999 nan -inf".split(),
    b"0." + b"0" * 400 + b"1",
]


def compress(data):
    """A .Z file of 9-bit codes, whose table is never cleared."""
    table, codes, word = {bytes([code]): code for code in range(256)}, [], b""
    for letter in (bytes([code]) for code in data):
        if word + letter not in table:
            codes.append(table[word])
            if len(table) < 512:
                table[word + letter] = len(table)
            word = b""
        word += letter
    bits = sum(code << 9 * i for i, code in enumerate([*codes, table[word]]))
    return b"\x1f\x9d\x09" + bits.to_bytes((9 * len(codes) + 16) // 8, "little")


def samples():
    """The content of small files, by name."""
    time, grace = products.epochs(3), "{}_2008-06-01_{}_04.{}".format
    egg, stars = products.egg_texts(time, ["EGG_CCD", "EGG_IAQ"]), products.str_texts(time, [1, 2, 3])
    many = {f"G{prn:02}": [prn + 0.125, 2e7, None, -4.5, 5.25, 6.75] for prn in range(1, 14)}
    rinex = test_rinex.header("L1 L2 C1 P1 P2 S1") + test_rinex.epoch(0, many) + test_rinex.epoch(1, many)
    sensors = "".join(test_level1.IHK.format(t, 12.625, "rfsp") for t in (10, 20, 30))
    clocks = b"".join(struct.pack(">icb4dB", t, b"A", 1, 0.5, 0.25, 1e-9, 2e-9, 0) for t in (10, 20, 30))
    named = b"".join(struct.pack(">iiccBcd", t, 0, b"G", b"A", 0, b"T", 1.5) + b"21\0" for t in (10, 20))
    ranges = "".join(test_level1.KBR.replace("738849600", f"73884960{t}") for t in range(3))
    return {
        "egg.EEF": products.document(egg),
        "str.EEF": products.document(stars),
        test_level1b_text.name_of("EGG_IAQ"): test_level1b_text.text_form({"EGG_IAQ": egg["EGG_IAQ"]}),
        test_level1b_text.name_of("STR_VC3"): test_level1b_text.text_form(stars),
        **test_declared.SAMPLES,
        "a.10o": rinex.encode(),
        "b.10o": test_rinex.TEXT.encode(),
        "b.10o.Z": compress(test_rinex.TEXT.encode()),
        "a.sp3": test_sp3.TEXT.encode(),
        "a.clk": test_gps_products.CLOCKS.encode(),
        "a.clk.Z": compress(test_gps_products.CLOCKS.encode()),
        grace("KBR1A", "C", "txt"): test_level1.yaml(ranges),
        grace("IHK1A", "C", "txt"): test_level1.yaml(sensors),
        grace("ILG1A", "C", "txt"): test_level1.yaml("10 1 C >first words\n20 2 C >last words\n"),
        grace("CLK1B", "A", "dat"): test_level1.classic(clocks),
        grace("IHK1B", "A", "dat"): test_level1.classic(named),
        "SOE.txt": b"10.0 GRACEA ACC 1 1.25\n20.0 GRACEB QSA 2 0.125 -0.375\n30.0 GRACEA ACC 1 2.75\n",
    }


def mutate(data, rng):
    at, lines = rng.randrange(len(data) + 1), data.splitlines(keepends=True) or [b""]
    row, numbers = rng.randrange(len(lines)), list(re.finditer(rb"[-+]?\d[\d.eE+-]*", data))
    match rng.randrange(8):
        case 0:
            return data[:at] + bytes(b ^ 1 << rng.randrange(8) for b in data[at : at + 1]) + data[at + 1 :]
        case 1:
            return data[:at] + bytes([rng.choice(b"\0\xff\x1a\r\n\t <>&#-.e9\xa0\x85")]) + data[at + 1 :]
        case 2:
            return b"".join(lines[:row] + lines[row + 1 :])
        case 3:
            return b"".join(lines[: row + 1] + lines[row:])
        case 4:
            size = rng.choice((1, 8, 100))
            return data[:at] + bytes(size) + data[at + rng.choice((0, size)) :]
        case 5 | 6 if numbers:
            (start, stop), huge = rng.choice(numbers).span(), rng.choice(HUGE)
            fitted = huge[: stop - start].rjust(stop - start)
            return data[:start] + rng.choice((huge, fitted)) + data[stop:]
    return data[:at]


def blocks(found):
    return {g: s.block for p in found if isinstance(p, Product) for g, s in p.series.items()}


def differences(cut, whole):
    """The variables whose rows are not the first rows of the whole file."""
    return [
        f"{group}/{name}"
        for group, block in blocks(cut).items()
        for name, values in block.items()
        if not np.array_equal(values, whole[group][name][: len(values)], equal_nan=True)
    ]


@kernel
def _item(values, index):
    return values[index]


def fuzz(folder, rounds, seed):
    """The number of inputs by outcome, and the first input of each fault."""
    counts, faults = Counter(), {}
    for name, data in samples().items():
        path, rng = folder / name, random.Random(f"{seed} {name}")
        everything = name in test_declared.SAMPLES
        path.write_bytes(data)
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        whole = blocks(read_file(path, everything=everything))
        assert whole, name
        ends = {*range(len(data))[-rounds // 3 :], *(rng.randrange(len(data)) for _ in range(rounds // 3))}
        damaged = [data[:end] for end in sorted(ends)]
        for _ in range(rounds):
            damaged.append(data)
            for _ in range(rng.choice((1, 1, 2, 4))):
                damaged[-1] = mutate(damaged[-1], rng)
        for index, content in enumerate(damaged):
            path.write_bytes(content)
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
            try:
                found = read_file(path, everything=everything)
                counts["read"] += 1
                if index < len(ends) and (wrong := differences(found, whole)):
                    faults.setdefault(f"{name}: a cut changes {wrong}", repr(content[-60:]))
            except GoceDaskError:
                counts["refused"] += 1
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                frame = [it for it in frames if "goce_dask" in it.filename or it is frames[0]][-1]
                where = f"{name}: {type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}"
                faults.setdefault(where, f"input {index}: {error}"[:200])
    faulthandler.cancel_dump_traceback_later()
    return {"counts": counts, "faults": faults}


def main(rounds, seed):
    import resource

    with pytest.raises(IndexError):
        _item(np.zeros(2), 2)
    cap = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(fuzz(Path(folder), rounds, seed), indent=1))


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space as Linux does")
def test_damage_gives_a_clear_error_and_a_cut_changes_no_value():
    done = subprocess.run(
        [sys.executable, "-m", "tests.formats.test_fuzz", str(ROUNDS), "0"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1", "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["faults"] == {}
    assert min(result["counts"]["read"], result["counts"]["refused"]) > ROUNDS


@pytest.mark.parametrize("name", ["KBR1A", "IHK1A", "ILG1A", "SOE"])
def test_a_cut_in_the_last_grace_value_is_refused(read, name):
    name, data = next(item for item in samples().items() if item[0].startswith(name))
    with pytest.raises(DataError, match="last value may be cut short"):
        read(data[:-2], name)


def test_a_last_line_that_cannot_have_lost_a_value_needs_no_end(read):
    for name, data in {
        "IMU1A_2023-06-01_C_04.txt": test_level1.yaml("1 125000 R C 4 -5757.25 01000000", 1),
        "KBR1A_2023-06-01_C_04.txt": test_level1.yaml(test_level1.KBR + "# checked"),
        "SOE.txt": b"2.5 GRACEA ACC 1 2 since day 3",
    }.items():
        (block,) = blocks(read(data, name)).values()
        assert len(block["time"]) == 1


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
