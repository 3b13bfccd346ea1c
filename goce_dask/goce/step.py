"""A step states once what it needs, what it gives and how far it looks. Chain and stages both run steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from goce_dask.chunked.blocks import Block, take
from goce_dask.chunked.segments import relative, widened
from goce_dask.settings import Config

Reach = Callable[[Config, float], int]
"""Epochs to either side that one result depends on, from the settings and the seconds between epochs."""


@dataclass(frozen=True)
class Step:
    """`kernel(rows, wanted, config, interval)` works on evenly sampled epochs of one segment.

    `rows` holds `time` and what the step `needs`, as far as its `reach` around the `wanted` epochs. The
    kernel returns what it `gives` at the wanted epochs, and any `flags` to add. It may overwrite a
    variable that it both needs and gives.
    """

    kernel: Callable[[Block, slice, Config, float], Block]
    needs: tuple[str, ...]
    gives: tuple[str, ...]
    reach: Reach | None = None


def reach_of(steps: Sequence[Step], config: Config, interval: float) -> int:
    return sum(step.reach(config, interval) for step in steps if step.reach)


def run(steps: Sequence[Step], rows: Block, wanted: slice, config: Config, interval: float) -> Block:
    """The `wanted` epochs of `rows` after all steps. Each step computes no more than the later ones need."""
    size, left = len(rows["time"]), reach_of(steps, config, interval)
    held = widened(wanted, left, size)
    rows = take(rows, held)
    for step in steps:
        left -= reach_of([step], config, interval)
        part, held = relative(widened(wanted, left, size), held), widened(wanted, left, size)
        result = step.kernel({name: rows[name] for name in ("time", *step.needs)}, part, config, interval)
        rows = take(rows, part) | {name: result[name] for name in step.gives}
        if "flags" in result:
            rows["flags"] = rows["flags"] | result["flags"]
    return rows
