"""Tables of degree, order, C and S, as people, spreadsheets, NumPy and SHTOOLS save them."""

import re
import warnings

import numpy as np

from goce_dask.errors import DataError, DataWarning
from goce_dask.formats.gravity.gfc_lines import STATIC, UNNORMALISED, Lines, refuse
from goce_dask.formats.text.columns import read_columns
from goce_dask.formats.text.numbers import parse_float
from goce_dask.text import decode

ROW = re.compile(rb'(?m)(?:^|(?<=\r))[ \t"]*[-+]?\.?\d[\d.eEdD+-]*[ \t,;"]+[-+]?\.?\d[^\r\n]*')
USUAL = ["n", "m", "C", "S", "sigma C", "sigma S"]

_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,eEdD+-]*")
_SIGMA = "(?:sigma|sig|stddev|stdev|std|sd|errors?|err|uncertainty|unc|\N{GREEK SMALL LETTER SIGMA})"
_C, _S = (
    f"(?:{word})(?:bar)?(?:[nl]m)?(?:bar|coeff?|coefficients?)?" for word in ("c|cos|cosine", "s|sin|sine")
)
_SPELLINGS = (
    "[nl]|deg(?:ree)?[nl]?",
    "m|ord(?:er)?m?",
    _C,
    _S,
    *(f"(?:{_SIGMA}|[des]){word}|{word}{_SIGMA}" for word in (_C, _S)),
)
_SCALE = re.compile(r"(?i)e[-+]?\d\d?\b(?<![a-z]e\d)|10 ?(?:\^|\*\*|-\d)")
_GAP = re.compile(rb'[,;][ "]*[,;][ "]*[-+.\d]')
_CONSTANTS = {"radius": (6.3e6, 6.4e6, 1e3), "gravity_constant": (3.98e14, 3.99e14, 1e9)}
"""The Earth's range of each, and its factor from kilometres."""


def read_bare_table(data: memoryview, first: re.Match[bytes], place: str) -> tuple[Lines, dict[str, str]]:
    """The rows from `first` on, and what the lines above say, under the keywords of an ICGEM header."""
    header = _constants(first[0])
    titles = decode(first.string[: first.start()], place).split("\n")
    if header is not None:
        if not (after := ROW.search(first.string, first.end())):
            raise DataError(f"{place} holds no coefficients.")
        titles += decode(first.string[first.end() : after.start()], place).split("\n")[1:]
        first = after
    header = header or {}
    for number, line in enumerate(titles, 1):
        words = max(line.replace(";", " ").split(), re.split("[,;\t]", line.rstrip(",; \t")), key=len)
        words = [word.strip(' "') for word in words]
        if (
            len(words) >= 4
            and not re.match(r"\s*#(?![A-Z/0]+[!?]?[,;\t])", line)
            and all(map(_NUMBER.fullmatch, words[-2:]))
        ):
            raise DataError(
                f"{place}, line {number} is not a row of n, m, C, S. Correct it, or start it with #."
            )
        if other := re.search(r"(?i)(?:schmidt|semi|quasi|ortho)[- ]?(?:semi|quasi|normal)\S*", line):
            header["norm"] = other[0]
        elif UNNORMALISED.search(line):
            header.setdefault("norm", "unnormalized")

    commas = re.match(rb'[ \t"]*[^\s,;"]+[ \t"]*,', first[0]) and b";" not in first[0]
    old, new = (b",", b" ") if commas and not re.match(rb"\s*\d,\d+[eE]\S+\s", first[0]) else (b";,", b" .")
    plain = bytes.maketrans(old + b'"', new + b" ")
    names = _columns(titles, len(first[0].translate(plain).split()), place)
    kinds = "".join("f" if name else "-" for name in names or USUAL)
    least = len(names) if names and names != USUAL else 4
    rows = read_columns(bytes(data).translate(plain), place, kinds, start=first.start(), least=least)
    names = names or USUAL
    if least == 4 and (gap := _GAP.search(data, first.start())):
        number = len(bytes(data[: gap.end()]).splitlines())
        if number in rows.lines:
            raise DataError(f"{place}, line {number} has an empty cell. Fill it, or remove the line.")
    n, m, *values = (rows[names.index(name)] for name in USUAL if name in names)
    whole = (n == np.round(n)) & (m == np.round(m)) & (np.maximum(abs(n), abs(m)) < 1e9)
    refuse(rows, ~whole, "the degree or the order is not a whole number")
    cells = np.full((len(rows), 4), np.nan)
    cells[:, : len(values)] = np.column_stack(values)
    for row in np.flatnonzero((cells[:, 2:] < 0).any(axis=1))[:1]:
        raise rows.fault(row, "a sigma is negative. If the columns are in another order, name them above")
    counts = rows.counts - 2 - names.count("")
    return Lines(rows, np.full(len(rows), STATIC), n.astype(int), m.astype(int), cells, counts), header


