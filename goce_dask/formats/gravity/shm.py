"""GRACE Level-2 coefficients (GSM, GAA to GAD) in the SHM format, with a YAML header or the older one."""

import re
import warnings

import numpy as np

from goce_dask.earth.variation import OFFSET, TREND
from goce_dask.errors import DataError, DataWarning
from goce_dask.formats.gravity.gfc_lines import STATIC, Lines, refuse
from goce_dask.formats.text.columns import read_columns
from goce_dask.text import decode

RECORD = re.compile(rb"(?im)(?:^|(?<=\r))[ \t]*(?:GRCOF2|GRCOEF|GRDOTA)[ \t]+\d+[ \t]+\d")

_YAML_CONSTANTS = {
    "earth_gravity_param": ("gravity_constant", ("m3/s2", "m^3/s^2", "m3 s-2")),
    "mean_equator_radius": ("radius", ("m", "meters", "metres", "meter")),
}


def read_shm(data: memoryview, first: re.Match[bytes], place: str) -> tuple[Lines, dict[str, str]]:
    """The records from `first` on, and the header under the keywords of an ICGEM file."""
    head = decode(first.string[: first.start()], place).lower().replace("\N{NO-BREAK SPACE}", " ")
    header = _records(head, place) or _yaml(head, place)
    tide = header.pop("tide", "")
    if tide.startswith(("inclusive", "exclusive")):
        header["tide_system"] = "zero_tide" if tide.startswith("in") else "tide_free"
    elif not tide.startswith(("not applicable", "n/a")) and tide:
        header["tide_system"] = tide

    text = bytes(data).replace(b"CMMNT", b"#MMNT")
    rows = read_columns(text, place, "siifffff", start=first.start(), least=5, more=True)
    words, n, m, cells = np.char.upper(rows[0]), rows[1], rows[2], rows[3:]
    rate = words == b"GRDOTA"
    refuse(rows, ~rate & ~np.isin(words, (b"GRCOF2", b"GRCOEF")), "the key is not GRCOF2, GRCOEF or GRDOTA")
    refuse(rows, rate & (rows.counts < 8), "the rate has no epoch")
    kind, counts = np.where(rate, TREND, STATIC), np.minimum(rows.counts - 3, 4)
    # A coefficient with a rate holds at the rate's epoch, as a gfct line does.
    epochs = {(n[row], m[row]): cells[row, 4] for row in np.flatnonzero(rate)}
    for row in np.flatnonzero(~rate & np.isin(n, n[rate])):
        if (n[row], m[row]) in epochs:
            kind[row], counts[row], cells[row, 4] = OFFSET, 5, epochs[n[row], m[row]]
    return Lines(rows, kind, n, m, cells, counts), header


def _records(head: str, place: str) -> dict[str, str]:
    header: dict[str, str] = {}
    if earth := re.search(r"(?m)^[ \t]*earth[ \t]+([\d.]\S*)[ \t]+(\S+)", head):
        header.update(gravity_constant=earth[1], radius=earth[2])
    if shm := re.search(r"(?m)^[ \t]*shm[ \t]+(\d+)[ \t]+\d+[ \t]+([\d.]*)(.*)", head):
        words = " ".join(shm[3].split())
        tide = re.search("(?:in|ex)clusive|not applicable|$", words)
        at = tide.start() if tide else 0
        header.update(max_degree=shm[1], norm=words[:at].strip() or "fully_normalized", tide=words[at:])
        if not re.fullmatch(r"[01]?\.?0*", shm[2]):
            message = f"{place} states a scale of {shm[2][:20]} for its sigmas. They are kept as written."
            warnings.warn(message, DataWarning, stacklevel=4)
    return header


def _yaml(head: str, place: str) -> dict[str, str]:
    """Read by lines, so that free text in other fields cannot make the header unreadable."""
    header: dict[str, str] = {}
    parent = ""
    plain = {"degree": "max_degree", "normalization": "norm", "permanent_tide_flag": "tide"}
    for line in head.split("\n"):
        key, colon, value = (part.strip(" \t\"'") for part in line.partition(":"))
        if colon and not value:
            parent = key
        elif colon and key in plain:
            header.setdefault(plain[key], value)
        elif parent in _YAML_CONSTANTS:
            name, units = _YAML_CONSTANTS[parent]
            if key == "value":
                header[name] = value
            elif key == "units" and value not in units:
                raise DataError(f"{place}: {parent} is in {value[:40]!r}. Give it in {units[0]}.")
    return header
