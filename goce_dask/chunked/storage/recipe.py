"""What an output is made from, exactly enough to tell which of its rows are still right."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil
from typing import Any

import numpy as np

from goce_dask._version import __version__
from goce_dask.chunked.overlap import Window, core_of, map_windows, usual_step
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.storage.index import HOUR, Hours, Run, add_hours, hourly_digests
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.store import find_groups, open_group
from goce_dask.chunked.streams import Stream, time_range
from goce_dask.numerics.gpstime import SECOND, TimeLike, iso


@dataclass(frozen=True)
class Recipe:
    """A command with its settings and its input. `settings` must hold all that changes the result."""

    command: str
    settings: Mapping[str, Any]
    inputs: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """For each input group: the name and id of its store, and a digest of its content."""
    stamps: Mapping[str, "Stamps"] = field(default_factory=dict)
    """For each output group that can be brought up to date in part."""

    @classmethod
    def of(
        cls,
        command: str,
        settings: Mapping[str, Any],
        stores: Sequence[Store],
        groups: Sequence[str],
        *,
        outputs: Mapping[str, tuple[str, float]] | None = None,
        start: TimeLike | None = None,
        stop: TimeLike | None = None,
    ) -> "Recipe":
        """The recipe of a command that reads those of `groups` that exist.

        `outputs` names, for an output with one row per epoch of an input group, that group and the overlap
        in seconds. Any other output is recomputed whole when its input grows.
        """
        homes = find_groups(stores, groups)
        streams = {g: Stream(open_group(homes[g], g), None, g) for g in groups if g in homes}
        hours = {group: _hours(homes[group], group, stream) for group, stream in streams.items()}
        inputs = {
            group: {
                "store": homes[group].name,
                "id": homes[group].attrs().get("id"),
                "digest": _hash(found).hex(),
            }
            for group, found in hours.items()
        }
        stamps = {}
        for output, (epochs, overlap) in (outputs or {}).items():
            context = (sorted(hours), usual_step(streams[epochs]))
            stamps[output] = Stamps.of(hours, epochs, overlap, streams[epochs].span(start, stop)[0], context)
        span = [None if time is None else iso(time) for time in time_range(start, stop)]
        return cls(command, {**settings, "start": span[0], "stop": span[1]}, inputs, stamps)

    @property
    def attrs(self) -> dict[str, Any]:
        return {
            "goce_dask_version": __version__,
            "command": self.command,
            "configuration": json.dumps(self.settings, sort_keys=True),
            "inputs": json.dumps(self.inputs, sort_keys=True),
        }

    def conflict(self, attrs: Mapping[str, Any]) -> str | None:
        """Why a group with these attributes is not an earlier state of this recipe's output."""
        if attrs.get("command") != self.command or not {"configuration", "inputs"} <= attrs.keys():
            return "by something else"
        if attrs.get("goce_dask_version") != __version__:
            return f"by version {attrs.get('goce_dask_version')}"
        ours = json.loads(self.attrs["configuration"])
        if changed := _differences(json.loads(attrs["configuration"]), ours):
            return f"with other settings ({', '.join(changed[:4])})"
        before = json.loads(attrs["inputs"])
        ids = {entry["id"] for entry in self.inputs.values()} - {None}
        grown = bool(before) and all(entry["id"] in ids for entry in before.values())
        return None if grown or self.same_input(attrs) else "from other input"

    def same_input(self, attrs: Mapping[str, Any]) -> bool:
        before = {group: entry["digest"] for group, entry in json.loads(attrs["inputs"]).items()}
        return before == {group: entry["digest"] for group, entry in self.inputs.items()}


@dataclass(frozen=True)
class Stamps:
    """For each hour of an output's epochs: where its rows lie, and a digest of all input within reach."""

    hours: list[int]
    digests: list[int]
    edges: np.ndarray
    """The output row at which each hour starts, and the end; negative before a selection."""

    @classmethod
    def of(
        cls, inputs: Mapping[str, Hours], epochs: str, overlap: float, first_row: int, context: Any
    ) -> "Stamps":
        reach = ceil(overlap * SECOND / HOUR)
        total = add_hours(inputs.values())
        known = np.array(list(total), np.int64)
        each = [
            _word((hour, context, [found.get(hour) for _, found in sorted(inputs.items())])) for hour in total
        ]
        sums = np.cumsum(np.array([0, *each], np.uint64))
        hours = np.array(list(inputs[epochs]), np.int64)
        digests = (
            sums[np.searchsorted(known, hours + reach, "right")] - sums[np.searchsorted(known, hours - reach)]
        )
        edges = np.cumsum([0, *(rows for rows, _ in inputs[epochs].values())]) - first_row
        return cls(hours.tolist(), digests.tolist(), edges)

    def runs(self, start: int, stop: int) -> tuple[Run, ...]:
        """What the output rows from start to stop must be made of."""
        first, end = (
            int(np.searchsorted(self.edges, start, "right")) - 1,
            int(np.searchsorted(self.edges, stop)),
        )
        edges = self.edges[first : end + 1].tolist()
        return tuple(
            (self.hours[first + i], self.digests[first + i], max(start - a, 0), min(stop, edges[i + 1]) - a)
            for i, a in enumerate(edges[:-1])
        )


def _hours(store: Store, group: str, stream: Stream) -> Hours:
    if index := store.fresh_index(group, stream.size):
        return index.hours()
    if not stream.size:
        return {}
    parts = map_windows(_digests, stream, overlap=0)
    return add_hours(current_runner().collect(parts, f"identify {group}"))


def _digests(window: Window) -> Hours:
    return hourly_digests(core_of(window))


def _hash(value: Any) -> bytes:
    return hashlib.blake2b(repr(value).encode(), digest_size=16).digest()


def _word(value: Any) -> int:
    return int.from_bytes(_hash(value)[:8])


def _differences(before: Any, after: Any, prefix: str = "") -> list[str]:
    """Keys whose values differ."""
    if not (isinstance(before, dict) and isinstance(after, dict)):
        return [] if before == after else [prefix.rstrip(".")]
    keys = sorted(before.keys() | after.keys())
    return [name for key in keys for name in _differences(before.get(key), after.get(key), f"{prefix}{key}.")]
