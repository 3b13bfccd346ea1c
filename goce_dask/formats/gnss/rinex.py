"""GPS observations in RINEX 2.x, plain or in Hatanaka's compact form."""

import re
import warnings
from collections import Counter

import numpy as np

from goce_dask.chunked.variables import LABELS, REGISTRY, schema
from goce_dask.errors import DataError
from goce_dask.formats.gnss import rinex_scanner as scanner
from goce_dask.formats.goce import level1b
from goce_dask.formats.orbits import states
from goce_dask.formats.product import Product, Series
from goce_dask.formats.text import lzw
from goce_dask.formats.text.archives import HEAD_BYTES, Member

MAX_BYTES = 512 << 20
MAX_LINES = 8_000_000
MAX_EPOCHS = 400_000
MAX_EVENTS = 50_000
MAX_TYPES = 99

_OBSERVABLES = {
    "LA": "phase_ca",
    "L1": "phase_l1",
    "L2": "phase_l2",
    "C1": "range_ca",
    "P1": "range_p1",
    "P2": "range_p2",
    "SA": "snr_ca",
    "S1": "snr_l1",
    "S2": "snr_l2",
    "CH": "channel",
}
"""The phases come first, in the order of the bits of `lost_lock`."""
_SLOTS = {kind: slot for slot, kind in enumerate(_OBSERVABLES)}
_FIRST = re.compile(rb"(?im)^ *(\d+(?:\.\d*)?) +O.*RINEX VERSION / TYPE")
_COMPACT = re.compile(rb"(?im)^ *(\d+(?:\.\d*)?) +COMPACT RINEX FORMAT +CRINEX VERS")
_END = re.compile(rb"(?i)END OF HEADER")
_AGAIN = "Download or copy the file again"
_EVENTS = {2: "a moving antenna", 3: "a new site", 5: "an external event"}
_FAULTS = {
    scanner.NO_EPOCH: "an epoch should start here. A line is cut short, shifted, lost or added",
    scanner.NO_SATELLITE: "column {} names no satellite",
    scanner.TWICE: "the satellite in column {} occurs twice in one epoch",
    scanner.NO_NUMBER: "the field from column {} is cut short, or is no number with three decimals",
    scanner.SURPLUS: "from column {} there are more observations than the header has types",
}


def sniff(member: Member) -> bool:
    if member.data[:2] == lzw.MAGIC:
        head = lzw.expand(member.data, member.place, HEAD_BYTES)[:2048]
    else:
        head = member.head[:2048].encode("latin-1", "ignore").removeprefix(b"\xef\xbb\xbf")
    head = _plain(head)
    return bool(_FIRST.search(head) or _COMPACT.search(head))


def read(member: Member, everything: bool) -> Product:
    packed = member.data[:2] == lzw.MAGIC
    data = _plain(lzw.expand(member.data, member.place, MAX_BYTES) if packed else bytes(member.utf8()))
    place = member.place
    if (first := _FIRST.search(data[:4096])) and not 2 <= float(first[1]) < 3:
        raise DataError(
            f"{place} is RINEX {first[1].decode()}, but only RINEX 2.x is read. "
            "Convert it to 2.11, for example with `gfzrnx -vo 2`."
        )
    if compact := _COMPACT.search(data[: first.start() if first else 4096]):
        data, place = _expand(data[compact.start() :], place), f"{place} (expanded)"
    file = _File(data, place)
    series = file.series()
    name = level1b.printable(re.sub(r"(?i)(\.(rnx|crx|obs|eef|dbl))?(\.z)?$", "", member.name))
    kind = "SST_RIN_1b" if "SST_RIN_1B" in member.name.upper() else "RINEX"
    notes = tuple(dict.fromkeys(file.notes))
    return Product(name, kind, level1b.version_of({}, member, []), {"gps": series}, notes)


def _plain(data: bytes) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data.isascii():
        data = data.replace(b"\xc2\xa0", b" ").replace("−".encode(), b"-")
    return data.rstrip(b"\x1a")


def _expand(data: bytes, place: str) -> bytes:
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
        return _plain(hatanaka.crx2rnx(data))
    except (hatanaka.HatanakaException, UserWarning) as error:
        cause = level1b.printable(" ".join(str(error).split())[:200])
        if "truncated" in cause:
            raise DataError(f"{place}, line {lines + 1}: the file is cut short. {_AGAIN}.") from None
        raise DataError(f"{place} cannot be expanded: {cause.rstrip('.')}. {_AGAIN}.") from None


