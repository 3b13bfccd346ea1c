"""Unix `compress` (.Z), in which older GNSS archives are packed."""

from goce_dask.errors import DataError

MAGIC = b"\x1f\x9d"
_CLEAR = 256


def expand(data: bytes | memoryview, place: str, enough: int) -> bytes:
    """The content, or its start once that is longer than `enough`. The format has no checksum or end mark."""
    damaged = DataError(f"{place} is a damaged .Z file. Download or copy it again.")
    if len(data) < 3 or not 9 <= (widest := data[2] & 0x1F) <= 16:
        raise damaged
    clears = bool(data[2] & 0x80)
    fresh = [bytes([code]) for code in range(256)] + [b""] * clears
    table, out, last, width, at = fresh.copy(), bytearray(), b"", 9, 3
    while at < len(data) and len(out) <= enough:
        # Codes come in groups of eight; a change of width drops the rest of a group.
        group = data[at : at + width]
        bits, at = int.from_bytes(group, "little"), at + width
        for _ in range(8 * len(group) // width):
            code, bits = bits & ((1 << width) - 1), bits >> width
            if clears and code == _CLEAR:
                table, last, width = fresh.copy(), b"", 9
                break
            if code >= len(table) + bool(last):
                raise damaged
            word = table[code] if code < len(table) else last + last[:1]
            if last and len(table) < 1 << widest:
                table.append(last + word[:1])
            out += word
            last = word
            if len(table) == 1 << width and width < widest:
                width += 1
                break
    return bytes(out)
