"""EGG_NOM_1b, SST_NOM_1b, STR_VC2_1b and STR_VC3_1b: from their data sets to the groups of the store."""

import posixpath
import re

import numpy as np

from goce_dask.chunked.blocks import Block, join, take
from goce_dask.chunked.variables import schema
from goce_dask.errors import DataError
from goce_dask.formats import goce_sst, xml_scanner
from goce_dask.formats.archives import HEAD_BYTES, Member
from goce_dask.formats.goce_data_sets import FIELDS, KINDS, LINEAR, TRACKERS, Field, layouts, time_element
from goce_dask.formats.product import Product, Series, Skipped
from goce_dask.formats.xml_records import Records, read_header, root_name
from goce_dask.numerics.gpstime import iso

_NAME = re.compile(r"GO1?_\w{4}_(\w{10})_\d{8}[T_]\d{6}_\d{8}[T_]\d{6}_(?:\d{6}_\d{4}_)?(\d{4})(?!\d)", re.I)
_KINDS = {kind.upper(): kind for kind in (*KINDS.values(), goce_sst.KIND)}
_HEADER_ROOT = "Earth_Explorer_Header"


def sniff(member: Member) -> bool:
    """Whether this is an Earth Explorer file, header or data block."""
    root = root_name(member.head.encode())
    marks = r"[<:](Earth_Explorer_(File|Header)|Fixed_Header|Data_Block)\b"
    return root is not None and re.search(marks, member.head) is not None


def read(member: Member, everything: bool) -> Product | Skipped:
    data = member.utf8()
    header = read_header(data[:HEAD_BYTES], member.place)
    if root_name(data) == _HEADER_ROOT:
        return Skipped(member.name, "it is a header, which is read with its data block")
    if not header and (beside := member.sibling(".HDR")):
        header = read_header(beside.utf8()[:HEAD_BYTES], beside.place)
    kind = _kind(header, member)
    if kind and kind not in _KINDS.values():
        return Skipped(member.name, f"products of type {kind} are not read")

    if kind == goce_sst.KIND or (not kind and re.search(rb"[<:]SST_PVT_DS", data)):
        return _navigation(member, header)

    fields = [field for field in FIELDS if everything or not field.extra]
    late_header, data_sets = xml_scanner.read(data, member.place, layouts(fields))
    header = header or late_header
    if not everything and kind in ("", KINDS[LINEAR.data_set]) and not _count(data_sets.get("EGG_NCD")):
        fields.append(LINEAR)
        data_sets |= xml_scanner.read(data, member.place, layouts([LINEAR])).data_sets
    kind = _kind(header, member) or next((KINDS[name] for name in data_sets), "")
    if kind and kind not in _KINDS.values():
        return Skipped(member.name, f"products of type {kind} are not read")
    if not data_sets:
        known = dict.fromkeys(f"{it.data_set}_DS" for it in fields if kind in ("", KINDS[it.data_set]))
        raise DataError(
            f"{member.place} holds none of the data sets {', '.join(known)}. "
            "It is incomplete, or its layout is not the handbook's."
        )

    notes: list[str] = []
    series = to_series(data_sets, fields, member.place, notes)
    if "egg" not in series and LINEAR.group in series:
        series["egg"] = _modes(series[LINEAR.group].block)
    if not everything:
        series.pop(LINEAR.group, None)
    return _product(member, header, kind, series, notes)


def _navigation(member: Member, header: dict[str, str]) -> Product | Skipped:
    late_header, data_sets = xml_scanner.read(member.utf8(), member.place, goce_sst.LAYOUTS)
    notes: list[str] = []
    series = goce_sst.to_series(data_sets, member.place, notes)
    return _product(member, header or late_header, goce_sst.KIND, series, notes)


def _product(
    member: Member, header: dict[str, str], kind: str, series: dict[str, Series], notes: list[str]
) -> Product | Skipped:
    if not series:
        return Skipped(member.name, "its data sets hold no usable records")
    name = header.get("file_name") or posixpath.splitext(member.name)[0]
    version = version_of(header, member, notes)
    return Product(printable(name), kind, version, series, tuple(notes))


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text[:200])


def _named(header: dict[str, str], member: Member) -> re.Match[str] | None:
    return (
        _NAME.search(header.get("file_name", "")) or _NAME.search(member.name) or _NAME.search(member.place)
    )


def _kind(header: dict[str, str], member: Member) -> str:
    named = _named(header, member)
    kind = header.get("file_type") or (named[1] if named else "")
    return _KINDS.get(kind.upper(), printable(kind))


