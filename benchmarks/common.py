"""Timing, and simulated input, for all benchmarks."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from goce_dask import Config, GravityModel, earth, read_gravity_model, simulate
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import write
from goce_dask.goce.resampling import TEMPERATURES, TRACKERS

INPUT_GROUPS = ("egg", *TRACKERS, *TEMPERATURES)


@dataclass(frozen=True, order=True)
class Timing:
    wall: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.wall:.2f} s ({self.cpu:.2f} s of CPU)"


def timed(action: Callable[[], object]) -> Timing:
    wall, cpu = time.perf_counter(), time.process_time()
    action()
    return Timing(time.perf_counter() - wall, time.process_time() - cpu)


def side_by_side(*actions: Callable[[], object], repeats: int = 3) -> list[Timing]:
    """The median time of each action. They take turns, so that all meet the same machine."""
    rounds = [[timed(action) for action in actions] for _ in range(repeats)]
    return [sorted(times)[repeats // 2] for times in zip(*rounds, strict=True)]


def simulated_input(path: Path, days: float) -> Config:
    """Write what `ingest` would give for a flight, and return the settings with both calibrations."""
    tree = simulate.goce(days, model="j2", tides=False)
    groups = {name: tree[name].to_dataset() for name in INPUT_GROUPS}
    write(Store(path), groups, Recipe("benchmark", {"days": days}))
    return simulate.goce_calibration(days)


def earth_model(name: str, degree: int) -> GravityModel:
    """A real model from GOCE_DASK_TEST_DATA, else a Kaula field."""
    if data := os.environ.get("GOCE_DASK_TEST_DATA"):
        return read_gravity_model(f"{data}/data/gravity/{name}.gfc").truncate(degree)
    return earth.kaula_field(degree)


def peak_memory() -> float:
    """The most resident memory that this process has held, in GB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1e-9 if sys.platform == "darwin" else 1.024e-6
    )


def in_new_process(function: Callable[..., Any], *arguments: object) -> Any:
    """Call a module-level function where no earlier work counts towards the peak memory."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()
