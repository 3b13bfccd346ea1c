"""Bytes to text, for files that people save or type."""

import codecs

from goce_dask.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unicode_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:64:2], data[1:64:2]
    if len(odd) > 1 and 0 not in even and odd.count(0) > len(odd) * 3 // 4:
        return "utf-16-le"
    if len(odd) > 1 and 0 not in odd and even.count(0) > len(even) * 3 // 4:
        return "utf-16-be"
    return None


def decode(data: bytes, name: str, *, partial: bool = False) -> str:
    """Text with "\\n" line ends. `partial` is for the first bytes of a file, which may end mid-character.

    Unmarked bytes that are not UTF-8 are read as Latin-1. Numbers and keywords are ASCII in every format
    read here, so another code page can garble only comments.
    """
    encoding = unicode_encoding(data)
    try:
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(data, final=not partial)
    except UnicodeDecodeError as error:
        if encoding:
            raise DataError(
                f"{name}: byte {error.start} is not valid {encoding}. The file is damaged or cut short."
            ) from None
        text = data.decode("latin-1")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")
