"""Records of Earth Explorer XML through lxml: any well-formed spelling, and the precise messages."""

import codecs
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from lxml import etree

from goce_dask.chunked.units import conversion
from goce_dask.errors import DataError
from goce_dask.formats.product import can_spare
from goce_dask.formats.text.numbers import parse_float, parse_seconds
from goce_dask.numerics.gpstime import MISSING

MAX_RECORD_BYTES = 4 << 20
"""Of one record or fixed header, which are held whole; everything else is dropped as it is read."""

_CHUNK = 1 << 18
_HEADER = "Fixed_Header"
_PROLOG = re.compile(
    rb"(?:\s++|<\?.*?\?>|<!--.*?-->)*+<(!DOCTYPE|(?:[\w.-]++:)?[\w.-]++)", re.DOTALL | re.IGNORECASE
)
_DECLARATION = re.compile(rb"\s*+<\?xml\s[^>]*>", re.IGNORECASE)
_WORDS = re.compile(r"[^ \t\r\n]+")


class Leaf(NamedTuple):
    """An element of a record that holds `size` numbers, or one time in seconds.

    With `unit`, a `unit` attribute on the element or around it is applied or refused. A `blank` stands
    for no value in any unit, and is not converted. A `ragged` one holds up to `size` numbers, then NaN.
    """

    path: str
    size: int
    is_time: bool = False
    optional: bool = False
    unit: str = ""
    blank: float | None = None
    ragged: bool = False


@dataclass(frozen=True)
class Layout:
    """The records `<name>_1i` of the data set `<name>_DS`.

    A `loose` data set has no known record element. Its leaves are gathered in order from below any
    element of the data block whose name contains `name`. Level-2 products name their `record`, and list
    them in `List_of_<record>s` below the element `name`. An `expendable` data set that cannot be read is
    left out, and does not make the file bad.
    """

    name: str
    leaves: tuple[Leaf, ...]
    loose: bool = False
    record: str = ""
    expendable: bool = False
    converts: bool = True
    """False for a template of the scanner, which takes numbers as they stand."""

    def holds(self, element: str) -> bool:
        return self.name in element.upper() if self.loose else element == f"{self.name}_DS"


Records = dict[str, np.ndarray]
"""By path, an array (record, size) of floats or of nanoseconds. An absent optional leaf is NaN or MISSING."""


class Document(NamedTuple):
    """The fixed header by lower-case name, and the records of the wanted data sets that are present."""

    header: dict[str, str]
    data_sets: dict[str, Records]


def root_name(data: bytes | memoryview) -> str | None:
    """The local name of the root element, "!DOCTYPE" if that comes first, or None if this is not XML."""
    found = _PROLOG.match(data)
    return found[1].decode().rpartition(":")[2] if found else None


def read_header(start: bytes | memoryview, place: str) -> dict[str, str]:
    """The fixed header, if it is complete within these first bytes of a document."""
    for element in _elements(start, place, [_HEADER], [], complete=False):
        return _header(element)
    return {}


def parse(
    data: bytes | memoryview, place: str, layouts: Sequence[Layout], notes: list[str] | None = None
) -> Document:
    """Read a document whose ASCII characters are single bytes.

    With `notes`, unreadable records are left out and noted there, if their data set can spare them.
    """
    tables = {layout.name: _Table(layout, place) for layout in layouts}
    fixed = [name for name, table in tables.items() if not table.layout.loose]
    records = {f"{name}_1{i}": tables[name] for name in fixed for i in "iI"}
    wrappers = {f"{name}_DS": tables[name] for name in fixed}
    loose = {leaf.path: (tables[it.name], leaf) for it in layouts if it.loose for leaf in it.leaves}
    header: dict[str, str] = {}
    for element in _elements(data, place, [_HEADER, *records], [*wrappers, *loose]):
        name = _local(element)
        around = [_local(parent) for parent in element.iterancestors()]
        if name == _HEADER:
            header = header or _header(element)
        elif "Data_Block" not in around:
            continue
        elif name in loose:
            table, leaf = loose[name]
            if any(map(table.layout.holds, around)):
                table.add_leaf(leaf, element)
        else:
            table = records.get(name) or wrappers[name]
            if any(other.endswith("_DS") and not table.layout.holds(other) for other in around):
                continue
            if name in records:
                table.add_record(element)
            else:
                table.close(element)
    return Document(header, _gather(tables, notes))


def _gather(tables: dict[str, "_Table"], notes: list[str] | None) -> dict[str, Records]:
    return {name: it.records() for name, it in tables.items() if it.present and it.is_usable(notes)}


def _local(element: Any) -> str:
    return str(element.tag).rpartition("}")[2].rpartition(":")[2]


def _header(element: Any) -> dict[str, str]:
    return {_local(child).lower(): (child.text or "").strip() for child in element}


