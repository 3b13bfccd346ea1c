"""Expansion of Hatanaka's compact RINEX."""

import warnings

from goce_dask.errors import DataError
from goce_dask.formats.gnss.labelled_lines import AGAIN, MAX_BYTES, MAX_LINES
from goce_dask.formats.goce import level1b


def expand(data: bytes, modern: bool, place: str, notes: list[str]) -> bytes:
    """The plain file. Of one that is cut short, the whole epochs are kept, with a note."""
    try:
        import hatanaka
    except ImportError:
        raise DataError(
            f"{place} is Hatanaka-compressed. Run `pip install 'goce-dask[hatanaka]'`, or crx2rnx on it."
        ) from None
    lines = data.count(b"\n")
    if len(data) > MAX_BYTES // 4 or lines > MAX_LINES // 4:
        raise DataError(f"{place} has over {MAX_BYTES >> 22} MiB or {MAX_LINES // 4} lines. Split it.")
    # crx2rnx only warns when it drops epochs. The filter stays, since no thread could safely undo it.
    warnings.filterwarnings("error", "crx2rnx: ", UserWarning)
    try:
        return bytes(hatanaka.crx2rnx(data))
    except (hatanaka.HatanakaException, UserWarning) as error:
        cause = level1b.printable(" ".join(str(error).split())[:200])
    if "truncated" not in cause:
        raise DataError(f"{place} cannot be expanded: {cause.rstrip('.')}. {AGAIN}.")
    if not 0 < len(whole := _whole_epochs(data, modern)) < len(data):
        raise DataError(f"{place}, line {lines + 1}: the file is cut short. {AGAIN}.")
    notes.append(f"The file is cut short at line {lines + 1}. Its last epoch is left out.")
    return expand(whole, modern, place, notes)


def _whole_epochs(data: bytes, modern: bool) -> bytes:
    """An epoch is its line, given as changes to the one before, a clock line and a line per satellite."""
    lines = data.split(b"\n")[:-1]
    row = next((i + 1 for i, line in enumerate(lines) if b"END OF HEADER" in line), len(lines))
    flag, end = 28 + 3 * modern, 0
    top = b""
    while row < len(lines):
        changes = lines[row][: flag + 4].ljust(flag + 4)
        before = changes if changes[:1] in b"&>" or not top else top
        top = bytes(old if new == ord(" ") else new for old, new in zip(before, changes, strict=True))
        if not (count := top[flag + 1 :].replace(b"&", b" ").strip()).isdigit():
            break
        row += int(count) + (2 if top[flag] in b"01" else 1)
        if row <= len(lines):
            end = row
    return b"".join(line + b"\n" for line in lines[:end])
