"""From the records of a file to a series, by way of the layout."""

import re
from typing import NamedTuple

import numpy as np

from goce_dask.chunked import grace_variables
from goce_dask.chunked.grace_variables import EPOCH, FRACTION, SATELLITE, TAG, Field
from goce_dask.errors import DataError
from goce_dask.formats.grace import scanner
from goce_dask.formats.grace.header import Header
from goce_dask.formats.grace.layouts import layout_of
from goce_dask.formats.grace.scanner import ALWAYS, CHARACTER, FLAGS, FLOAT, IF_BIT, IF_MORE, INTEGER, TEXT
from goce_dask.formats.product import Series
from goce_dask.formats.text.numbers import as_array, parse_float
from goce_dask.numerics.gpstime import SECOND

_LINE = re.compile(rb"[^\n]*")
_KINDS = {"f": FLOAT, "i": INTEGER, "u": INTEGER, "b": FLAGS, "c": CHARACTER, "s": TEXT}
_CONTROLS = ("prod_flag", "n_prns")


class _Step(NamedTuple):
    """In the order of the scanner's columns."""

    kind: int
    when: int
    need: int
    size: int
    low: int
    high: int
    field: Field

    def is_present(self, control: np.ndarray) -> np.ndarray:
        if self.when == IF_BIT:
            return control & (1 << self.need) != 0
        return control > self.need if self.when == IF_MORE else np.ones_like(control, bool)

    @property
    def expected(self) -> str:
        if self.field.name == SATELLITE:
            return f"{chr(self.low)}, as in the file's name"
        if self.kind == FLAGS:
            return f"{8 * self.size} binary digits, with no bit above {self.high.bit_length() - 1} set"
        return {
            FLOAT: f"a number that fits {self.size} bytes",
            INTEGER: f"a whole number from {self.low} to {self.high}",
            CHARACTER: "one character",
            TEXT: f"up to {self.field.count} ASCII characters",
        }[self.kind]


