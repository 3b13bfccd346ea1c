"""The scenario of the thesis's section 4.2, solved by each method on two workers.

25 days at 240 km through EGM96 (from GOCE_DASK_TEST_DATA, else a Kaula field), a perturbed orbit and
attitude, the diagonal gradients with 6 mE/√Hz in band, and the potential with 1.2 m²/s².
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import earth_model, in_new_process, peak_memory
from goce_dask import commands, simulate
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import write
from goce_dask.recovery import validation

SETTINGS = {
    "recovery": {"regularisation": "low_orders"},
}


def fly(store: Path, degree: int, revolutions: int, days: int) -> None:
    tree = simulate.gradiometry(
        earth_model("egm96", degree), revolutions, days, orbit="realistic", attitude="realistic", noise=True
    )
    write(
        Store(store),
        {name: node.to_dataset() for name, node in tree.children.items()},
        Recipe("benchmark", {}),
    )


def solve(store: Path, degree: int, method: str) -> str:
    began, model = time.perf_counter(), store.with_name(f"{method}.gfc")
    solution = commands.recover(
        store, model, SETTINGS, max_degree=degree, method=method, report=False, workers=2
    )
    seconds, truth = time.perf_counter() - began, earth_model("egm96", degree)
    # The low orders are those of the polar gap, whose errors the regularisation sets.
    errors = validation.coefficients(solution.model, truth)[:, 2:, 16:]
    sigmas = validation.coefficients(solution.model, errors=True)[:, 2:, 16:]
    return (
        f"{method}: {seconds:.0f} s, {len(solution.history)} iterations, {peak_memory():.2f} GB; "
        "geoid within 83° "
        f"{100 * validation.geoid_rms(solution.model, truth):.2f} cm; error over sigma above order 15 "
        f"{np.sqrt(np.nanmean((errors / sigmas) ** 2)):.3f} RMS, in the geoid "
        f"{np.sqrt(np.nansum(errors**2) / np.nansum(sigmas**2)):.3f}; "
        f"variance factor {solution.variance_factor:.3f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["fft1d", "torus", "iterative"])
    parser.add_argument("--degree", type=int, default=200)
    parser.add_argument("--repeat", type=int, nargs=2, default=(403, 25), metavar=("REVOLUTIONS", "DAYS"))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "flight")
        in_new_process(fly, store, options.degree, *options.repeat)
        for method in options.methods:
            print(in_new_process(solve, store, options.degree, method), flush=True)


if __name__ == "__main__":
    main()