def _elements(
    data: bytes | memoryview, place: str, whole: list[str], others: list[str], *, complete: bool = True
) -> Iterator[Any]:
    """The elements of these names as they end. Only those in `whole` still have all their children."""
    root = root_name(data)
    if root is None:
        raise DataError(f"{place} has no XML root element. The file is damaged or cut short.")
    if root.startswith("!"):
        raise DataError(f"{place} has a DOCTYPE, which could define entities. Products have none: remove it.")
    names = {*whole, *others}
    parser = etree.XMLPullParser(
        events=("start", "end"),
        tag=[f"{{*}}{name}" for name in {root, *names}],
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
        collect_ids=False,
    )
    top = held = None
    held_bytes = 0
    try:
        for chunk in _chunks(data):
            parser.feed(chunk)
            for event, element in parser.read_events():
                top = element if top is None else top
                if event == "end" and _local(element) in names:
                    yield element
            # With entities left unresolved, lxml only logs an undefined one.
            for entry in parser.feed_error_log.filter_from_fatals():
                raise etree.XMLSyntaxError(entry.message, entry.type, entry.line, entry.column)
            last = _prune(top, whole)
            held, held_bytes = last, held_bytes + len(chunk) if last is held else 0
            if held is not None and held_bytes > MAX_RECORD_BYTES:
                raise DataError(
                    f"{place}, line {held.sourceline}: {_local(held)} is longer than the limit of "
                    f"{MAX_RECORD_BYTES >> 20} MiB for one record. The file is damaged."
                )
    except etree.XMLSyntaxError as error:
        raise _malformed(place, error, "is not well-formed") from None
    if complete:
        try:
            parser.close()
        except etree.XMLSyntaxError as error:
            raise _malformed(place, error, "is cut short") from None


def _malformed(place: str, error: Any, fault: str) -> DataError:
    cause = " ".join(re.sub(r", line \d+, column \d+$", "", error.msg or "").split())[:200]
    return DataError(f"{place}, line {error.lineno}: the XML {fault} ({cause}). Download or copy it again.")


def _chunks(data: bytes | memoryview) -> Iterator[bytes]:
    """Valid UTF-8 without the declaration, which editors leave stale. All that is read is ASCII."""
    declaration = _DECLARATION.match(data)
    start = declaration.end() if declaration else 0
    lines = b"\n" * bytes(data[:start]).count(b"\n")
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    for at in range(start, len(data), _CHUNK):
        chunk = decoder.decode(bytes(data[at : at + _CHUNK])).encode()
        yield lines + (chunk.rstrip(b"\x1a") if at + _CHUNK >= len(data) else chunk)
        lines = b""


def _prune(element: Any, whole: list[str]) -> Any:
    """Drop all but the newest branch. Returns the element of `whole` that this ends in, if any."""
    while element is not None and _local(element) not in whole:
        if not len(element):
            return None
        del element[:-1]
        element = element[-1]
    return element


def _unit(element: Any) -> str:
    return next((text.strip() for name, text in element.items() if name.lower() in ("unit", "units")), "")


@lru_cache(maxsize=256)
def _factor(declared: str, wanted: str) -> float | None:
    if declared == wanted or (wanted == "s" and declared in ("GPS", "[s][ns]")):
        return 1.0
    if declared == "SI":
        declared = {"km": "m", "dm/s": "m/s", "us": "s", "deg": "rad"}.get(wanted, wanted)
    found = conversion(*(re.sub(r"^dm\b", "1e-1 m", it[:80]) for it in (declared, wanted)))
    return found and found[0]


class _Unreadable(Exception):
    """A fault within one record. The arguments are its line and its cause."""


