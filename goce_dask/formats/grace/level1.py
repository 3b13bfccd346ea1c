"""JPL's Level-1A and Level-1B products: binary or text, with the classic or the YAML header."""

import re
from collections import Counter

import numpy as np

from goce_dask.archives import HEAD_BYTES, Member
from goce_dask.chunked import grace_variables
from goce_dask.chunked.variables import Variable
from goce_dask.errors import DataError
from goce_dask.formats.grace import meanings
from goce_dask.formats.grace.header import START, Header, read_header
from goce_dask.formats.grace.layouts import layout_of
from goce_dask.formats.grace.log import read_log
from goce_dask.formats.grace.records import Records
from goce_dask.formats.product import Product, Series, Skipped

_NAME = re.compile(r"([a-z]{3}1[ab])_\d{4}-\d\d-\d\d_([abcdxy])_(\d\d)", re.IGNORECASE | re.ASCII)
_ALIGNMENTS = ("qsa1b", "qks1b", "qcp1b")
_OF_PAIR = ("kbr1b", "plt1a")


def sniff(member: Member) -> bool:
    """By the header; by the name too, so that a damaged product is an error and not a foreign file."""
    if START.search(member.head[:1024].replace("\r", "\n")):
        return True
    named, name = _NAME.match(member.name), member.name.lower()
    if not named:
        return False
    return name.endswith(".rpt") or (
        name.endswith((".dat", ".asc", ".txt")) and name[:5] in grace_variables.PRODUCTS
    )


def read(member: Member, everything: bool = False) -> Product | Skipped:
    if member.name.lower().endswith(".rpt"):
        return Skipped(member.name, "it is a processing report")
    if member.name.lower().endswith(".cal"):
        return Skipped(member.name, "it is an uncompressed CAL output")
    named, place = _NAME.search(member.name), member.place
    if named and named[1].lower() not in grace_variables.PRODUCTS:
        return _unsupported(member, named[1])
    if not (data := member.utf8()):
        raise DataError(f"{place} is empty. Download or copy it again.")
    if b"\n" not in bytes(data[:1024]):
        data = memoryview(bytes(data).replace(b"\r", b"\n"))
    header = read_header(data, place)
    if not (named := named or _NAME.search(header.filename)):
        raise DataError(
            f"{place}: only the name tells which GRACE product a file holds. "
            "Give it JPL's name again, such as ACC1A_2023-06-01_C_04.txt."
        )
    product, satellite = named[1].lower(), named[2].lower()
    if product not in grace_variables.PRODUCTS:
        return _unsupported(member, product)
    _check(product, satellite, header, place)
    meanings.check_header(header, product, satellite, place)
    if product == "ilg1a":
        series = read_log(data, satellite, header, place)
        rows = int(np.count_nonzero(series.block["part"] == 0))
    else:
        series = Records(product, satellite, header, place).read(data)
        rows = len(series.block["time"])
    if layout_of(product, satellite).label == "ipXXXVOF" or product in _ALIGNMENTS:
        series = _numbered(series)
    if rows and not header.binary:
        _check_end(data, product, satellite, place)
    notes = meanings.check_records(series.block, product, place)
    notes += meanings.check_release(header, int(named[3]), place)
    if header.records is not None and header.records != rows:
        notes += (f"{place}: the header counts {header.records} records, but the file holds {rows}.",)
    # Of twins the binary file has the shorter name, and so ranks first: text can lose the last bit.
    name = named[0].upper() + (
        "" if header.binary else ".txt" if grace_variables.is_follow_on(satellite) else ".asc"
    )
    return Product(name, product.upper(), int(named[3]), {f"{satellite}/{product}": series}, notes)


def _numbered(series: Series) -> Series:
    """A history may revise a value under the same time, as GRACE's VKB1B does. Both stay, in their order."""
    seen, line = Counter[tuple[int, ...]](), []
    for key in zip(*(series.block[name].tolist() for name in ("time", *series.keys)), strict=True):
        line.append(seen[key])
        seen[key] += 1
    variable = Variable({}, "i4", "1", "place among the records of this time and key")
    block = {**series.block, "line": np.array(line, np.int32)}
    return Series(block, {**series.variables, "line": variable}, (*series.keys, "line"))


def _unsupported(member: Member, product: str) -> Skipped:
    return Skipped(member.name, f"{product.upper()} is not a supported GRACE product")


def _check(product: str, satellite: str, header: Header, place: str) -> None:
    layout, inner = layout_of(product, satellite), _NAME.search(header.filename)
    if (satellite in grace_variables.PAIRS) != (product in _OF_PAIR):
        cause = f"there is no {product.upper()} of {satellite.upper()}"
    elif (
        layout.number
        and header.number not in (None, layout.number)
        and not (inner and inner[1].lower() == product)
    ):
        cause = f"the header has file type {header.number}, but {product.upper()} has {layout.number}"
    else:
        return
    raise DataError(f"{place}: {cause}. Give the file JPL's name again.")


def _check_end(data: memoryview, product: str, satellite: str, place: str) -> None:
    """A record that is cut within its last value still reads, unless that value is a flag."""
    if data[-1] in (b"\n\r\x1a" if product == "ilg1a" else b"\n\r\x1a \t"):
        return
    if bytes(data[-HEAD_BYTES:]).rpartition(b"\n")[2].lstrip().startswith(b"#"):
        return
    layout = layout_of(product, satellite)
    if product == "ilg1a" or layout.optional or layout.repeated or layout.fixed[-1].type[0] != "b":
        raise DataError(
            f"{place}: the last line has no end, so its last value may be cut short. "
            "Download the file again, or end the line if it is whole."
        )
