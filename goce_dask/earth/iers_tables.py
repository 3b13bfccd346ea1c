"""The text of Earth orientation tables: EOP C04, finals2000A, and the CSV forms of the IERS and CelesTrak."""

import csv
import re

import numpy as np

from goce_dask import text
from goce_dask.archives import only_member
from goce_dask.errors import DataError
from goce_dask.locations import Location

MAX_BYTES = 64 << 20
MAX_OFFSET, _OFFSETS_FROM = 0.01, 49718
"""Arcseconds, and the MJD of 1995. Since then dX and dY stay under 2 mas, and dPsi lies far beyond 10."""

_FINALS = re.compile(r"[ \d]{6} \d{5}\.\d\d( [IP] |\s*$)")
_DATED = re.compile(r"\s*\d{4}\s+\d\d?\s+\d\d?\s+\d")
_CSV = re.compile(r'(?i)(?:^|[,;\t])[ "#]*MJD[ "]*([,;\t])')
_NAMES = ("mjd", "x", "y", "ut1-utc", "dx", "dy")
_IAU_2000 = "Use a table with dX and dY of IAU 2000, such as eopc04_IAU2000 or finals2000A."


def read_rows(location: Location, after: float = 0) -> np.ndarray:
    """MJD, x, y, UT1 - UTC, dX, dY and whether it is predicted, in arcseconds and seconds."""
    file = only_member(location, "table")
    if len(file.data) > MAX_BYTES:
        raise DataError(f"{file.place} is larger than the limit of {MAX_BYTES >> 20} MiB. Cut it shorter.")
    content = text.decode(bytes(file.data), file.place)
    lines = content.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-").split("\n")
    rows = _read(lines, file.place, after)
    large = (rows[:, 0] >= _OFFSETS_FROM) & (np.abs(rows[:, 4:6]) > MAX_OFFSET).any(axis=1)
    for mjd, *_, dx, dy, _ in rows[large][:1]:
        raise DataError(
            f"{file.place}: the celestial pole offsets of MJD {mjd:g} are {dx * 1e3:g} and {dy * 1e3:g} mas, "
            f"too large for dX and dY. They look like dPsi and dEps of IAU 1980. {_IAU_2000}"
        )
    return rows


def _read(lines: list[str], place: str, after: float) -> np.ndarray:
    rows = []
    for number, line in enumerate(lines, 1):
        try:
            if _FINALS.match(line):
                if line[58:68].strip() and float(line[7:15]) > after:
                    offsets = [float(line[at : at + 9].strip() or 0) / 1000 for at in (97, 116)]
                    fields = [float(line[a:b]) for a, b in ((7, 15), (18, 27), (37, 46), (58, 68))]
                    rows.append([*fields, *offsets, line[57] == "P"])
            elif _DATED.match(line):
                words = line.split()
                columns = (4, 5, 6, 7, 8, 9) if float(words[3]) < 24 else (3, 4, 5, 6, 8, 9)
                rows.append([*(float(words[column]) for column in columns), False])
            elif rows:
                if line.strip() and not line.lstrip().startswith("#"):
                    raise ValueError
            elif (mark := _CSV.search(line)) and not any(map(_DATED.match, lines[number : number + 9])):
                return _csv(lines, number, mark[1], place)
            elif "MJD" in line.upper():
                _check_titles(line.lower(), place)
        except DataError:
            raise
        except (ValueError, IndexError):
            raise _bad_row(place, number, line) from None
    return np.array(rows, float).reshape(-1, 7)


def _bad_row(place: str, number: int, line: str) -> DataError:
    return DataError(f"{place}, line {number} is not a row of an IERS table: {line[:60]!a}.")


def _check_titles(line: str, place: str) -> None:
    if "dpsi" in line and not 0 <= line.find("dx") < line.find("dpsi"):
        raise _nutation(place)
    if re.search("ut1r|ut1-tai|ut2", line) and "ut1-utc" not in line:
        raise DataError(f"{place} does not give UT1-UTC. Use EOP C04 or finals2000A.")


def _nutation(place: str) -> DataError:
    return DataError(f"{place} gives the nutation offsets dPsi and dEps, as IAU 1980 tables do. {_IAU_2000}")


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
    except csv.Error:
        raise ValueError from None


def _csv(lines: list[str], header: int, separator: str, place: str) -> np.ndarray:
    """The table whose column names are on line number `header`."""
    titles = _cells(lines[header - 1].lower().lstrip("# ").rstrip(separator), separator)
    names = [title.removesuffix("_pole") for title in titles]
    if missing := [name for name in _NAMES if name not in names]:
        if "dpsi" in names and "dx" in missing:
            raise _nutation(place)
        raise DataError(f"{place} is a CSV table without the columns {', '.join(missing)}. {_IAU_2000}")
    columns = [names.index(name) for name in _NAMES]
    # The IERS puts a Type before each group of values. Those of the pole and of UT1 count.
    types = [
        at for at, name in enumerate(names) if name == "data_type" or (name == "type" and at < columns[3])
    ]
    nutation = names.index("dpsi") if "dpsi" in names else None
    rows = []
    for number, line in enumerate(lines[header:], header + 1):
        try:
            cells = _cells(line, separator)
            if not any(cells) or cells[0].startswith("#") or not cells[columns[3]]:
                continue  # finals2000A ends in dates without values
            if len(cells) < len(names) or any(cells[len(names) :]):
                raise ValueError
            words = [cells[at].replace(",", ".") for at in columns]
            values = [*map(float, words[:4]), *(float(word or 0) for word in words[4:])]
        except (ValueError, IndexError):
            raise _bad_row(place, number, line) from None
        if nutation is not None and cells[nutation] and not words[4]:
            raise _nutation(place)
        rows.append([*values, any(cells[at].lower().startswith("p") for at in types)])
    table = np.array(rows, float).reshape(-1, 7)
    # Under the same names, the IERS gives arcseconds in C04 and mas in finals2000A. Real offsets are near
    # 0.2 mas, so their size tells which.
    sizes = np.abs(table[:, 4:6]).max(axis=1)
    if "data_type" not in names and sizes.any() and np.median(sizes[sizes != 0]) > MAX_OFFSET / 2:
        table[:, 4:6] /= 1000
    return table