class _Table:
    """The values of one data set, as they arrive."""

    def __init__(self, layout: Layout, place: str) -> None:
        self.layout, self._place, self._converts = layout, place, layout.converts
        self.present = False
        self._kept = self._unreadable = 0
        self._first: tuple[int, _Unreadable] | None = None
        self._leaves = {leaf.path.lower(): leaf for leaf in layout.leaves}
        self._values: dict[Leaf, array[Any]] = {
            leaf: array("q" if leaf.is_time else "d") for leaf in layout.leaves
        }

    def _error(self, fault: _Unreadable) -> DataError:
        return DataError(
            f"{self._place}, line {fault.args[0]}, {self.layout.name}: {fault.args[1]}. "
            "The file is damaged, or its layout is not the handbook's."
        )

    def _leave_out(self, fault: _Unreadable) -> None:
        self._unreadable += 1
        self._first = self._first or (self._kept + 1, fault)

    def is_usable(self, notes: list[str] | None) -> bool:
        """Note the unreadable records, or raise the fault of the first."""
        if self._first is None:
            return True
        (number, fault), name = self._first, self.layout.name
        if notes is not None and can_spare(self._unreadable, self._kept + self._unreadable):
            notes.append(
                f"{name}: {self._unreadable} unreadable records were left out. "
                f"The first is record {number}: {fault.args[1]}."
            )
            return True
        if notes is None or not self.layout.expendable:
            raise self._error(fault)
        notes.append(f"{name} cannot be read ({fault.args[1]}), so what it says of the data is not used.")
        return False

    def add_record(self, record: Any) -> None:
        self.present = True
        try:
            self._add_record(record)
            self._kept += 1
        except _Unreadable as fault:
            self._leave_out(fault)
            for leaf, values in self._values.items():
                del values[self._kept * leaf.size :]

    def _add_record(self, record: Any) -> None:
        missing = dict(self._leaves)
        branches = [("", record, "")]
        for prefix, branch, unit in branches:
            for element in branch:
                path = prefix + _local(element).lower()
                if path in missing:
                    self._add_leaf(missing.pop(path), element, unit)
                elif path in self._leaves:
                    raise _Unreadable(
                        element.sourceline, f"{self._leaves[path].path} occurs twice in one record"
                    )
                elif len(element):
                    branches.append((path + "/", element, _unit(element) or unit))
        for leaf in missing.values():
            if not leaf.optional:
                raise _Unreadable(record.sourceline, f"the record has no {leaf.path}")
            self._add_blank(leaf)

    def add_leaf(self, leaf: Leaf, element: Any) -> None:
        """A leaf of a loose data set, where no record can be left out."""
        self.present = True
        try:
            self._add_leaf(leaf, element)
        except _Unreadable as fault:
            raise self._error(fault) from None

    def _add_blank(self, leaf: Leaf) -> None:
        self._values[leaf].extend([MISSING if leaf.is_time else np.nan] * leaf.size)

    def _add_leaf(self, leaf: Leaf, element: Any, around: str = "") -> None:
        text = element.text or ""
        if len(element):
            text = " ".join([text, *(child.tail or "" for child in element)])
        words = _WORDS.findall(text)
        if not words and leaf.optional:
            self._add_blank(leaf)
            return
        if len(words) > leaf.size or (len(words) < leaf.size and not leaf.ragged):
            raise _Unreadable(
                element.sourceline, f"{leaf.path} holds {len(words)} values instead of {leaf.size}"
            )
        unit = leaf.unit and (_unit(element) or around)
        factor = _factor(unit, leaf.unit) if unit else 1.0
        if factor is None or (leaf.is_time and factor != 1):
            raise DataError(
                f"{self._place}, line {element.sourceline}, {self.layout.name}: {leaf.path} has the unit "
                f"{unit[:40]!r}, which cannot be read as {leaf.unit}. Download the product as ESA made it."
            )
        if factor != 1 and not self._converts:
            raise DataError(f"{self._place}: {leaf.path} needs converting.")
        try:
            values = map(parse_seconds if leaf.is_time else parse_float, words)
            self._values[leaf].extend(
                values if factor == 1 else [it if it == leaf.blank else it * factor for it in values]
            )
        except ValueError as error:
            raise _Unreadable(element.sourceline, f"in {leaf.path}, {error}") from None
        if leaf.ragged:
            self._values[leaf].extend([np.nan] * (leaf.size - len(words)))

    def close(self, wrapper: Any) -> None:
        if not self.present and (other := next((child for child in wrapper if len(child)), None)) is not None:
            self._leave_out(
                _Unreadable(other.sourceline, f"it holds {_local(other)}, but no {self.layout.name}_1i")
            )
        self.present = True

    def records(self) -> Records:
        found = {leaf.path: np.array(values).reshape(-1, leaf.size) for leaf, values in self._values.items()}
        if len({len(values) for values in found.values()}) > 1:
            counts = ", ".join(f"{len(values)} {path}" for path, values in found.items())
            raise DataError(f"{self._place}, {self.layout.name}: {counts} do not pair up. It is damaged.")
        return found


def read_texts(start: bytes | memoryview, place: str, section: str) -> dict[str, str]:
    """By local name, the texts below an element, if it is complete within these first bytes."""
    for element in _elements(start, place, [section], [], complete=False):
        return {_local(child): (child.text or "").strip() for child in element.iter()}
    return {}


def parse_lists(
    data: bytes | memoryview, place: str, layouts: Sequence[Layout], notes: list[str] | None = None
) -> dict[str, Records]:
    """The elements `layout.record` below each element `layout.name`, where there are any."""
    tables = {layout.name: _Table(layout, place) for layout in layouts}
    for element in _elements(data, place, list({layout.record for layout in layouts}), []):
        for parent in element.iterancestors():
            if table := tables.get(_local(parent)):
                table.add_record(element)
    return _gather(tables, notes)
