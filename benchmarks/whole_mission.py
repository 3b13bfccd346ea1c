"""A whole simulated GOCE mission, solved strictly to degree 300 on two threads.

The orbit sinks from 255 to 224 km. xx, yy, zz and xz have coloured noise that doubles in the middle third,
and one epoch in 500 is wrong by 1 E. The potential is observed too. The truth is EGM2008 from
GOCE_DASK_TEST_DATA, else a Kaula field.
"""

import argparse
import os
import tempfile
import time
from math import gcd
from pathlib import Path

import numpy as np

from benchmarks.common import in_new_process, peak_memory, timed
from goce_dask import GravityModel, commands, earth, open_store, read_gravity_model, simulate
from goce_dask.chunked.runner import Runner
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import write
from goce_dask.recovery import driver, iterative, validation

SETTINGS = {"recovery": {"gradients": {"components": ["xx", "yy", "zz", "xz"]}}}
WORKERS, REVOLUTIONS_A_DAY, EXACT_DAYS = 2, 16.1221, 2


def truth(degree: int) -> GravityModel:
    if data := os.environ.get("GOCE_DASK_TEST_DATA"):
        return read_gravity_model(f"{data}/data/gravity/EGM2008_360.gfc.gz").truncate(degree)
    return earth.kaula_field(degree)


def fly(store: Path, degree: int, days: int) -> None:
    revolutions = next(n for n in range(round(REVOLUTIONS_A_DAY * days), 10**6) if gcd(n, days) == 1)
    rough = {
        "sinking": 31e3,
        "noise_change": 2.0,
        "outliers": 1 / 500,
        "start": "2009-11-01",
        "chunk_size": 131_072,
    }
    tree = simulate.gradiometry(
        truth(degree), revolutions, days, orbit="realistic", attitude="realistic", noise=True, **rough
    )
    with Runner(WORKERS):
        write(
            Store(store),
            {name: node.to_dataset() for name, node in tree.children.items()},
            Recipe("benchmark", {}),
        )


def exact_pass(store: Path, degree: int) -> float:
    """Seconds for each day of data."""
    config = SETTINGS | {
        "earth": {"synthesis": "exact"},
        "recovery": SETTINGS["recovery"] | {"regularisation": "none"},
    }
    with Runner(WORKERS):
        problem = driver.make_problem(open_store(store), degree, config, stop=f"2009-11-0{1 + EXACT_DAYS}")
        vector = np.full(len(problem.unknowns), 1e-10)
        return timed(lambda: iterative.normal_product(problem, vector, "exact")).wall / EXACT_DAYS


def solve(store: Path, degree: int) -> tuple[str, float]:
    seconds: dict[str, list[float]] = {"normal_product": [], "_misfit": []}
    for name, found in seconds.items():

        def clocked(
            *arguments: object, function: object = getattr(iterative, name), found: list = found
        ) -> object:
            began, result = time.perf_counter(), function(*arguments)
            found.append(time.perf_counter() - began)
            print(f"{function.__name__} {found[-1]:.1f} s, {peak_memory():.2f} GB", flush=True)
            return result

        setattr(iterative, name, clocked)
    began = time.perf_counter()
    solution = commands.recover(
        store,
        store.with_name("field.gfc"),
        SETTINGS,
        max_degree=degree,
        report=False,
        overwrite=True,
        workers=WORKERS,
    )
    took, true, model = time.perf_counter() - began, truth(degree), solution.model
    gap = int(np.ceil(np.radians(6.6) * degree)) + 1  # the orders that the polar gap spoils
    with np.errstate(invalid="ignore"):  # orders above their degree
        ratios = validation.coefficients(model, true) / validation.coefficients(model, errors=True)
    ratios = ratios[:, 2:, gap:]
    geoid = ", ".join(
        f"{100 * validation.geoid_rms(model.truncate(n), true.truncate(n)):.2f} cm to degree {n}"
        for n in sorted({min(200, degree), degree})
    )
    bands = " ".join(
        f"{np.sqrt(np.nanmean(part**2)):.2f}" for part in np.array_split(ratios[:, gap:], 4, axis=1)
    )
    text = (
        f"{took:.0f} s and {peak_memory():.2f} GB; {len(seconds['normal_product'])} passes of conjugate "
        f"gradients and "
        f"{len(seconds['_misfit'])} of residuals; {solution.outliers:,} outliers; variance factor "
        f"{solution.variance_factor:.3f}\n"
        f"geoid error within 83°: {geoid}\ntrue over formal error from order {gap}: "
        f"{np.sqrt(np.nanmean(ratios**2)):.3f}; by quarter of the degrees {bands}"
    )
    return text, float(np.median(seconds["normal_product"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=1270)
    parser.add_argument("--degree", type=int, default=300)
    parser.add_argument("--folder", help="keeps the flight, and lets a stopped run continue")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(given.folder or scratch, "flight")
        print(
            f"simulated in {timed(lambda: in_new_process(fly, store, given.degree, given.days)).wall:.0f} s",
            flush=True,
        )
        text, one_pass = in_new_process(solve, store, given.degree)
        exact = in_new_process(exact_pass, store, given.degree) * given.days
    print(
        f"{text}\na pass takes {one_pass:.1f} s: {exact / one_pass:.1f} times as fast as the exact "
        f"path, timed on {EXACT_DAYS} days"
    )


if __name__ == "__main__":
    main()