class _File:
    """A plain file. Its header is read on creation, and again wherever an event changes it."""

    def __init__(self, data: bytes, place: str) -> None:
        self.notes: list[str] = []
        self._place, self._ended = place, data.endswith(b"\n")
        self._data = data if self._ended else data + b"\n"
        self._text = np.frombuffer(self._data, np.uint8)
        if len(data) > MAX_BYTES or np.count_nonzero(ends := self._text == ord("\n")) > MAX_LINES:
            raise DataError(f"{place} has over {MAX_BYTES >> 20} MiB or {MAX_LINES} lines. Split it.")
        self._starts = np.concatenate([[0], np.flatnonzero(ends) + 1])
        self._lines = len(self._starts) - 1
        self._types: list[str] = []
        self._system, self._last = "GPS", -1
        first, end = _FIRST.search(data[:4096]), _END.search(data)
        if not first or not end or end.start() < first.start():
            raise self._fault(self._lines - 1, f"the file ends with no END OF HEADER. {_AGAIN}")
        top, self._body = data.count(b"\n", 0, first.start()), data.count(b"\n", 0, end.start()) + 1
        if data[: first.start()].strip():
            self.notes.append(f"The text up to line {top} was taken for a title.")
        self._header(range(top, self._body))
        if not self._types:
            raise self._fault(self._body - 1, f"no # / TYPES OF OBSERV stands from column 61. {_AGAIN}")

    def _fault(self, row: int, cause: str) -> DataError:
        return DataError(f"{self._place}, line {row + 1}: {cause}.")

    def _cut(self) -> DataError:
        return self._fault(self._lines - 1, f"the file is cut short within an epoch. {_AGAIN}")

    def _line(self, row: int) -> str:
        return self._data[self._starts[row] : self._starts[row + 1] - 1].upper().decode("latin-1")

    def _header(self, rows: range) -> None:
        announced = 0
        for row in rows:
            line = self._line(row)
            content, label = line[:60], line[60:].strip()
            if label == "# / TYPES OF OBSERV":
                if content[:6].strip().isdecimal():
                    announced, self._types = int(content[:6]), []
                self._types = types = self._types + content[6:].split()
                named = all(re.fullmatch("[A-Z][A-Z0-9]", it) for it in types)
                if not (announced and named and 0 < len(set(types)) == len(types) <= MAX_TYPES):
                    raise self._fault(row, f"this is no count and list of distinct types. {_AGAIN}")
            elif label == "TIME OF FIRST OBS":
                self._system = "".join(re.findall("[A-Z]", content)) or "GPS"
                if self._system not in states.TIME_SYSTEMS:
                    raise self._fault(row, f"the time system {self._system!r} is unknown. Convert it to GPS")
            elif label == "TIME OF LAST OBS":
                self._last = row
            elif label == "RCV CLOCK OFFS APPL" and content.strip() == "1":
                self.notes.append("The receiver's clock offset is already applied to times and observations.")
            elif label == "WAVELENGTH FACT L1/2" and "2" in content[:12]:
                self.notes.append("Some phases have ambiguities of half a cycle. They are stored as given.")
        if announced and announced != len(self._types):
            self.notes.append(f"The header announces {announced} types, but lists {len(self._types)}.")

    def _sections(self) -> list[tuple[list[str], np.ndarray]]:
        """The observation types and the table of epochs, for each stretch between events."""
        free = np.empty((min(self._lines, MAX_EPOCHS), scanner.TICKS + 1), np.int64)
        sections, row = [], self._body
        events: Counter[int] = Counter()
        while True:
            status, row, found = scanner.find_epochs(self._text, self._starts, row, len(self._types), free)
            sections.append((self._types, free[:found]))
            free = free[found:]
            if status == scanner.DONE:
                break
            if status == scanner.TOO_MANY or len(sections) > MAX_EVENTS:
                raise self._fault(row, f"there are over {MAX_EPOCHS} epochs or {MAX_EVENTS} events. Split it")
            if status == scanner.CUT or (row == self._lines - 1 and not self._ended):
                raise self._cut()
            line = self._line(row)
            if status == scanner.NO_EPOCH or not re.match(r"(.{18}\..{7}| {26})  \d", line):
                raise self._fault(row, f"{_FAULTS[scanner.NO_EPOCH]}. {_AGAIN}")
            stop = row + 1 + int(line[29:32].strip() or 0)
            if stop > self._lines:
                raise self._cut()
            self._header(range(row + 1, stop))
            events[int(line[28])] += 1
            row = stop
        for flag in sorted(events.keys() & _EVENTS.keys()):
            self.notes.append(f"Events with flag {flag} ({_EVENTS[flag]}) are not kept: {events[flag]}.")
        return [section for section in sections if len(section[1])]

    def _times(self, epochs: np.ndarray) -> np.ndarray:
        minutes = epochs[:, scanner.YEAR : scanner.TICKS].copy()
        minutes[:, 0] += np.where(minutes[:, 0] < 80, 2000, 1900)
        rows, within = epochs[:, scanner.ROW], 100 * epochs[:, scanner.TICKS]
        time = states.gps_time(minutes, within, self._system, lambda i, cause: self._fault(rows[i], cause))
        last = (
            [int(it) for it in re.findall(r"\d+", self._line(self._last)[:60])[:6]] if self._last > 0 else []
        )
        if last > [*minutes[time.argmax()].tolist(), int(within[time.argmax()]) // 10**9]:
            self.notes.append(f"Line {self._lines} ends before TIME OF LAST OBS: the file may be cut short.")
        return time

    def _values(self, sections: list[tuple[list[str], np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        shape = (sum(len(epochs) for _, epochs in sections), len(LABELS["prn"]))
        values, lost = np.full((len(_SLOTS), *shape), np.nan), np.zeros(shape, np.uint8)
        others, done = np.zeros((26, 100), bool), 0
        for types, epochs in sections:
            slots = np.array([_SLOTS.get(kind, -1) for kind in types])
            status, row, column = scanner.read_values(
                self._text, self._starts, epochs, slots, values[:, done:], lost[done:], others
            )
            if status != scanner.DONE:
                raise self._fault(row, f"{_FAULTS[status].format(column + 1)}. {_AGAIN}")
            done += len(epochs)
        if names := [f"{chr(ord('A') + letter)}{number:02d}" for letter, number in np.argwhere(others)]:
            self.notes.append(f"Only GPS satellites 1 to 32 are read. Left out: {' '.join(names)}.")
        return values, lost

    def series(self) -> Series:
        if not (sections := self._sections()):
            raise self._fault(self._lines - 1, f"the file ends before its first epoch. {_AGAIN}")
        epochs = np.concatenate([table for _, table in sections])
        width = scanner.FIELD * ((len(self._types) - 1) % scanner.PER_LINE) + 14
        if not self._ended and epochs[-1, scanner.COUNT] and len(self._line(self._lines - 1)) < width:
            raise self._cut()
        values, lost = self._values(sections)
        time, flags = self._times(epochs), epochs[:, scanner.FLAG]
        types = {kind for own, _ in sections for kind in own}
        if unknown := sorted(types - _SLOTS.keys()):
            self.notes.append(f"These observation types are not kept: {' '.join(unknown)}.")
        measured = values[: _SLOTS["CH"]]
        measured[measured == 0] = np.nan
        # After a power failure every phase starts anew. A slip record holds the slips in place of phases.
        marked, slips = flags > 0, flags == scanner.SLIPS
        lost[marked] |= np.packbits(np.isfinite(values[:3, marked]), axis=0, bitorder="little")[0]
        if slips.any():
            slipped, when = lost[slips], time[slips]
            values, lost, time = values[:, ~slips], lost[~slips], time[~slips]
            self._mark_slips(lost, time, slipped, when)
        block = dict(zip(_OBSERVABLES.values(), values, strict=True)) | {"lost_lock": lost}
        channel, absent = block.pop("channel"), REGISTRY["channel"].fill_value
        if "CH" in types:
            if ((channel < 0) | (channel >= absent) | (channel % 1 > 0)).any():
                raise DataError(f"{self._place}: CH holds values that are no channel from 0 to {absent - 1}.")
            block["channel"] = np.where(np.isnan(channel), absent, channel)
        block = {name: it.astype(REGISTRY[name].dtype, copy=False) for name, it in block.items()}
        return Series({"time": time, **block}, schema(*block))

    def _mark_slips(self, lost: np.ndarray, time: np.ndarray, slipped: np.ndarray, when: np.ndarray) -> None:
        """Each slip counts as a loss of lock at the first epoch that is not before it."""
        order = np.argsort(time, kind="stable")
        rows = np.searchsorted(time[order], when)
        within = rows < len(time)
        np.bitwise_or.at(lost, order[rows[within]], slipped[within])
        if not within.all():
            self.notes.append(f"Cycle slip records after the last epoch are not kept: {(~within).sum()}.")
