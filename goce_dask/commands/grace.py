"""`goce-dask grace`."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

from goce_dask.chunked.runner import Execution, Runner
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import write
from goce_dask.chunked.store import open_group, open_store
from goce_dask.commands.guard import Guard
from goce_dask.commands.results import count_values
from goce_dask.errors import DataWarning
from goce_dask.grace import chain
from goce_dask.grace.memory import trimming
from goce_dask.locations import Location, several
from goce_dask.numerics.gpstime import TimeLike
from goce_dask.settings import ConfigLike, load_config


@dataclass(frozen=True)
class Processed:
    rows: dict[str, int]
    """Of each group that was written."""
    left_out: tuple[str, ...]
    """The modules that lack some of their input, and what they lack."""
    values: dict[str, int] = field(default_factory=dict)
    """Of each group, the rows that have values."""


def grace(
    stores: Location | Sequence[Location],
    to: Location,
    config: ConfigLike = None,
    *,
    modules: Collection[str] = (),
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **execution: Unpack[Execution],
) -> Processed:
    """Turn the stores' GRACE or GRACE-FO Level-1A into Level-1B, with all modules or those named.

    A stopped run continues. Results of other settings or other input need `overwrite`.
    """
    places, given, config = several(stores), config, load_config(config)
    sources, target = [Store(place, storage_options) for place in places], Store(to, storage_options)
    guard = Guard(places, None, [given, config], storage_options)
    guard.check_folder(to)
    tree = open_store(*places, storage_options=storage_options)
    steps = chain.plan(tree, modules)
    with Runner(**execution), trimming():
        guard.warn_stale()
        settings = config.model_dump(include={"grace", "earth"}) | {"modules": sorted(modules)}
        recipe = Recipe.of("grace", settings, sources, list(chain.groups_of(tree)), start=start, stop=stop)

        def keep(groups: chain.Groups) -> chain.Groups:
            filled = {name: series for name, series in groups.items() if series.sizes["time"]}
            guard.check_store(target, filled, overwrite=overwrite)
            write(target, filled, recipe, overwrite=overwrite)
            return groups | {name: open_group(target, name) for name in filled}

        made = chain.run(tree, steps, config, keep, start=start, stop=stop, chunk_size=chunk_size)
        values = {
            name: count_values(made[name], chain.measured(name, made[name]), name) for name in sorted(made)
        }
        for name, count in values.items():
            if not count and (made[name].sizes["time"] or name[2:] in chain.MEASURED):
                message = f"{target.name}: `{name}` has no values: {chain.why_empty(tree, name)}."
                warnings.warn(message, DataWarning, stacklevel=2)
    rows = {name: series.sizes["time"] for name, series in sorted(made.items())}
    return Processed(rows, tuple(str(step) for step in steps if step.lacks), values)
