"""Gravity models as ICGEM .gfc files and as bare tables of degree, order, C and S."""

import gzip
import re
from itertools import islice

import numpy as np

from goce_dask.earth.model import TIDE_SYSTEMS, GravityModel, require_static
from goce_dask.errors import DataError, UsageError
from goce_dask.formats.gravity.gfc_lines import MAX_DEGREE, coefficients
from goce_dask.formats.text.archives import members
from goce_dask.formats.text.columns import Columns, read_columns
from goce_dask.formats.text.numbers import parse_float
from goce_dask.locations import Location, display, write_bytes
from goce_dask.text import decode

MAX_HEADER = 1 << 20

_END = re.compile(rb"(?im)(?:^|\r)[ \t]*end_of_head[^\r\n]*")
_DATA = re.compile(rb"(?im)(?:^|\r)[ \t]*gfct?[ \t]+\d+[ \t]+\d")
_NUMBER = re.compile(rb"[-+]?[.,]?\d[\d.,eEdD+-]*")
_ROW = re.compile(rb'(?m)(?:^|(?<=\r))[ \t"]*[-+]?\d[\d.eE+-]*[ \t,;"]+[-+]?\d')


def read_gravity_model(
    location: Location, *, gm: float | None = None, radius: float | None = None
) -> GravityModel:
    """An ICGEM file, or a table of n, m, C, S and perhaps sigmas. Either may be packed.

    A table needs `gm` in m³/s² and `radius` in m. For an ICGEM file they must agree with its header.
    """
    file, *others = islice(members(location), 2)
    if others:
        raise DataError(f"{display(location)} holds more than one file. Unpack the model first.")
    data, place = file.utf8(), file.place
    head, name = bytes(data[:MAX_HEADER]), re.sub(r"\.\w+$", "", file.name)
    if end := _END.search(head):
        header = _keywords(decode(head[: end.start()], place))
        gm, radius = (
            _constant(header, "gravity_constant", gm, place),
            _constant(header, "radius", radius, place),
        )
        degree = header.get("max_degree")
        if degree is not None and not (re.fullmatch("[0-9]{1,9}", degree) and int(degree) <= MAX_DEGREE):
            raise DataError(f"{place}: max_degree is {degree[:40]!r}, not a number from 0 to {MAX_DEGREE}.")
        _choice(header, "product_type", ("gravity_field",), place)
        tide_system = _choice(header, "tide_system", ("unknown", *TIDE_SYSTEMS), place)
        norm = _choice(header, "norm", ("fully_normalized", "unnormalized"), place)
        rows = read_columns(data, place, "sii" + "f" * 9, start=end.end(), least=5)
        arrays, terms = coefficients(
            rows,
            None if degree is None else int(degree),
            intervals=header.get("format", "").lower().startswith("icgem2"),
            normalised=norm == "fully_normalized",
        )
        name = header.get("modelname", name)
    elif _DATA.search(head):
        raise DataError(f"{place} has no end_of_head line in its first MiB. Restore the ICGEM header.")
    elif first := _ROW.search(head):
        if gm is None or radius is None:
            raise DataError(
                f"{place} has no ICGEM header. For a table of n, m, C, S, give `gm` and `radius`."
            )
        rows = _table(data, first, place)
        (arrays, terms), tide_system = coefficients(rows, None), "unknown"
    else:
        raise DataError(f"{place} is neither an ICGEM file nor a table of n, m, C, S.")
    if len(rows) > 1 and data[-1] not in b"\r\n" and rows.counts[-1] < rows.counts[:-1].min():
        raise rows.fault(len(rows) - 1, "the file ends within the line. Download or copy it again")
    c_sigma, s_sigma = arrays[2:] or (None, None)
    return GravityModel(arrays[0], arrays[1], gm, radius, name, tide_system, c_sigma, s_sigma, terms)


