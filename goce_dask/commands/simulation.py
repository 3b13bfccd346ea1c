"""`goce-dask simulate`."""

import json
from collections.abc import Mapping
from typing import Any, Unpack

from goce_dask import simulate
from goce_dask.chunked.layout import Store
from goce_dask.chunked.recipe import Recipe
from goce_dask.chunked.runner import Execution, Runner
from goce_dask.chunked.writer import Written, write
from goce_dask.locations import Location
from goce_dask.numerics.gpstime import TimeLike
from goce_dask.settings import load_config, save_config


def simulate_goce(
    to: Location,
    days: float = 1.0,
    seed: int = 0,
    *,
    start: TimeLike = "2010-03-01T00:00:00",
    calibration: Location | None = None,
    flight: Mapping[str, Any] | None = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **execution: Unpack[Execution],
) -> Written:
    """Write a simulated GOCE flight with its truth to a store, and its true calibration to a TOML file.

    `flight` holds further keyword arguments of `goce_dask.simulate.goce`.
    """
    tree = simulate.goce(days, seed, start=start, chunk_size=chunk_size, **(flight or {}))
    recipe = Recipe.of("simulate goce", {"days": days, "seed": seed, **(flight or {})}, [], [], start=start)
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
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
    return written
