"""`goce-dask position`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from goce_dask.chunked.overlap import Window, core_of, map_windows
from goce_dask.chunked.runner import Execution, Runner, current_runner
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import check_replaceable, write
from goce_dask.chunked.store import open_group, open_store
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import schema
from goce_dask.commands.guard import Guard
from goce_dask.commands.inputs import Reference
from goce_dask.errors import DataError
from goce_dask.gnss import PositionFlag, positioning
from goce_dask.locations import Location, several
from goce_dask.numerics.gpstime import TimeLike
from goce_dask.settings import ConfigLike, load_config


@dataclass(frozen=True)
class Positioned:
    epochs: int
    solved: int
    flags: dict[str, int]
    """The number of epochs with each flag."""
    difference: tuple[float, ...]
    """RMS against the reference, along-track, cross-track and radial, in m; empty without a reference."""


def position(
    stores: Location | Sequence[Location],
    to: Location,
    config: ConfigLike = None,
    *,
    reference: Location | None = None,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    chunk_size: int | None = None,
    observations: bool = False,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **execution: Unpack[Execution],
) -> Positioned:
    """Position the receiver from the stores' pseudoranges, and write `orbit` and `time_correlation` of `to`.

    `reference` is a store whose `orbit` the result is compared with. A stopped run continues.
    `observations` keeps the edited observations, the GPS satellites and the residuals in `orbit`, from where
    the export as `sst-nom` writes them.
    """
    given = config
    places, config, target = several(stores), load_config(config), Store(to, storage_options)
    guard = Guard(places, positioning.SOURCES, [given, config], storage_options, reference)
    guard.check_store(target, ["orbit", "time_correlation"], overwrite=overwrite)
    tree = open_store(*places, groups=positioning.SOURCES, storage_options=storage_options)
    size = positioning.CHUNK_SIZE if chunk_size is None else chunk_size
    with Runner(**execution):
        known = Reference(reference, storage_options)
        guard.warn_stale()
        series = positioning.position(
            tree, config, start=start, stop=stop, chunk_size=size, observations=observations
        )
        series = known.compared(series, config, size)
        settings = config.model_dump(include=positioning.SECTIONS | {"orbit_interpolation"}) | known.settings
        settings |= {"observations": True} if observations else {}
        sources = [Store(place, storage_options) for place in places]
        recipe = Recipe.of("position", settings, sources, positioning.SOURCES, start=start, stop=stop)
        check_replaceable(target, ["orbit", "time_correlation"], recipe, overwrite=overwrite)
        write(target, {"orbit": series}, recipe, overwrite=overwrite)
        orbit = open_group(target, "orbit")
        write(target, {"time_correlation": positioning.time_correlation(orbit)}, recipe, overwrite=overwrite)
        counted = map_windows(_count, Stream(orbit, schema("flags"), "`orbit`"), overlap=0)
        counts = np.sum(list(current_runner().collect(counted, "flags")), axis=0).tolist()
        rms = known.rms(target)
    flags = {str(flag.name).lower(): count for flag, count in zip(PositionFlag, counts, strict=True)}
    epochs = orbit.sizes["time"]
    if flags["not_processed"] == epochs:
        raise DataError(
            f"None of the {epochs} epochs could be solved; {flags['too_few_satellites']} have too few "
            "satellites with a range, an orbit and a clock. Compare the groups' time spans with "
            f"`goce-dask info`. The flags are in {target.name}."
        )
    return Positioned(epochs, epochs - flags["not_processed"], flags, rms)


def _count(window: Window) -> list[int]:
    flags = core_of(window)["flags"]
    return [int(np.count_nonzero(flags & flag.value)) for flag in PositionFlag]
