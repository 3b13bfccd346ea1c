"""Earth Explorer XML at the speed of decompression, without the GIL.

The first record of a data set is the template: every other must have the same tags, byte for byte, with
only numbers and plain text between them. Data sets that pass, and unwanted ones, are cut out of the
document. lxml reads what is left: the header, each template, and any data set that did not pass.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from goce_dask.errors import DataError
from goce_dask.formats.text.numbers import POINT, as_array, byte, scan_float, scan_seconds
from goce_dask.formats.text.xml_records import Document, Layout, Records, parse, parse_lists
from goce_dask.numerics.gpstime import MISSING
from goce_dask.numerics.jit import inline, kernel

_OPEN, _BANG, _QUERY, _UNDERSCORE, _D, _S = b"<!?_DS"
_TEXT, _TIME = 0, -1
"""What follows a tag of a template, unless it is a count of numbers: negative for at most so many."""
_MAX_TEMPLATE_BYTES = 1 << 16
_MAX_MARKS = 10_000

_TAG = re.compile(
    rb"""<(/?)(?:[\w.-]++:)?([\w.-]++)(?:\s++[\w.:-]++\s*+=\s*+(?:"[^"<]*+"|'[^'<]*+'))*+\s*+(/?)>"""
)
_ASIDE = re.compile(rb"<!--.*?-->|<\?.*?\?>|<!\[CDATA\[.*?]]>", re.DOTALL)
_BETWEEN = re.compile(rb"[^<]*+")


class _Span(NamedTuple):
    """The content of a data set, between its two tags."""

    element: str
    start: int
    stop: int


class _Template(NamedTuple):
    """`steps` has a row per tag: where it starts, where it ends, what follows, and the column for that."""

    steps: np.ndarray
    columns: dict[str, int]
    stop: int


def read(
    data: bytes | memoryview, place: str, layouts: Sequence[Layout], notes: list[str] | None = None
) -> Document:
    """What `xml_records.parse` gives, except that unwanted data sets are not checked for faults."""
    return scan(data, place, layouts, notes) or parse(data, place, layouts, notes)


def scan(
    data: bytes | memoryview, place: str, layouts: Sequence[Layout], notes: list[str] | None = None
) -> Document | None:
    """The document, or None where lxml must read all of it, if only to place a fault."""
    pieces, at = [], 0
    scanned: dict[str, Records] = {}
    spans = list(_spans(data))
    for span in spans:
        layout = next((layout for layout in layouts if layout.holds(span.element)), None)
        keep = span.start
        if layout is not None:
            if layout.loose or sum(other.element == span.element for other in spans) > 1:
                continue
            template = _template(data, span, layout)
            if template is None or (records := _records(data, span, layout, template)) is None:
                continue
            scanned[layout.name], keep = records, template.stop
        pieces.append(data[at:keep])
        at = span.stop
    if not pieces:
        return None
    own = None if notes is None else list[str]()
    try:
        document = parse(b"".join([*pieces, data[at:]]), place, _as_given(layouts), own)
    except DataError:
        return None
    for name, records in scanned.items():
        if not _is_first(document.data_sets.get(name), records):
            return None
    if notes is not None and own:
        notes += own
    return Document(document.header, document.data_sets | scanned)


