"""The case of Sun et al. 2016: 12 h at 30 s, started 10 km and 10 m/s off on each axis, on one core.

The truth is GGM05C to degree 180 with tides (from GOCE_DASK_TEST_DATA, else a Kaula field). The filters
have the paper's degrees, 70 for the motion and 120 for the gradients, unless --dynamics says otherwise.
"""

import argparse
import time
import warnings

import numpy as np
import xarray as xr

from benchmarks.common import earth_model
from goce_dask import earth, simulate
from goce_dask.chunked.runner import Runner
from goce_dask.orbit import compare_orbits, determine_orbit
from goce_dask.simulate.goce.drifting import BIASES, SIGMAS

CASES = {
    "white": (False, {}),
    "periodic": (True, {}),
    "periodic-estimated": (True, {"periodic_errors": True}),
    "hybrid": (False, {"estimators": ["hybrid"]}),
    "iterated": (False, {"estimators": ["iterated"]}),
    "unscented": (False, {"estimators": ["unscented"]}),
}


def first_guess(truth: xr.Dataset, seed: int) -> dict:
    """Seed 0 has the paper's errors; the others have random signs."""
    signs = np.random.default_rng([seed, 1]).choice([-1, 1], (4, 3)) if seed else np.ones((4, 3))
    epoch = truth["time"].values[0]
    position, velocity = earth.state_to_celestial(
        epoch, truth["position"].values[0], truth["velocity"].values[0]
    )
    position, velocity = earth.state_to_terrestrial(
        epoch, position + 1e4 * signs[0], velocity + 10 * signs[1]
    )
    initial = {"time": str(epoch), "position": position, "velocity": velocity}
    return {"initial": initial, "bias": BIASES + 10e-9 * signs[2:].ravel()}


def cross_track_bound(model: earth.GravityModel, truth: xr.Dataset) -> float:
    """The median RMS of the best unbiased estimate, which yz alone fixes: it changes by 3 GM / r⁴ a metre.

    The two amplitudes of the error are normal, so its RMS follows Rayleigh's distribution.
    """
    slope = 3 * model.gm / np.linalg.norm(truth["position"], axis=1).mean() ** 4
    return float(SIGMAS[5] / slope * np.sqrt(2 / truth.sizes["time"]) * np.sqrt(np.log(2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--dynamics", type=int, default=70)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    model = earth_model("GGM05C", 180)
    truth = simulate.free_flight(model)
    print(f"The noise of yz bounds the median cross-track RMS at {cross_track_bound(model, truth):.1f} m")
    for case in options.cases:
        periodic, settings = CASES[case]
        errors, seconds, steps = [], [], []
        for seed in range(options.seeds):
            l1b = simulate.drifting_gradients(model, truth, seed, periodic_errors=periodic)
            chosen = settings | first_guess(truth, seed) | {"dynamics_degree": options.dynamics}
            began = time.perf_counter()
            with Runner(workers=1):
                found = determine_orbit({"l1b": l1b}, model, {"orbit_determination": chosen})
                difference = compare_orbits(found.orbit, truth)["difference"].compute(scheduler="sync").values
            seconds.append(time.perf_counter() - began)
            steps.append(int(found.arcs["iteration_change"].count()))
            errors += [] if found.problems else [np.sqrt(np.nanmean(difference**2, axis=0))]
        along, cross, radial = np.median(errors, axis=0) if errors else [np.nan] * 3
        print(
            f"{case}: {len(errors)} of {options.seeds} converged; median RMS radial {radial:.1f}, "
            f"along-track {along:.0f}, cross-track {cross:.1f} m; "
            f"{np.median(steps):.0f} iterations, {np.median(seconds):.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
