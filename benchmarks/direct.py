"""Assembly of normal equations on two workers, against bare dsyrk on the same shapes and two threads."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from benchmarks.common import peak_memory, timed
from goce_dask.chunked.runner import Runner
from goce_dask.earth import kaula_field
from goce_dask.recovery import direct
from goce_dask.recovery.equations.triangles import add_product
from goce_dask.recovery.observations import Observations
from goce_dask.recovery.solution import Problem
from goce_dask.recovery.unknowns import Unknowns
from goce_dask.settings.recovery import Recovery

WORKERS, ARCS_EACH, ARC = 2, 4, 4320  # a day for each worker, in arcs of six hours at 5 s


def gradients() -> xr.Dataset:
    """A polar orbit with any attitude and any values; neither changes the cost."""
    rng, seconds = np.random.default_rng(0), 5 * np.arange(WORKERS * ARCS_EACH * ARC)
    plane, q = np.cos(seconds * 1.17e-3) * np.exp(-7.292e-5j * seconds), rng.normal(size=(len(seconds), 4))
    position = 6.63e6 * np.column_stack([plane.real, plane.imag, np.sin(seconds * 1.17e-3)])
    variables = {
        "position": (("time", "axis"), position),
        "velocity": (("time", "axis"), np.gradient(position, 5, axis=0)),
        "earth_attitude": (("time", "q"), q / np.linalg.norm(q, axis=1, keepdims=True)),
        "residual": (("time", "component"), 1e-11 * rng.normal(size=(len(seconds), 6))),
    }
    return xr.Dataset(variables, {"time": np.datetime64("2010-01-01", "ns") + seconds.astype("m8[s]")})


def dsyrk_rate(size: int) -> float:
    """In operations a second, with one arc on each thread and all memory touched beforehand."""
    factor = np.random.default_rng(0).random((size, ARC))
    squares = [np.ones((size, size)) for _ in range(WORKERS)]
    with threadpool_limits(1), ThreadPoolExecutor(WORKERS) as pool:
        timing = timed(lambda: list(pool.map(add_product, squares, [factor] * WORKERS)))
    return WORKERS * ARC * size**2 / timing.wall


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=100)
    degree, reference = parser.parse_args().degree, kaula_field(0)
    settings = Recovery.model_validate({"noise": "white", "gradients": {"components": ("zz",)}})
    unknowns, series = Unknowns(2, degree, reference.gm, reference.radius), gradients()
    problem = Problem((Observations.of(series, settings),), unknowns, reference, settings)
    with Runner(WORKERS, "threads"):
        direct.normals(replace(problem, unknowns=replace(unknowns, max_degree=4)))
        timing = timed(lambda: direct.normals(problem))
    memory, rate = peak_memory(), series.sizes["time"] * len(unknowns) ** 2 / timing.wall
    bare = dsyrk_rate(len(unknowns))
    print(
        f"degree {degree}: assembly {timing}, {rate / 1e9:.1f} GFLOP/s in {memory:.1f} GB; "
        f"dsyrk {bare / 1e9:.1f} GFLOP/s; ratio {rate / bare:.0%}"
    )


if __name__ == "__main__":
    main()