def read_lists(
    data: bytes | memoryview,
    place: str,
    layouts: Sequence[Layout],
    unwanted: Sequence[str] = (),
    notes: list[str] | None = None,
) -> dict[str, Records]:
    """What `xml_records.parse_lists` gives, except that the `unwanted` elements are not checked."""
    block = re.search(rb"<Data_Block[\s>]", data)
    if not block or re.search(rb"<!", data):  # a comment could hide tags
        return parse_lists(data, place, layouts, notes)
    whole = _Span("Data_Block", block.end(), len(data))
    cuts = [span for name in unwanted if (span := _within(data, whole, name))]
    scanned = {}
    for layout in layouts:
        section = _within(data, whole, layout.name)
        span = section and _within(data, section, f"List_of_{layout.record}s")
        template = span and _template(data, span, layout)
        if span and template and (records := _records(data, span, layout, template)):
            scanned[layout.name] = records
            cuts.append(span._replace(start=template.stop))
    pieces, at = [], 0
    for span in sorted(cuts, key=lambda span: span.start):
        pieces.append(data[at : span.start])
        at = max(at, span.stop)
    try:
        rest = parse_lists(b"".join([*pieces, data[at:]]), place, _as_given(layouts))
    except DataError:
        return parse_lists(data, place, layouts, notes)  # to place the fault
    # Of a scanned list only the template is left, unless its section has a second list.
    if all(_is_first(rest.get(name), records) for name, records in scanned.items()):
        return rest | scanned
    return parse_lists(data, place, layouts, notes)


def _as_given(layouts: Sequence[Layout]) -> list[Layout]:
    """A document in other units then fails here, and lxml reads all of it."""
    return [replace(layout, converts=False) for layout in layouts]


def _is_first(parsed: Records | None, scanned: Records) -> bool:
    """Whether lxml found just the first scanned record."""
    if not parsed:
        return False
    return all(np.array_equal(parsed[it], scanned[it][:1], equal_nan=True) for it in parsed)


def _within(data: bytes | memoryview, outer: _Span, element: str) -> _Span | None:
    """The first element of this name."""
    name = element.encode()
    start = re.compile(rb"<%b(?:\s[^<>]*)?(?<!/)>" % name).search(data, outer.start, outer.stop)
    stop = start and re.compile(rb"</%b\s*>" % name).search(data, start.end(), outer.stop)
    return _Span(element, start.end(), stop.start()) if start and stop else None


def _spans(data: bytes | memoryview) -> Iterator[_Span]:
    """The elements `*_DS` whose extent is certain. An unwanted one is never looked into again."""
    array = as_array(data)
    opened: list[tuple[str, int]] = []
    at = 0
    for _ in range(_MAX_MARKS):
        mark = _next_mark(array, at)
        if mark < 0:
            return
        if data[mark] == _OPEN:
            if not (aside := _ASIDE.match(data, mark)):
                return
            at = aside.end()
            continue
        before = max(at, mark - 1024)
        start = bytes(data[before:mark]).rfind(b"<")
        tag = _TAG.match(data, before + start) if start >= 0 else None
        at = mark + 1
        if not tag or tag.end(2) != mark + 3 or tag[3]:
            continue
        at, name = tag.end(), tag[2].decode()
        if not tag[1]:
            if opened:  # nested data sets are lxml's
                return
            opened.append((name, at))
        elif opened and opened[-1][0] == name:
            yield _Span(*opened.pop(), tag.start())
        else:
            return


def _template(data: bytes | memoryview, span: _Span, layout: Layout) -> _Template | None:
    leaves = {leaf.path.lower(): leaf for leaf in layout.leaves}
    steps: list[tuple[int, int, int, int]] = []
    columns = {}
    path: list[str] = []
    used = {True: 0, False: 0}
    at, stop = span.start, min(span.stop, span.start + _MAX_TEMPLATE_BYTES)
    while (text := _BETWEEN.match(data, at, stop)) and (tag := _TAG.match(data, text.end(), stop)):
        at, name = tag.end(), tag[2].decode().lower()
        if not path and (tag[1] or name != (layout.record or f"{layout.name}_1i").lower()):
            return None
        if path and not tag[1] and name == path[0]:
            return None
        follows, column = _TEXT, 0
        if tag[1]:
            path.pop()
        elif not tag[3]:
            path.append(name)
            if leaf := leaves.pop("/".join(path[1:]), None):
                follows, column = _TIME if leaf.is_time else leaf.size, used[leaf.is_time]
                follows = -follows if leaf.ragged else follows
                columns[leaf.path] = column
                used[leaf.is_time] += leaf.size
        if steps and steps[-1][2] != _TEXT and not tag[1]:  # an element among the numbers
            return None
        steps.append((tag.start(), at, follows, column))
        if not path:
            complete = all(leaf.optional for leaf in leaves.values())
            return _Template(np.array(steps, np.int64), columns, at) if complete else None
    return None


