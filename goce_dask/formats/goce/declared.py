"""What a GOCE product declares of its own meaning: spelling, time system, frame and direction."""

import re
from collections.abc import Mapping

from goce_dask.archives import Member
from goce_dask.errors import DataError
from goce_dask.formats.text.xml_records import root_name

MAX_TITLE_LINES = 5

_MARKS = ("Earth_Explorer_File", "Earth_Explorer_Header", "Fixed_Header", "Data_Block")
_MARK = re.compile(rf"[<:]({'|'.join(_MARKS)})\b", re.IGNORECASE)
_OPENING = re.compile(rf"\s*<(\?xml\s|(\w+:)?({'|'.join(_MARKS)})\b)", re.IGNORECASE)
_FIXED = r"(?:earth[ _-]?fixed|terrestrial|efrf|ecef|i?tr[fs]|ig[sb]|wgs|slr)"
_INERTIAL = r"(?:inertial|celestial|irf|eci|[ig]?cr[fs]|j2000|eme2000)"
_TO = r".*?(?:to|2|>).*?"
_GRADIENT_FRAMES = {"EGG_NOM_2": "GRF|gradiometer", "EGG_TRF_2": "LNOF|north"}
_OTHER_FRAMES = rf"\b(GRF|gradiometer|LNOF|north|LORF|EFRF|{_INERTIAL})\b"


def _title(member: Member) -> int | None:
    """The number of lines above the XML, or None if there is no XML near the top."""
    if root_name(member.head.encode()) is not None:
        return 0
    lines = [(number, line) for number, line in enumerate(member.head.splitlines()) if line.strip()]
    return next((n for n, line in lines[: MAX_TITLE_LINES + 1] if _OPENING.match(line)), None)


def is_explorer(member: Member) -> bool:
    """Whether this is Earth Explorer XML, even under a title or in another case."""
    return _MARK.search(member.head) is not None and _title(member) is not None


def check_spelling(member: Member) -> None:
    if title := _title(member):
        raise DataError(
            f"{member.place} is GOCE XML under a title. Remove the text above line {title + 1}, "
            "or download the file again."
        )
    if (mark := _MARK.search(member.head)) and mark[1] not in _MARKS:
        right = next(it for it in _MARKS if it.lower() == mark[1].lower())
        raise DataError(
            f"{member.place} is GOCE XML in another case: it has {mark[1]} for {right}. "
            "XML tells upper from lower case. Download the file again."
        )


def time_system(texts: Mapping[str, str], place: str, known: tuple[str, ...] = ("GPS", "UTC", "TAI")) -> str:
    """That of a section of the header; GPS if it names none."""
    text = texts.get("Time_System") or texts.get("System") or "GPS"
    if (system := re.sub(r"[ _]?TIME$", "", text.upper())) not in known:
        raise DataError(
            f"{place} gives the time system {text[:40]!r}, but only {', '.join(known)} can be read here. "
            "Download the product as ESA made it."
        )
    return system


def check_earth_fixed(texts: Mapping[str, str], place: str) -> None:
    if (frame := texts.get("Coordinate_Sys")) and not re.match(_FIXED, frame, re.IGNORECASE):
        raise DataError(
            f"{place} gives the orbit's frame as {frame[:40]!r}, which is not known to be Earth-fixed. "
            "Download the product as ESA made it, or give the orbit as SP3."
        )


def check_gradient_frame(kind: str, texts: Mapping[str, str], place: str) -> None:
    frame, own = texts.get("Reference_System", ""), _GRADIENT_FRAMES[kind]
    if re.search(_OTHER_FRAMES, frame, re.IGNORECASE) and not re.search(own, frame, re.IGNORECASE):
        raise DataError(
            f"{place} gives the frame {frame[:40]!r}, but the gradients of {kind} are read as "
            f"{own.partition('|')[0]}. Download the product as ESA made it."
        )


def is_reversed(direction: str, place: str) -> bool:
    """Whether rotations go from the inertial frame to the Earth-fixed one, and not the usual way."""
    text = direction.strip().lower()[:200]
    usual, reverse = (re.search(a + _TO + b, text) for a, b in ((_FIXED, _INERTIAL), (_INERTIAL, _FIXED)))
    if text and bool(usual) == bool(reverse):
        raise DataError(
            f"{place} gives the direction {direction.strip()[:60]!r}, which is neither 'Earth-fixed to "
            "inertial' nor the reverse. Write one of these, or ingest without --all."
        )
    return bool(reverse)
