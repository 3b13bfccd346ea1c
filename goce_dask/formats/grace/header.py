"""The classic and the YAML header: where each ends, and the few facts that reading needs."""

import re
from typing import NamedTuple

from goce_dask.errors import DataError

MAX_BYTES = 1 << 20
START = re.compile(r"^[^\S\n]*(PRODUCER\sAGENCY\s*:|header:\s*dimensions:)", re.IGNORECASE | re.MULTILINE)

_BLANK = rb"(?:[ \t\xc2\xa0]{1,4})"  # also a no-break space
_END = re.compile(
    rb"(?:END_OF_HEADER|#_?End_of_YAML_header)[^\n]{0,200}(?:\n|\Z)".replace(b"_", _BLANK), re.IGNORECASE
)


class Header(NamedTuple):
    size: int
    lines: int
    binary: bool
    records: int | None
    number: int | None
    """Of the record layout; only a classic header has this and `filename`."""
    filename: str
    text: str = ""


def read_header(data: memoryview, place: str) -> Header:
    end = _END.search(data[:MAX_BYTES])
    if end is None:
        raise DataError(
            f"{place} has no `END OF HEADER` or `# End of YAML header` in its first {MAX_BYTES >> 20} MiB. "
            "It is cut short, or not a GRACE product. Download or copy it again."
        )
    text = bytes(data[: end.end()]).decode("latin-1")

    def value(label: str, pattern: str = r"\d{1,18}\b") -> str:
        found = re.search(rf"^[ \t]*{label}[ \t]*:[ \t]*({pattern})", text, re.IGNORECASE | re.MULTILINE)
        return found[1] if found else ""

    records, number = value("(?:NUMBER OF DATA RECORDS|num_records)"), value(r"FILE TYPE \w+")
    return Header(
        end.end(),
        text.count("\n"),
        value("FILE FORMAT 0=BINARY 1=ASCII") == "0",
        int(records) if records else None,
        int(number) if number else None,
        value("FILENAME", r"\S+"),
        text,
    )
