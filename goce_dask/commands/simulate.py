"""`goce-dask simulate`."""

import json
from collections.abc import Mapping
from typing import Any, Unpack, cast

from goce_dask import simulate
from goce_dask.chunked.runner import Execution, Runner
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import Written, write
from goce_dask.commands.guard import Guard
from goce_dask.commands.inputs import chosen_model
from goce_dask.commands.results import retire_report
from goce_dask.earth import GravityModel
from goce_dask.errors import UsageError
from goce_dask.formats.gravity.gfc import write_gravity_model
from goce_dask.locations import Location
from goce_dask.numerics.gpstime import TimeLike
from goce_dask.settings import load_config, save_config
from goce_dask.simulate.champ import mission
from goce_dask.simulate.field import KAULA_DEGREE, ModelChoice, model_of


def simulate_goce(
    to: Location,
    days: float = 1.0,
    seed: int = 0,
    *,
    start: TimeLike = "2010-03-01T00:00:00",
    calibration: Location | None = None,
    model: GravityModel | Location = "kaula",
    max_degree: int | None = None,
    tides: bool = True,
    field: Location | None = None,
    flight: Mapping[str, Any] | None = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **execution: Unpack[Execution],
) -> Written:
    """Write a simulated GOCE flight with its truth to a store, and its true calibration to a TOML file.

    `model` is a GravityModel, its file, "kaula" or "j2"; the field that was used is written to `field`.
    `flight` holds further keyword arguments of `goce_dask.simulate.goce`.
    """
    guard = _guard(model, calibration, field)
    used = _field(model, seed, KAULA_DEGREE, max_degree, field)
    tree = simulate.goce(
        days, seed, start=start, chunk_size=chunk_size, model=used, tides=tides, **(flight or {})
    )
    settings = {"days": days, "seed": seed, "field": tree["truth"].attrs["field"], **(flight or {})}
    recipe = Recipe.of("simulate goce", settings, [], [], start=start)
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    guard.check_store(Store(to, storage_options), groups, overwrite=overwrite)
    with Runner(**execution):
        written = write(Store(to, storage_options), groups, recipe, overwrite=overwrite)
    if calibration is not None:
        true = load_config(json.loads(tree["truth"].attrs["calibration"]))
        save_config(
            true,
            calibration,
            f"The true calibration of the simulated flight with seed {seed}.",
            overwrite=overwrite,
        )
    if field is not None:
        write_gravity_model(used, field, overwrite=overwrite)
        retire_report(field, overwrite=overwrite)
    return written


def simulate_champ(
    to: Location,
    days: float = 1.0,
    seed: int = 0,
    *,
    start: TimeLike = "2003-03-01T00:00:00",
    model: GravityModel | Location = "kaula",
    max_degree: int | None = None,
    tides: bool = True,
    field: Location | None = None,
    flight: Mapping[str, Any] | None = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **execution: Unpack[Execution],
) -> Written:
    """Write a simulated CHAMP flight to a store: its true and kinematic orbits, and its accelerometer.

    `model` and `field` are as for `simulate_goce`. `flight` holds further keyword arguments of
    `goce_dask.simulate.champ`.
    """
    guard = _guard(model, field)
    used, more = _field(model, seed, mission.KAULA_DEGREE, max_degree, field), flight or {}
    tree = simulate.champ(days, seed, start=start, chunk_size=chunk_size, model=used, tides=tides, **more)
    settings = {"days": days, "seed": seed, "field": tree["orbit"].attrs["field"], **more}
    recipe = Recipe.of("simulate champ", settings, [], [], start=start)
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    guard.check_store(Store(to, storage_options), groups, overwrite=overwrite)
    with Runner(**execution):
        written = write(Store(to, storage_options), groups, recipe, overwrite=overwrite)
    if field is not None:
        write_gravity_model(used, field, overwrite=overwrite)
        retire_report(field, overwrite=overwrite)
    return written


def simulate_grace(
    to: Location,
    days: float = 1.0,
    seed: int = 0,
    *,
    follow_on: bool = False,
    noise: bool = True,
    faults: bool = True,
    start: TimeLike = "2008-03-01T00:00:00",
    chunk_size: int | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **execution: Unpack[Execution],
) -> Written:
    """Write a simulated GRACE or GRACE-FO pair with its truth to a store; see `goce_dask.simulate.grace`."""
    switches = {"follow_on": follow_on, "noise": noise, "faults": faults}
    tree = simulate.grace(days, seed, start=start, chunk_size=chunk_size, **switches)
    recipe = Recipe.of("simulate grace", {"days": days, "seed": seed, **switches}, [], [], start=start)
    groups = {node.relative_to(tree): node.to_dataset() for node in tree.leaves}
    Guard([]).check_store(Store(to, storage_options), groups, overwrite=overwrite)
    with Runner(**execution):
        return write(Store(to, storage_options), groups, recipe, overwrite=overwrite)


def _guard(model: GravityModel | Location, *outputs: Location | None) -> Guard:
    guard = Guard([], files=[] if model in ("kaula", "j2") else [model])
    guard.check_files(*outputs)
    return guard


def _field(
    model: GravityModel | Location,
    seed: int,
    kaula_degree: int,
    max_degree: int | None,
    field: Location | None,
) -> GravityModel:
    if model in ("kaula", "j2"):
        model = model_of(cast(ModelChoice, model), seed, kaula_degree)
    used = chosen_model(model, max_degree)
    if field is not None and used.variation is not None:
        raise UsageError(f"{used!r} varies with time, and only a static field can be written. Omit --field.")
    return used
