"""GRACE records in binary and in text, from the table of layouts."""

import numpy as np

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.grace_variables import EPOCH, FRACTION, SATELLITE, TAG, Field
from goce_dask.formats.grace.layouts import Layout
from goce_dask.formats.text.printing import as_cells, lines, scientific
from goce_dask.numerics.gpstime import SECOND

MICROSECOND = 1000
_STORED = {"c": "u1", "s": "u1", "b1": "u1", "b2": "u2", "b4": "u4"}


def _columns(
    fixed: tuple[Field, ...], layout: Layout, satellite: str, block: Block
) -> list[tuple[Field, np.ndarray, np.ndarray | None]]:
    """Each field that some record holds, its values (rows, count), and which records hold it, if not all."""
    rows = len(block["time"])
    seconds, rest = np.divmod(block["time"] - EPOCH, SECOND)
    values = block | {
        TAG: seconds,
        FRACTION: rest // MICROSECOND,
        SATELLITE: np.full(rows, ord(satellite.upper())),
    }
    fields: list[tuple[Field, np.ndarray | None]] = [(field, None) for field in fixed]
    for bit, field in enumerate(layout.optional):
        if (held := block["prod_flag"] >> bit & 1 == 1).any():
            fields.append((field, held))
    columns = [(field, values[field.name], held) for field, held in fields]
    for turn in range(int(block["n_prns"].max()) if layout.repeated else 0):
        columns += [(it, block[it.name][:, turn], block["n_prns"] > turn) for it in layout.repeated]
    return [
        (it, data.astype(_STORED.get(it.type, it.type)).reshape(rows, -1), held) for it, data, held in columns
    ]


def binary(layout: Layout, satellite: str, block: Block) -> bytes:
    parts, kept = [], []
    for field, values, held in _columns(layout.fixed, layout, satellite, block):
        cells = values.astype(values.dtype.newbyteorder(">"), order="C").view(np.uint8)
        keep = np.broadcast_to(True if held is None else held[:, None], cells.shape)
        if field.type == "s":
            cells = np.pad(cells, ((0, 0), (0, 1)))
            keep = np.arange(cells.shape[1]) <= (cells == 0).argmax(axis=1)[:, None]
        parts.append(cells)
        kept.append(keep)
    return np.hstack(parts)[np.hstack(kept)].tobytes()


def log(satellite: str, block: Block) -> bytes:
    """ILG1A, whose long lines the store holds in parts."""
    seconds, letter = (block["time"] - EPOCH) // SECOND, satellite.upper().encode()
    pieces = [
        (b"" if part else b"\n%d %d %s >" % (second, packet, letter)) + message.tobytes().rstrip(b"\0")
        for second, packet, part, message in zip(
            seconds, block["pkt_count"], block["part"], block["logpacket"], strict=True
        )
    ]
    return b"".join(pieces)[1:] + b"\n"


def text(layout: Layout, satellite: str, block: Block) -> bytes:
    parts: list[bytes | np.ndarray] = []
    for field, values, held in _columns(layout.fixed_in_text, layout, satellite, block):
        cells = _cells(field, values)
        cells = np.pad(cells, ((0, 0), (0, 0), (1, 0)), constant_values=ord(" ")).reshape(len(values), -1)
        parts.append(cells[:, 1:] if not parts else cells if held is None else cells * held[:, None])
    return lines([*parts, b"\n"], len(block["time"]))


def _cells(field: Field, values: np.ndarray) -> np.ndarray:
    """(rows, values, characters)."""
    if field.type in ("c", "s"):
        return values[:, None]
    if field.type[0] == "b":
        bits = np.unpackbits(values.astype(values.dtype.newbyteorder(">")).view(np.uint8), axis=1)
        return bits[:, None] + np.uint8(ord("0"))
    if field.type[0] == "f":
        return scientific(values, 16, plus=False)
    distinct, which = np.unique(values, return_inverse=True)
    return as_cells(distinct.astype("S"))[which.reshape(values.shape)]
