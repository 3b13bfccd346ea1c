"""`goce-dask orbit`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from goce_dask.chunked.runner import Execution, Runner
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import check_replaceable, write
from goce_dask.chunked.store import open_group, open_store
from goce_dask.commands.guard import Guard
from goce_dask.commands.inputs import Reference, chosen_model
from goce_dask.commands.results import count_values
from goce_dask.earth import GravityModel
from goce_dask.earth.fingerprints import fingerprint
from goce_dask.errors import DataError
from goce_dask.locations import Location, several
from goce_dask.numerics.gpstime import TimeLike
from goce_dask.orbit import determination
from goce_dask.orbit.level1b import SOURCES
from goce_dask.settings import ConfigLike, load_config

_SECTIONS = {"orbit_determination", "orbit_interpolation", "earth"}


@dataclass(frozen=True)
class Determined:
    epochs: int
    arcs: int
    problems: tuple[str, ...]
    """For each arc that has not converged, its start and the reason."""
    difference: tuple[float, ...]
    """RMS against the reference, along-track, cross-track and radial, in m; empty without a reference."""
    solved: int = 0
    """The epochs that have a position."""


def orbit(
    stores: Location | Sequence[Location],
    model: GravityModel | Location,
    to: Location,
    config: ConfigLike = None,
    *,
    reference: Location | None = None,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **execution: Unpack[Execution],
) -> Determined:
    """Determine the orbit from the stores' gradients, and write it as `orbit` and `orbit_arcs` of `to`.

    `reference` is a store whose `orbit` the result is compared with.
    """
    given = config
    places, config, field = several(stores), load_config(config), chosen_model(model, None)
    groups, target = (*SOURCES, "orbit"), Store(to, storage_options)
    guard = Guard(places, groups, [model, given, config], storage_options, reference)
    guard.check_store(target, ["orbit", "orbit_arcs"], overwrite=overwrite)
    tree = open_store(*places, groups=groups, storage_options=storage_options)
    with Runner(**execution):
        known = Reference(reference, storage_options)
        guard.warn_stale()
        settings = config.model_dump(include=_SECTIONS) | {"model": fingerprint(field), **known.settings}
        sources = [Store(place, storage_options) for place in places]
        recipe = Recipe.of("orbit", settings, sources, groups, start=start, stop=stop)
        check_replaceable(target, ["orbit", "orbit_arcs"], recipe, overwrite=overwrite)
        found = determination.determine_orbit(tree, field, config, start=start, stop=stop)
        if len(found.problems) == found.arcs.sizes["time"]:
            raise DataError(
                f"No arc has converged, so nothing was written. {found.problems[0]}. Check the first "
                "state, its sigmas and the model."
            )
        series = known.compared(found.orbit, config)
        write(target, {"orbit": series, "orbit_arcs": found.arcs}, recipe, overwrite=overwrite)
        rms = known.rms(target)
        solved = count_values(open_group(target, "orbit"), ["position"], "orbit")
    return Determined(series.sizes["time"], found.arcs.sizes["time"], found.problems, rms, solved)
