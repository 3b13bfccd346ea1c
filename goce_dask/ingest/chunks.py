"""The tasks that merge a stretch of one group: first to count its rows, then to build a chunk.

Beside each chunk, `<group>/time/origin/<chunk>` holds the product of each row, and the hidden rows.
"""

import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from goce_dask.chunked.blocks import Block, between, blank, take
from goce_dask.chunked.storage.index import ChunkRecord
from goce_dask.chunked.storage.layout import Arrays, Store, read_rows, write_chunk
from goce_dask.chunked.variables import Schema
from goce_dask.errors import StoreError
from goce_dask.ingest.catalogue import NEVER, decode_form, deflate, inflate
from goce_dask.ingest.merge import OWNER, REACH, Claim, Merged, concatenate, in_order, merge
from goce_dask.ingest.staging import Part, read_part

KNOT_ROWS = 4096


def origin_key(group: str, chunk: int) -> str:
    return f"{group}/time/origin/{chunk}"


@dataclass(frozen=True)
class Stretch:
    """All that has a say in the rows of a group with since <= time < until."""

    store: Store
    group: str
    form: str
    since: int
    until: int
    claims: Sequence[tuple[Claim, Sequence[Part]]]
    arrays: Arrays
    """The group as it is now, and which of its chunks are within reach."""
    chunks: range

    def merged(self, *, values: bool) -> Merged:
        variables, keys = decode_form(self.form)
        wanted = variables if values else {key: variables[key] for key in keys}
        reach = self.since - REACH, self.until + REACH
        held = [between(block, *reach) for chunk in self.chunks for block in self._stored(chunk, wanted)]
        owners = [set(np.unique(block[OWNER]).tolist()) for block in held]
        parts = []
        for claim, staged in self.claims:
            own = {name: wanted[name] for name in decode_form(claim.piece.form)[0] if name in wanted}
            blocks = [between(read_part(self.store, p, claim.piece.form, own), *reach) for p in staged]
            for block, numbers in zip(held, owners, strict=True):
                if claim.number in numbers:
                    rows = np.flatnonzero(block[OWNER] == claim.number)
                    blocks.append({name: block[name][rows] for name in ("time", *own)})
            blocks = blocks or [{"time": np.empty(0, np.int64), **blank(own, 0)}]
            joined = {name: concatenate([block[name] for block in blocks]) for name in blocks[0]}
            parts.append((claim, in_order(joined, keys)))
        return merge(parts, wanted, keys)

    def _stored(self, chunk: int, wanted: Schema) -> tuple[Block, Block]:
        """The shown and the hidden rows of a chunk."""
        arrays = {name: array for name, array in self.arrays.items() if name == "time" or name in wanted}
        size = arrays["time"].chunks[0]
        try:
            shown = read_rows(arrays, chunk * size, (chunk + 1) * size)
            data = inflate(self.store.get(origin_key(self.group, chunk)) or b"")
            with np.load(io.BytesIO(data)) as origin:
                hidden = {name: origin[f"hidden_{name}"] for name in (*arrays, OWNER)}
                shown[OWNER] = origin["shown"]
            if shown["time"].min() < -NEVER:
                raise ValueError("no times")
        except (RuntimeError, ValueError, KeyError, EOFError):
            raise StoreError(
                f"{self.store.name}: chunk {chunk} of `{self.group}` is damaged. "
                "Ingest all the sources again, to a new store."
            ) from None
        return shown, hidden


def survey(stretch: Stretch) -> tuple[int, list[tuple[int, int]]]:
    """The number of rows; and for some of their times, the number of rows before each."""
    time = between(stretch.merged(values=False).shown, stretch.since, stretch.until)["time"]
    marks = np.unique(time[KNOT_ROWS::KNOT_ROWS])
    return len(time), list(zip(marks.tolist(), np.searchsorted(time, marks).tolist(), strict=True))


class Built(NamedTuple):
    record: ChunkRecord
    knot: tuple[int, int]
    written: bool
    """False if the arrays hold these rows already."""
    disputes: Counter[tuple[int, int]]


@dataclass(frozen=True)
class Build:
    """One chunk, to be written to `arrays` in the group `draft`. `row` is where the stretch starts."""

    stretch: Stretch
    row: int
    chunk: int
    draft: str
    arrays: Arrays
    in_place: bool


def build(job: Build) -> Built:
    merged, size = job.stretch.merged(values=True), job.arrays["time"].chunks[0]
    shown, rows = between(merged.shown, job.stretch.since, job.stretch.until), job.arrays["time"].shape[0]
    start, stop = job.chunk * size, min((job.chunk + 1) * size, rows)
    time, block = shown["time"], take(shown, slice(start - job.row, stop - job.row))
    block = {name: np.require(values, requirements=("C", "W")) for name, values in block.items()}
    first = int(block["time"][0])
    span = first if job.chunk else -NEVER, int(time[stop - job.row]) if stop < rows else NEVER

    origin = io.BytesIO()
    hidden = {f"hidden_{name}": values for name, values in between(merged.hidden, *span).items()}
    np.savez(origin, allow_pickle=False, shown=block.pop(OWNER), **hidden)
    job.stretch.store.put(origin_key(job.draft, job.chunk), deflate(origin.getvalue()))

    same = job.in_place and all(
        np.asarray(job.stretch.arrays[name][start : start + size]).tobytes() == values.tobytes()
        for name, values in block.items()
    )
    record = ChunkRecord.of(block) if same else write_chunk(job.arrays, job.chunk, block)
    return Built(
        record, (first, job.row + int(np.searchsorted(time, first))), not same, merged.disputed(*span)
    )
