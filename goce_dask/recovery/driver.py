"""From a tree of time series to a gravity field."""

from collections.abc import Callable
from functools import partial
from typing import Any

import psutil
import xarray as xr

from goce_dask.chunked.blocks import Block, join, to_dataset
from goce_dask.chunked.overlap import Window, core_of, map_series, map_windows
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.store import Tree, group_of, name_of
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import schema
from goce_dask.earth import GRS80, GravityModel, Tides
from goce_dask.errors import DataError, UsageError
from goce_dask.numerics.gpstime import TimeLike
from goce_dask.orbit.level1b import SOURCES
from goce_dask.recovery import direct, iterative, semi_analytical
from goce_dask.recovery.energy import potential_observations
from goce_dask.recovery.gradients import gradient_observations
from goce_dask.recovery.observations import Observations
from goce_dask.recovery.solution import Problem, Solution
from goce_dask.recovery.unknowns import Unknowns
from goce_dask.settings import Config, ConfigLike, load_config

METHODS = ("direct", "iterative", "fft1d", "torus")

Keep = Callable[[dict[str, xr.Dataset]], dict[str, xr.Dataset]]

_MEMORY_SHARE = 0.25


def recover(
    tree: Tree,
    max_degree: int,
    config: ConfigLike = None,
    *,
    method: str = "iterative",
    reference: GravityModel | None = None,
    tides: Tides | None = None,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    chunk_size: int | None = None,
) -> Solution:
    """A gravity model with formal errors, from gradients, the energy balance, or both. Computes at once.

    `reference` is taken off the observations and added to the result; by default it is the normal field.
    `method` is "direct", "iterative", "fft1d" or "torus". The observations are held in memory.
    """
    solve = solver(method)
    options: dict[str, Any] = {"tides": tides, "start": start, "stop": stop, "chunk_size": chunk_size}
    return solve(make_problem(tree, max_degree, config, reference=reference, **options))


def solver(method: str) -> Callable[[Problem], Solution]:
    if method not in METHODS:
        raise UsageError(f"{method!r} is not a method. Choose from {', '.join(METHODS)}.")
    strict: dict[str, Callable[[Problem], Solution]] = {"direct": direct.solve, "iterative": iterative.solve}
    return strict.get(method) or partial(semi_analytical.solve, method=method)


def normal_field(max_degree: int) -> GravityModel:
    """The zonal terms of GRS80, with the GM and radius that current models use."""
    field = GRS80.model.truncate(max_degree)
    return GravityModel(field.c, field.s, name="normal field", tide_system="tide_free")


def make_problem(
    tree: Tree,
    max_degree: int,
    config: ConfigLike = None,
    *,
    reference: GravityModel | None = None,
    tides: Tides | None = None,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    chunk_size: int | None = None,
    keep: Keep | None = None,
) -> Problem:
    """Prepare the observations once, for solvers that pass over them many times.

    `keep` takes the lazy series by name and gives them back computed; by default into memory.
    """
    config = load_config(config)
    reference = reference or normal_field(max(max_degree, 0))
    unknowns = Unknowns(config.recovery.min_degree, max_degree, reference.gm, reference.radius)
    span: dict[str, Any] = {"start": start, "stop": stop, "chunk_size": chunk_size}
    lazy = {}
    for kind in _kinds(tree, config):
        if kind == "gradients":
            lazy[kind] = gradient_observations(tree, reference, max_degree, config, tides=tides, **span)
        elif (given := group_of(tree, "potential")) is not None:
            lazy[kind] = _disturbing_potential(given, reference, span)
        else:
            lazy[kind] = potential_observations(tree, reference, config, tides=tides, **span)
    ready = (keep or _in_memory)(lazy).values()
    observations = tuple(Observations.of(series, config.recovery, chunk_size) for series in ready)
    return Problem(observations, unknowns, reference, config.recovery)


def _kinds(tree: Tree, config: Config) -> tuple[str, ...]:
    """The settings' choice. Else gradients where there are any, and the potential where it is meant."""

    def has(*names: str) -> bool:
        return any(group_of(tree, name) is not None for name in names)

    if not has("orbit", "orbit_kinematic", "potential"):
        raise DataError(f"{name_of(tree)} has no orbit. Ingest one, or add the store that holds it.")
    if config.recovery.observations:
        return tuple(dict.fromkeys(config.recovery.observations))
    potential = has("potential", "accelerometer", "orbit_kinematic") or not has(*SOURCES)
    return ("gradients",) * has(*SOURCES) + ("potential",) * potential


def _disturbing_potential(series: xr.Dataset, reference: GravityModel, span: dict[str, Any]) -> xr.Dataset:
    stream = Stream(series, schema("potential", "position", "velocity"), "`potential`")
    output = schema("disturbing_potential", "position", "velocity")
    return map_series(partial(_less_reference, reference), stream, overlap=0, output=output, **span)


def _less_reference(reference: GravityModel, window: Window) -> Block:
    rows = core_of(window)
    return {**rows, "disturbing_potential": rows["potential"] - reference.potential(rows["position"])}


def _in_memory(lazy: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    needed, free = sum(series.nbytes for series in lazy.values()), psutil.virtual_memory().available
    if needed > _MEMORY_SHARE * free:
        raise UsageError(
            f"The observations take {needed / 1e9:.1f} GB, too much for the {free / 1e9:.1f} GB "
            "that are free. Keep them in a store with `goce-dask recover --work STORE`."
        )
    held = {}
    for name, series in lazy.items():
        stream = Stream(series, None, f"the {name}")
        parts = map_windows(core_of, stream, overlap=0, chunk_size=max(series.chunksizes["time"]))
        held[name] = to_dataset(join(current_runner().collect(parts, f"prepare {name}")), stream.variables)
    return held