def _table(data: memoryview, first: re.Match[bytes], place: str) -> Columns:
    """Lines above the first row are titles, unless they end in two numbers as a damaged row does."""
    for number, line in enumerate(first.string[: first.start()].splitlines(), 1):
        cells = line.replace(b";", b" ").split()
        if len(cells) >= 4 and cells[0][:1] != b"#" and all(map(_NUMBER.fullmatch, cells[-2:])):
            raise DataError(
                f"{place}, line {number} is not a row of n, m, C, S. Correct it, or start it with #."
            )
    old, new = (b",", b" ") if b"," in first[0] else (b";,", b" .")
    text = bytes(data).translate(bytes.maketrans(old + b'"', new + b" "))
    return read_columns(text, place, "iiffff", start=first.start(), least=4)


def _keywords(text: str) -> dict[str, str]:
    """Free text comes first, so of two lines that start with one word the later holds."""
    header: dict[str, str] = {}
    for line in text.split("\n"):
        key, *words = line.split() or [""]
        key = key.lower().removeprefix("earth_")
        if key.startswith("begin_of_head"):
            header.clear()
        elif words:
            header[key] = " ".join(words) if key in ("modelname", "tide_system", "norm") else words[0]
    return header


def _choice(header: dict[str, str], key: str, choices: tuple[str, ...], place: str) -> str:
    """The first choice is the default."""
    word = re.sub("[ -]", "_", header.get(key, choices[0]).lower()).replace("ised", "ized")
    for choice in choices:
        if word.startswith(choice):
            return choice
    raise DataError(f"{place}: {key} is {header[key][:40]!r}, but must be {' or '.join(choices)}.")


def _constant(header: dict[str, str], key: str, given: float | None, place: str) -> float:
    if key not in header:
        if given is None:
            raise DataError(f"{place} does not state its {key}. Add it, or give `gm` and `radius`.")
        return given
    try:
        value = parse_float(header[key])
    except ValueError:
        value = np.nan
    if not 0 < value < np.inf:
        raise DataError(f"{place}: {key} is {header[key][:40]!r}, not a number greater than 0.")
    if given is not None and given != value:
        raise UsageError(f"{place} states {key} {value!r}, not {given!r}. Read it as it is, then rescale it.")
    return value


def write_gravity_model(
    model: GravityModel, location: Location, *, overwrite: bool = False, comment: str = ""
) -> None:
    """A static model as an ICGEM file that reads back bit for bit. A name in .gz is compressed."""
    require_static(model)
    n, m = np.tril_indices(model.max_degree + 1)
    arrays = [model.c, model.s]
    if model.c_sigma is not None or model.s_sigma is not None:
        arrays += [np.zeros_like(model.c) if a is None else a for a in (model.c_sigma, model.s_sigma)]
    if not all(np.isfinite(a).all() for a in arrays):
        raise DataError(f"{display(location)} is not written: the model has values that are not finite.")
    header = {
        "product_type": "gravity_field",
        "modelname": " ".join(model.name.split()) or "unnamed",
        "earth_gravity_constant": f"{model.gm:.16e}",
        "radius": f"{model.radius:.16e}",
        "max_degree": model.max_degree,
        "norm": "fully_normalized",
        "tide_system": model.tide_system,
        "errors": "formal" if len(arrays) > 2 else "no",
    }
    # Other readers look for keywords anywhere in a line, so the comment must not hold the two marks.
    lines = [f"# {line}" for line in re.sub(r"(?i)_of_head", " of head", comment).splitlines()]
    lines += ["begin_of_head " + "=" * 50, *(f"{key:<24}{value}" for key, value in header.items())]
    titles = "".join(f"{title:>24}" for title in ("C", "S", "sigma C", "sigma S")[: len(arrays)])
    lines += [f"key    L    M{titles}", "end_of_head " + "=" * 52]
    form = "gfc %4d %4d" + " %23.16e" * len(arrays)
    lines += [
        form % row for row in zip(n.tolist(), m.tolist(), *(a[n, m].tolist() for a in arrays), strict=True)
    ]
    data = "\n".join([*lines, ""]).encode(errors="replace")
    if display(location).lower().endswith(".gz"):
        data = gzip.compress(data, 6, mtime=0)
    write_bytes(location, data, overwrite=overwrite)