def _constants(line: bytes) -> dict[str, str] | None:
    """None for a row. SHTOOLS begins with the radius and GM, in either order, in metres or kilometres."""
    try:
        numbers = [parse_float(word) for word in re.findall(r'[^\s,;"]+', line.decode("latin-1"))]
    except ValueError:
        return None
    pair = numbers[:2]
    if min(pair) < 100 or (max(pair) < 1e5 and all(value.is_integer() for value in pair)):
        return None
    header = {
        key: f"{value * scale:.15g}"
        for key, (low, high, factor) in _CONSTANTS.items()
        for value in pair
        for scale in (1, factor)
        if low < value * scale < high
    }
    return header if len(header) == len(_CONSTANTS) else {}


def column_names(line: str) -> list[tuple[str, str]]:
    """Each title of a line, with its name in USUAL or an empty one."""
    line = re.sub(r"\([^()]{0,40}\)|\[[^][]{0,40}\]|\{[^{}]{0,40}\}", _bracket, line[:1000].lstrip("#% "))
    if re.search("[,;]", line):
        titles = re.split("[,;]", line.rstrip(",; "))
    elif line.strip().count("\t") >= 3:
        titles = re.split("\t+", line.rstrip())
    else:
        titles = re.sub(rf"(?i)(?<!\S)({_SIGMA}) +(?=(?:{_C}|{_S})\b)", r"\1_", line).split()
    return [(title.strip(' "'), _name(re.sub(r"[\W_]", "", title.lower()))) for title in titles]


def _bracket(match: re.Match[str]) -> str:
    """`sigma(C)` keeps its C. Units and indices go."""
    return "_" + match[0][1:-1] if re.fullmatch(f"(?i){_C}|{_S}", match[0][1:-1].replace("_", "")) else ""


def _name(word: str) -> str:
    return next((name for name, form in zip(USUAL, _SPELLINGS, strict=True) if re.fullmatch(form, word)), "")


def _columns(titles: list[str], width: int, place: str) -> list[str] | None:
    """The names in the last line that names columns, with "" for a column not read. None: the usual ones."""
    for line in reversed(titles):
        columns = column_names(line)
        names = [name for _, name in columns]
        known = [name for name in names if name]
        if len(known) < 2 or (len(names) != width and len(known) < max(4, len(names) - 1)):
            continue
        if _SCALE.search(line):
            raise DataError(f"{place}: the columns {line[:80]!a} have a scale. Give plain coefficients.")
        if len(names) == width and sorted(known) in (sorted(USUAL), sorted(USUAL[:4])):
            if others := [title for title, name in columns if title and not name]:
                message = f"{place}: the columns {', '.join(others)[:80]!a} are not read."
                warnings.warn(message, DataWarning, stacklevel=4)
            return names
        placed = names if len(names) == width else known
        if len(placed) <= 6 and all(name in ("", usual) for name, usual in zip(placed, USUAL, strict=False)):
            return None
        raise DataError(
            f"{place}: the titles {line[:80]!a} do not tell what the {width} columns are. "
            "Name them n, m, C, S and perhaps sigma_C and sigma_S, in any order."
        )
    return None
