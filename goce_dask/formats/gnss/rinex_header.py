"""The header records of RINEX observations that decide what the values mean."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from goce_dask.errors import DataError
from goce_dask.formats.gnss.labelled_lines import AGAIN
from goce_dask.formats.orbits import states

MAX_TYPES = 99

OBSERVABLES = {
    "phase_ca": "LA L1C",
    "phase_l1": "L1 L1W L1P L1Y L1C",
    "phase_l2": "L2 L2W L2P L2Y L2D L2L L2X L2S L2C",
    "range_ca": "C1 C1C",
    "range_p1": "P1 C1W C1P C1Y",
    "range_p2": "P2 C2W C2P C2Y C2D",
    "snr_ca": "SA S1C",
    "snr_l1": "S1 S1W S1P S1Y S1C",
    "snr_l2": "S2 S2W S2P S2Y S2D S2L S2X S2S S2C",
    "channel": "CH",
}
"""Each variable takes the first of its types that a file has. Phases lead, as the bits of `lost_lock`."""
_TYPES, _SCALES = ("# / TYPES OF OBSERV", "SYS / # / OBS TYPES"), ("OBS SCALE FACTOR", "SYS / SCALE FACTOR")
_TIMES = ("TIME OF FIRST OBS", "TIME OF LAST OBS")
_APPLIED = {"SYS / DCBS APPLIED": "Code biases", "SYS / PCVS APPLIED": "Phase centre variations"}
_OTHERS = ("RCV CLOCK OFFS APPL", "WAVELENGTH FACT L1/2", "SYS / PHASE SHIFT", "SYS / PHASE SHIFTS")
_LABELS = (*_TYPES, *_SCALES, *_TIMES, *_APPLIED, *_OTHERS)
DECISIVE = re.compile("|".join((*_TYPES, *_SCALES, *_TIMES)).encode(), re.IGNORECASE)
"""Records without which the epochs after them would be misread."""


class Layout(NamedTuple):
    """For a stretch of epochs: the GPS types, the column of each variable or -1, and each type's factor."""

    types: list[str]
    columns: np.ndarray
    factors: np.ndarray
    system: str


class Header:
    """What is in force. `update` takes the file's header, and then the records of each event."""

    def __init__(self, modern: bool, notes: list[str], fault: Callable[[int, str], DataError]) -> None:
        self.types: list[str] = []
        self.last: list[int] = []
        self._modern, self._notes, self._fault = modern, notes, fault
        self._system, self._factors = "GPS", {"": 1}

    def layout(self) -> Layout:
        columns = [
            next((self.types.index(it) for it in kinds.split() if it in self.types), -1)
            for kinds in OBSERVABLES.values()
        ]
        factors = [self._factors.get(it, self._factors[""]) for it in self.types]
        return Layout(self.types, np.array(columns), np.array(factors, float), self._system)

    def update(self, lines: Iterable[tuple[int, str]]) -> None:
        systems = set()
        for row, label, words in _records(lines):
            if label.startswith("SYS"):
                if not (words and re.fullmatch("[A-Z]", words[0])) and label in (*_TYPES, *_SCALES):
                    raise self._fault(row, f"{label} names no satellite system. {AGAIN}")
                if words[:1] != ["G"]:
                    continue
                words = words[1:]
            if label == _TYPES[self._modern]:
                self._set_types(row, words)
            elif label in _SCALES:
                self._set_factors(row, words)
            elif label in _TIMES:
                if system := "".join(re.findall("[A-Z]", "".join(words))):
                    systems.add(system)
                    self._system = system
                if self._system not in states.TIME_SYSTEMS:
                    raise self._fault(row, f"the time system {self._system!r} is unknown. Convert it to GPS")
                if len(systems) > 1:
                    raise self._fault(row, "the header names two time systems. Correct one")
                if label == _TIMES[1]:
                    self.last = [int(it) for it in re.findall("[0-9]{1,9}", " ".join(words))[:6]]
            elif note := _remark(label, words):
                self._notes.append(note)

    def _set_types(self, row: int, words: list[str]) -> None:
        count, *types = words or [""]
        named = all(
            re.fullmatch("[A-Z][A-Z0-9]{1,2}" if self._modern else "[A-Z][A-Z0-9]", it) for it in types
        )
        if not (_whole(count) and named and 0 < len(set(types)) == len(types) <= MAX_TYPES):
            raise self._fault(row, f"this is no count and list of distinct types. {AGAIN}")
        if int(count) != len(types):
            self._notes.append(f"The header announces {int(count)} types, but lists {len(types)}.")
        self.types = types

    def _set_factors(self, row: int, words: list[str]) -> None:
        """A record that lists no types holds for all."""
        factor, count, *types = words + ["0"] * (2 - len(words))
        named = all(re.fullmatch("[A-Z][A-Z0-9]{1,2}", it) for it in types)
        if not (_whole(factor) and named and count.lstrip("0") == str(len(types)).lstrip("0")):
            raise self._fault(row, "this is no scale factor with a count and list of types. Correct the line")
        self._factors = self._factors | dict.fromkeys(types, int(factor)) if types else {"": int(factor)}


def _whole(word: str) -> int:
    return int(word) if re.fullmatch("[0-9]{1,6}", word) else 0


def _records(lines: Iterable[tuple[int, str]]) -> list[tuple[int, str, list[str]]]:
    """The row, label and words of each record that matters, joined with its continuation lines."""
    records: list[tuple[int, str, list[str]]] = []
    for row, line in lines:
        line = line.rstrip()
        if not (label := next((it for it in _LABELS if line.endswith(it) or line[60:].startswith(it)), "")):
            continue
        words = line[: line.rindex(label)].split()
        continued = label in (*_TYPES, *_SCALES) and words and re.match("[A-Z].", words[0])
        if continued and records and records[-1][1] == label:
            records[-1][2].extend(words)
        else:
            records.append((row, label, words))
    return records


def _remark(label: str, words: list[str]) -> str:
    """These records describe values that are already in their final units, so nothing is applied twice."""
    if label == "RCV CLOCK OFFS APPL" and words[:1] == ["1"]:
        return "The receiver's clock offset is already applied to times and observations."
    if label == "WAVELENGTH FACT L1/2" and "2" in words[:2]:
        return "Some phases have ambiguities of half a cycle. They are stored as given."
    if label in _APPLIED and words:
        return f"{_APPLIED[label]} are already corrected in the observations."
    if "PHASE SHIFT" in label and len(words) > 1 and re.search("[1-9]", words[1]):
        return f"The phases {words[0][:3]!r} already include a shift of {words[1][:8]!r} cycles."
    return ""