def version_of(header: dict[str, str], member: Member, notes: list[str]) -> int:
    if re.fullmatch(r"\+?[0-9]{1,9}", header.get("file_version", "")):
        return int(header["file_version"])
    if named := _named(header, member):
        return int(named[2])
    notes.append("Neither header nor name gives a version, so any other version of this product wins.")
    return 0


def _count(records: Records | None) -> int:
    return len(next(iter(records.values()))) if records else 0


def to_series(
    data_sets: dict[str, Records], fields: list[Field], place: str, notes: list[str]
) -> dict[str, Series]:
    series: dict[str, Series] = {}
    for group in dict.fromkeys(field.group for field in fields):
        own = [field for field in fields if field.group == group]
        blocks = {
            name: _block(data_sets[name], [field for field in own if field.data_set == name], place, notes)
            for name in dict.fromkeys(field.data_set for field in own)
            if name in data_sets
        }
        blocks = {name: block for name, block in blocks.items() if len(block["time"])}
        if not blocks:
            continue
        if group == TRACKERS:
            series |= _by_tracker(join(list(blocks.values())), place, notes)
            continue
        variables = {field.name: field.variable for field in own}
        block = _join_by_time(blocks, own, notes)
        series[group] = Series(block, variables)
    return series


def _block(records: Records, fields: list[Field], place: str, notes: list[str]) -> Block:
    """The variables of one data set, in their own types."""
    data_set = fields[0].data_set
    time = records[time_element(data_set)][:, 0].copy()
    block = {"time": time}
    for field in fields:
        values = field.arrange([records[leaf.path] for leaf in field.leaves])
        dtype = np.dtype(field.variable.dtype)
        if values.dtype != dtype:
            if field.optional and (absent := np.isnan(values)).any():
                notes.append(f"{data_set} has records without {field.path}.")
                values[absent] = field.variable.fill_value
            low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
            wrong = ~((values >= low) & (values <= high) & (values == np.floor(values)))
            if wrong.any():
                first = tuple(np.argwhere(wrong)[0])
                raise DataError(
                    f"{place}, {data_set} record {first[0] + 1}: {field.path} is {values[first]:g}, "
                    f"not a whole number from {low} to {high}. The file is damaged."
                )
        block[field.name] = values.astype(dtype, copy=False)
    if untimed := np.count_nonzero(time <= 0):
        notes.append(f"{data_set}: {untimed} records with a time of zero or less were left out.")
        return take(block, time > 0)
    return block


def _join_by_time(blocks: dict[str, Block], fields: list[Field], notes: list[str]) -> Block:
    """One row per epoch of any data set; a variable has its fill value where its data set has no record."""
    time = next(iter(blocks.values()))["time"]
    aligned = all(np.array_equal(block["time"], time) for block in blocks.values())
    if not aligned:
        time = np.unique(np.concatenate([block["time"] for block in blocks.values()]))
        notes.append(f"The epochs of {', '.join(blocks)} differ; what one of them lacks is NaN.")
    joined = {"time": time} | {
        field.name: field.variable.blank(len(time))
        for field in fields
        if not aligned or field.data_set not in blocks
    }
    for data_set, block in blocks.items():
        if aligned:
            joined |= block
            continue
        epochs, first = np.unique(block["time"], return_index=True)
        if repeats := len(block["time"]) - len(epochs):
            notes.append(f"{data_set}: {repeats} records that repeat an earlier epoch were left out.")
        rows = np.searchsorted(time, epochs)
        for name in block.keys() - {"time"}:
            joined[name][rows] = block[name][first]
    return joined


def _by_tracker(block: Block, place: str, notes: list[str]) -> dict[str, Series]:
    tracker = block.pop("tracker")
    stray = (tracker < 1) | (tracker > 3)
    if (wrong := np.flatnonzero(stray & block["valid"])).size:
        raise DataError(
            f"{place}, record at {iso(block['time'][wrong[0]])}: Stid is {tracker[wrong[0]]}, "
            "but the star trackers are 1, 2 and 3. The file is damaged."
        )
    if stray.any():
        notes.append(f"{stray.sum()} invalid records whose Stid names no star tracker were left out.")
    variables = schema(*(name for name in block if name != "time"))
    rows = {number: np.flatnonzero(tracker == number) for number in (1, 2, 3)}
    return {f"str{number}": Series(take(block, own), variables) for number, own in rows.items() if own.size}


def _modes(block: Block) -> Series:
    """Half the sum and half the difference of accelerometers 1 and 4, 2 and 5, 3 and 6."""
    first, second = block[LINEAR.name][:, :3], block[LINEAR.name][:, 3:]
    with np.errstate(invalid="ignore", over="ignore"):
        modes = {"acc_common": (first + second) / 2, "acc_differential": (first - second) / 2}
    return Series({"time": block["time"], **modes}, schema(*modes))