class Records:
    """Reads the records that follow the header of one file."""

    def __init__(self, product: str, satellite: str, header: Header, place: str) -> None:
        self._product, self._satellite, self._header, self._place = product, satellite, header, place
        self._layout = layout = layout_of(product, satellite)
        fixed = layout.fixed if header.binary else layout.fixed_in_text
        steps = [self._step(f) for f in fixed for _ in range(1 if f.type == "s" else f.count)]
        self._least = sum(step.size if header.binary else 2 for step in steps)
        steps += [self._step(field, IF_BIT, bit) for bit, field in enumerate(layout.optional)]
        most = layout.repeated[0].count if layout.repeated else 0
        self._steps = steps + [self._step(f, IF_MORE, turn) for turn in range(most) for f in layout.repeated]
        self._program = np.array([step[:-1] for step in self._steps], np.int64)
        self._controller = next((i for i, step in enumerate(steps) if step.field.name in _CONTROLS), -1)

    def _step(self, field: Field, when: int = ALWAYS, need: int = 0) -> _Step:
        size = int(field.type[1:] or 1)
        low, high = 0, 0
        if field.name == SATELLITE:
            low = high = ord(self._satellite.upper())
        elif field.name == "prod_flag":
            high = (1 << len(self._layout.optional)) - 1
        elif field.name == "n_prns":
            high = self._layout.repeated[0].count
        elif field.type == "c":
            low, high = (0, 127) if self._header.binary else (33, 126)
        elif field.type[0] in "ub":
            high = 256**size - 1
        elif field.type[0] == "i":
            low, high = -(256**size) // 2, 256**size // 2 - 1
        return _Step(_KINDS[field.type[0]], when, need, size, low, high, field)

    def read(self, data: memoryview) -> Series:
        array, at = as_array(data), self._header.size
        room = (len(data) - at) // self._least + 2
        if not self._header.binary:
            room = min(room, scanner.count_lines(array[at:]))
        width = max((step.field.count for step in self._steps if step.kind == TEXT), default=0)
        # The rows of values that no record has are never touched, and so take no memory.
        self._table = np.zeros((len(self._steps), room), np.int64)
        self._text = np.zeros((room, width), np.uint8)
        return self._series(self._binary(array) if self._header.binary else self._lines(data, array))

    def _binary(self, array: np.ndarray) -> int:
        at, rows, fault = scanner.scan_binary(
            array, self._header.size, self._program, self._controller, self._table, self._text
        )
        if at < len(array):
            step = self._steps[fault]
            cause = "the file ends within it" if fault < 0 else f"`{step.field.name}` must be {step.expected}"
            raise DataError(
                f"{self._place}, record {rows + 1} at byte {at}: {cause}. "
                "Download or copy the file again, in binary mode."
            )
        return rows

    def _lines(self, data: memoryview, array: np.ndarray) -> int:
        at, row = self._header.size, 0
        while True:
            at, row = scanner.scan_text(
                array, at, row, self._program, self._controller, self._table, self._text
            )
            if at >= len(data):
                return row
            line = _LINE.match(data, at)[0]  # type: ignore[index]
            words = bytes(line).decode("utf-8", "replace").rstrip("\x1a").split(maxsplit=len(self._steps))
            try:
                if words and not words[0].startswith("#"):
                    self._plain(words, row)
                    row += 1
            except ValueError as error:
                raise DataError(
                    f"{self._place}, line {scanner.count_lines(array[:at])}: {error}. "
                    "Mend the line, or download the file again."
                ) from None
            at += len(line)

    def _plain(self, words: list[str], row: int) -> None:
        """Reads a line that the scanner declined, or says what is wrong with it."""
        control, left = np.zeros((), np.int64), iter(words)
        self._text[row] = 0
        for index, step in enumerate(self._steps):
            if not step.is_present(control):
                continue
            if (word := next(left, None)) is None:
                raise ValueError(f"the {self._product.upper()} record ends before `{step.field.name}`")
            try:
                self._store(word, index, row)
            except ValueError:
                raise ValueError(
                    f"`{step.field.name}` is {word[:40]!r}, but must be {step.expected}"
                ) from None
            if index == self._controller:
                control = self._table[index, row]
        if (word := next(left, None)) is not None:
            raise ValueError(f"{word[:40]!r} follows the last field of the {self._product.upper()} record")

    def _store(self, word: str, index: int, row: int) -> None:
        step = self._steps[index]
        if step.kind == FLOAT:
            number = parse_float(word)
            if step.size == 4 and float(np.finfo(np.float32).max) < abs(number) < np.inf:
                raise ValueError
            self._table.view(np.float64)[index, row] = number
        elif step.kind == TEXT:
            self._text[row] = np.frombuffer(word.encode("ascii").ljust(step.field.count, b"\0"), np.uint8)
        else:
            pattern = {FLAGS: f"[01]{{{8 * step.size}}}", INTEGER: "[+-]?[0-9]{1,18}", CHARACTER: "."}
            if not re.fullmatch(pattern[step.kind], word):
                raise ValueError
            value = (
                ord(word.upper()) if step.kind == CHARACTER else int(word, 2 if step.kind == FLAGS else 10)
            )
            if not step.low <= value <= step.high:
                raise ValueError
            self._table[index, row] = value

    def _series(self, rows: int) -> Series:
        table, names = self._table[:, :rows], [step.field.name for step in self._steps]
        time = table[names.index(TAG)] * SECOND + EPOCH
        if FRACTION in names:
            time += table[names.index(FRACTION)] * 1000
        control = table[max(self._controller, 0)]
        bits = int(np.bitwise_or.reduce(control))
        variables = dict(grace_variables.schema(self._product, self._satellite))
        for bit, field in enumerate(self._layout.optional):
            if bits >> bit & 1:  # also a field that this product is not known to have
                variables.setdefault(field.name, grace_variables.variable(field, self._product))
        block = {name: np.broadcast_to(v.blank(1), (rows, *v.shape)) for name, v in variables.items()}
        everywhere = int(np.bitwise_and.reduce(control))
        for index, step in enumerate(self._steps):
            name, words = step.field.name, table[index]
            if name not in variables or (step.when == IF_BIT and not bits >> step.need & 1):
                continue
            if step.kind == TEXT:
                block[name] = self._text[:rows]
                continue
            if step.kind == FLOAT:
                narrow = self._header.binary and step.size == 4
                words = words.astype(np.uint32).view(np.float32) if narrow else words.view(np.float64)
            if step.field.count == 1 and (step.when == ALWAYS or everywhere >> step.need & 1):
                block[name] = words.astype(variables[name].dtype, copy=False)
                continue
            if not (place := names[:index].count(name)):
                block[name] = variables[name].blank(rows)
            target = block[name][:, place] if step.field.count > 1 else block[name]
            np.copyto(target, words, "unsafe", step.is_present(control))
        return Series({"time": time, **block}, variables, self._layout.keys)
