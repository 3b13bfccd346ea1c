"""The scanner against lxml. GOCE_DASK_FUZZ multiplies the number of mutations."""

import os
import random
import re
import subprocess
import sys

import numpy as np
import pytest

from goce_dask.errors import DataError
from goce_dask.formats.goce.data_sets import FIELDS, layouts
from goce_dask.formats.text import xml_records, xml_scanner
from tests.formats.products import document, egg_texts, epochs, str_texts

ALL = layouts(list(FIELDS))
SCRAPS = [
    *(bytes([code]) for code in b"<>/&;\"'= \n\t\x0b\x00\xff\xc3+-.,eEdD019_:!?]"),
    *b"<!-- --> <![CDATA[ ]]> <?p ?> <a> </a> <a/> &#49; &lt; nan inf e999 <X> </X> <Flag/> _DS".split(),
    *b"<EGG_CCD_DS> </EGG_CCD_DS> <EGG_CCD_1i> </EGG_CCD_1i> <New_DS> </New_DS> <New_DS/>".split(),
    b"1234567890123456789012",
]


def assert_same(one, other):
    assert one.header == other.header
    assert one.data_sets.keys() == other.data_sets.keys()
    for name, records in one.data_sets.items():
        assert records.keys() == other.data_sets[name].keys()
        for path, values in records.items():
            np.testing.assert_array_equal(values, other.data_sets[name][path], strict=True)


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 2, 3])):
        at, how = rng.randrange(len(data)), rng.randrange(6)
        lines = data.splitlines(keepends=True)
        if how < 2:
            data = data[:at] + rng.choice(SCRAPS) + data[at + how :]
        elif how == 2:
            data = data[:at] + data[at + rng.choice([1, 2, 16]) :]
        elif how == 3:  # in every record alike, so that the template has it too
            tag = rng.choice(re.findall(rb"<[^<>]*>", data))
            data = data.replace(tag, rng.choice([b"", tag]) + rng.choice(SCRAPS) + rng.choice([b"", tag]))
        else:
            line = rng.choice(lines) if how == 4 else lines.pop(rng.randrange(len(lines)))
            lines.insert(rng.randrange(len(lines) + 1), line)
            data = b"".join(lines)
    return data


def test_regular_products_reach_lxml_only_as_a_skeleton(monkeypatch):
    data = document(egg_texts(epochs(100)) | str_texts(epochs(100), [1, 2] * 50))
    sizes = []

    def parse(data, *args):
        sizes.append(len(data))
        return xml_records.parse(data, *args)

    monkeypatch.setattr(xml_scanner, "parse", parse)
    for wanted in (ALL, layouts([field for field in FIELDS if not field.extra])):
        assert_same(xml_scanner.read(data, "a", wanted), xml_records.parse(data, "a", wanted))
    assert sizes[1] < sizes[0] < len(data) / 50


def test_marks_are_found_across_blocks():
    for at in range(4090, 4100):
        data = np.frombuffer(b" " * at + b"_DS", np.uint8)
        assert xml_scanner._next_mark(data, 0) == at


@pytest.mark.parametrize("seed", range(2))
def test_fuzz(seed):
    rng = random.Random(seed)
    clean = document(egg_texts(epochs(3), ["EGG_CCD", "EGG_GGT"]) | str_texts(epochs(3), [1, 2, 3]))
    fewer = [layout for layout in ALL if layout.name in ("EGG_GGT", "STR_VC3")]
    scanned = 0
    for _ in range(600 * int(os.environ.get("GOCE_DASK_FUZZ", "1"))):
        data, wanted = mutated(clean, rng), rng.choice([ALL, fewer])
        fast = xml_scanner.scan(data, "a", wanted)
        if fast is None:
            continue
        try:
            slow = xml_records.parse(data, "a", wanted)
        except DataError:
            # Only a fault within an unwanted data set may pass unseen.
            names = b"|".join(layout.name.encode() for layout in wanted)
            unwanted = rb"(?s)(<(?!(?:%s)_DS)([\w.-]*_DS)\s*>).*?(</\2\s*>)" % names
            slow = xml_records.parse(re.sub(unwanted, rb"\1\3", data), "a", wanted)
        assert_same(fast, slow)
        scanned += 1
    assert scanned > 100


def test_fuzz_with_bounds_checks(request):
    tests = [
        f"{request.path}::test_fuzz[0]",
        f"{request.path.parents[1]}/goce/test_temperatures.py::test_fuzz",
    ]
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout
