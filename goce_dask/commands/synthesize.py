"""`goce-dask synthesize`."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from goce_dask.analysis import residuals
from goce_dask.chunked.runner import Execution, Runner
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import Written, write
from goce_dask.chunked.store import name_of, open_group, open_store
from goce_dask.commands.guard import Guard
from goce_dask.commands.inputs import chosen_model
from goce_dask.earth import GravityModel
from goce_dask.errors import DataError, DataWarning
from goce_dask.formats.gravity.tides import read_tides
from goce_dask.locations import Location, several
from goce_dask.numerics.gpstime import TimeLike
from goce_dask.orbit.interpolation import overlap
from goce_dask.orbit.level1b import SOURCES
from goce_dask.report.context import Context
from goce_dask.report.topics.gravity import measure_residuals
from goce_dask.settings import ConfigLike, load_config


@dataclass(frozen=True)
class Synthesized:
    chunks: Written
    max_degree: int
    epochs: int
    compared: int
    """The usable epochs that have a residual."""
    residual: tuple[float, ...]
    """Of each component in 5-100 mHz, in 1/s² per √Hz; NaN if there is too little data."""


def synthesize(
    stores: Location | Sequence[Location],
    model: GravityModel | Location,
    to: Location,
    config: ConfigLike = None,
    *,
    max_degree: int | None = None,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **execution: Unpack[Execution],
) -> Synthesized:
    """Write a model's gradients along the stores' orbit, and the residuals, as the group `model` of `to`.

    A stopped run continues. Results of another model, other settings or other input need `overwrite`.
    """
    places, given = several(stores), config
    config, field = load_config(config), chosen_model(model, max_degree)
    tides = read_tides(config, field.tide_system)
    sources, target = [Store(place, storage_options) for place in places], Store(to, storage_options)
    guard = Guard(places, (*SOURCES, "orbit"), [model, given, config], storage_options)
    guard.check_store(target, ["model"], overwrite=overwrite)
    tree = open_store(*places, groups=(*SOURCES, "orbit"), storage_options=storage_options)
    with Runner(**execution):
        guard.warn_stale()
        series = residuals.synthesize(
            tree, field, config, tides=tides, start=start, stop=stop, chunk_size=chunk_size
        )
        epochs = series.attrs["source_group"]
        recipe = Recipe.of(
            "synthesize",
            json.loads(series.attrs["configuration"]),
            sources,
            [epochs, "orbit"],
            outputs={"model": (epochs, overlap(config.orbit_interpolation))},
            start=start,
            stop=stop,
        )
        written = write(target, {"model": series}, recipe, overwrite=overwrite)
        with target.faults():
            stored = open_group(target, "model")
            found = measure_residuals(stored, Context(tree))
            if not found.epochs["residual"] and stored["gravity_gradient"].isnull().all():
                raise DataError(
                    f"{name_of(tree)}: no epoch of `{epochs}` has both an orbit and an attitude. "
                    "Compare the groups' time spans with `goce-dask info`."
                )
    if not found.epochs["residual"]:
        message = f"{target.name} has no residual: no usable epoch of `{epochs}` has gradients and an orbit."
        warnings.warn(message, DataWarning, stacklevel=2)
    levels = () if found.spectrum is None else tuple(found.spectrum.in_band().tolist())
    return Synthesized(written, field.max_degree, series.sizes["time"], found.epochs["residual"], levels)