def _records(data: bytes | memoryview, span: _Span, layout: Layout, template: _Template) -> Records | None:
    steps = template.steps
    shortest = int((steps[:, 1] - steps[:, 0] + np.maximum(2 * steps[:, 2] - 1, 0)).sum())
    rows = (span.stop - span.start) // shortest + 1
    times = np.empty((rows, int((steps[:, 2] == _TIME).sum())), np.int64)
    values = np.empty((rows, int(abs(steps[steps[:, 2] != _TIME, 2]).sum())))
    rows = _scan(as_array(data), span.start, span.stop, steps, times, values)
    if rows < 0:
        return None
    records = {}
    for leaf in layout.leaves:
        if (column := template.columns.get(leaf.path)) is None:
            records[leaf.path] = np.full((rows, leaf.size), MISSING if leaf.is_time else np.nan)
        else:
            records[leaf.path] = (times if leaf.is_time else values)[:rows, column : column + leaf.size]
    return records


@inline
def _is_mark(a: int, b: int, c: int) -> bool:
    return ((a == _OPEN) & ((b == _BANG) | (b == _QUERY))) | ((a == _UNDERSCORE) & (b == _D) & (c == _S))


@kernel
def _next_mark(data: np.ndarray, at: int) -> int:
    """The position of the next "_DS", "<!" or "<?", or -1. The first loop has no exit, and vectorises."""
    while at < len(data) - 2:
        block = data[at : at + 4098]
        found = False
        for i in range(len(block) - 2):
            found |= _is_mark(block[i], block[i + 1], block[i + 2])
        if found:
            for i in range(len(block) - 2):
                if _is_mark(block[i], block[i + 1], block[i + 2]):
                    return at + i
        at += 4096
    return -1


@inline
def _is_space(code: int) -> bool:
    return (code == 32) | (code == 10) | (code == 9) | (code == 13)


@inline
def _after_space(data: np.ndarray, at: int, end: int) -> int:
    while _is_space(byte(data, at, end)):
        at += 1
    return at


_PLAIN = np.array([code in b"\t\n\r" or (32 <= code < 127 and code not in b"<>&") for code in range(256)])


@kernel
def _scan(
    data: np.ndarray, at: int, end: int, steps: np.ndarray, times: np.ndarray, values: np.ndarray
) -> int:
    """Fill a row per record. Returns their number, or -1 at the first departure from the template."""
    at = _after_space(data, at, end)
    for row in range(len(times)):
        for step in range(len(steps)):
            first, follows, column = steps[step, 0], steps[step, 2], steps[step, 3]
            length = steps[step, 1] - first
            if at + length > end:
                return -1
            for i in range(length):
                if data[np.uint64(at + i)] != data[np.uint64(first + i)]:
                    return -1
            at += length
            if follows == _TEXT:
                while at < end and _PLAIN[data[np.uint64(at)]]:
                    at += 1
                continue
            at = _after_space(data, at, end)
            if follows == _TIME:
                times[row, column], at = scan_seconds(data, at, end, POINT)
                if at < 0:
                    return -1
                at = _after_space(data, at, end)
            if follows < _TIME:
                values[row, column : column - follows] = np.nan
                for i in range(-follows):
                    if byte(data, at, end) == _OPEN:
                        break
                    values[row, column + i], stop = scan_float(data, at, end, POINT)
                    if stop < 0:
                        return -1
                    at = _after_space(data, stop, end)
                    if at == stop and byte(data, at, end) != _OPEN:
                        return -1
            for i in range(follows):
                values[row, column + i], stop = scan_float(data, at, end, POINT)
                if stop < 0:
                    return -1
                at = _after_space(data, stop, end)
                if at == stop and i < follows - 1:
                    return -1
        if at == end:
            return row + 1
    return -1
