"""What a header or a record says about the meaning of values, held against the product's layout."""

import re

import numpy as np

from goce_dask.chunked.blocks import Block
from goce_dask.errors import DataError
from goce_dask.formats.grace.header import Header
from goce_dask.formats.grace.layouts import layout_of

_EPOCH = re.compile(r"^[ \t]*(TIME EPOCH[^:\n]{0,30}|epoch_time[ \t]*):(.*)", re.IGNORECASE | re.MULTILINE)
_NOON = re.compile(r"2000-01-01[T ]12:00:00(\.0*)?( GPS)?", re.IGNORECASE)
_RELEASE = re.compile(
    r"^[ \t]*(?:product_version[ \t]*:[ \t\"']*|FILENAME[ \t]*:[ \t]*\w{5}_[\d-]{10}_\w_)(\d\d?)\b",
    re.IGNORECASE | re.MULTILINE,
)
_ENTRY = re.compile(r"^[ \t]*(?:- (\w+):[ \t\r]*$|units?:(.*))", re.MULTILINE)
_SPELLINGS = {
    "s": "s|sec|seconds?",
    "ms": "ms|milliseconds?",
    "us": "us|microseconds?",
    "ns": "ns|nanoseconds?",
    "m": "m|meters?|metres?",
    "m s-1": "m/s|m s-1",
    "m s-2": r"m/s\^?2|m/s/s|m s-2",
    "rad s-2": r"rad/s\^?2|rad/s/s|rad s-2",
    "degC": "degC|deg(rees?)? C(elsius)?",
    "uT": "uT|microtesla",
    "V": "V|volts?",
    **{unit: unit for unit in ("cycles", "Hz", "kg", "bar", "mA")},
}
_TAG = re.compile(r"gps_time|rcv_time|obctime|obdh_time|(rcv)?time_intg")
_FRAMES = {"gnv1b": ("E", "Earth-fixed"), "gni1b": ("I", "inertial")}


def check_header(header: Header, product: str, satellite: str, place: str) -> None:
    """Refuses another epoch, other units and another order of columns."""
    for label, value in _EPOCH.findall(header.text):
        label, value = (" ".join(it.replace("\xc2", " ").split()).strip("\"'") for it in (label, value))
        if not _NOON.fullmatch(value) or ("(" in label and "GPS" not in label.upper()):
            raise DataError(
                f"{place}: the header has `{label}: {value[:40]}`, but JPL's products count from "
                "2000-01-01 12:00:00 GPS. Convert the time tags, and correct the header."
            )
    layout = layout_of(product, satellite)
    fields = {it.name: it for it in (*layout.fixed, *layout.optional)}
    name, listed = "", []
    for entry, units in _ENTRY.findall(header.text):
        if entry:
            listed.append(name := entry)
            continue
        wanted = fields[name].units if name in fields else "s" if _TAG.fullmatch(name) else ""
        if name in ("rcvtime_frac", "time_frac"):
            wanted = fields["gpstime_frac"].units if "gpstime_frac" in fields else "us"
        units = " ".join(units.replace("\xc2", " ").split()).strip("\"'")
        if (product[:3], wanted, units) in (("mag", "us", "nanoseconds"), ("plt", "m s-1", "m")):
            continue  # errors in JPL's headers: the records have the usual units
        if wanted in _SPELLINGS and not re.fullmatch(_SPELLINGS[wanted], units, re.IGNORECASE):
            raise DataError(
                f"{place}: the header gives `{name}` in {units[:40]!r}, but {product.upper()} has it in "
                f"{wanted!r}. Convert the values, and correct the header."
            )
    order = [it.name for it in layout.fixed if it.type[0] == "f" and it.name in listed]
    if [it for it in listed if it in order] != order:
        raise DataError(
            f"{place}: the header lists the columns in another order than {product.upper()} has: "
            f"{', '.join(order)}. Restore that order in the header and the records."
        )


def check_release(header: Header, release: int, place: str) -> tuple[str, ...]:
    """A note if the header has another release than the name."""
    if (found := _RELEASE.search(header.text)) and int(found[1]) != release:
        return (
            f"{place}: the header says release {found[1]}, but the name says {release:02}. "
            "The name decides which release wins; rename the file if it is wrong.",
        )
    return ()


def check_records(block: Block, product: str, place: str) -> tuple[str, ...]:
    """Refuses a frame or clock that the product cannot have. A note tells of tags on its other clock."""
    if product in _FRAMES:
        letter, frame = _FRAMES[product]
        remedy = "Keep records with E in a GNV1B file, and those with I in a GNI1B file"
        _only(block, "coord_ref", letter, place, f"{product.upper()} is {frame} ({letter}). {remedy}")
    if "time_ref" not in block:
        return ()
    _only(block, "time_ref", "RG", place, "only R and G are defined. Mend it, or download the file again")
    other, scale = ("G", "in GPS time") if product.endswith("a") else ("R", "not in GPS time")
    if count := np.count_nonzero(block["time_ref"] == ord(other)):
        return (f"{place}: {count} records have `time_ref` {other}: unlike the group, they are {scale}.",)
    return ()


def _only(block: Block, name: str, letters: str, place: str, rule: str) -> None:
    wrong = np.ones(len(block[name]), bool)
    for letter in letters:
        wrong &= block[name] != ord(letter)
    if wrong.any():
        row = int(wrong.argmax())
        raise DataError(f"{place}, record {row + 1}: `{name}` is {chr(block[name][row])!r}, but {rule}.")
