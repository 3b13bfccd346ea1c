"""Accuracy on real files: a field from Swarm A's orbits, and ESA's GOCE grid against our synthesis.

GOCE_DASK_TEST_DATA=FOLDER python -m benchmarks.real_data [swarm] [goce] [--config FILE]
"""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np

from goce_dask import GravityModel, commands, earth, read_gravity_model
from goce_dask.earth.model import along_orbit
from goce_dask.recovery import validation
from goce_dask.recovery.solution import Solution

SWARM_LIMIT = 0.012  # m, up to degree 30
MILLI_EOTVOS = 1e-12


def swarm_field(data: Path, config: str | None = None) -> Solution:
    """All 28 days, to degree 70. The reference is the normal field, so GGM05C has no part in it."""
    with tempfile.TemporaryDirectory() as folder:
        commands.ingest(sorted((data / "swarm_a").glob("*.sp3.gz")), f"{folder}/swarm.zarr")
        return commands.recover(
            f"{folder}/swarm.zarr", f"{folder}/f.gfc", config, max_degree=70, report=False
        )


def goce_grid(data: Path, every: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions, area weights and radial gradients in 1/s² of the nodes within ±83°."""
    nodes = np.loadtxt(data / "goce/gzz_1degree.txt.gz")
    longitude, latitude, gradient = nodes[(np.abs(nodes[:, 1]) <= 83) & (nodes[:, 0] < 180)][::every].T
    return earth.WGS84.to_cartesian(latitude, longitude, 225e3), np.cos(np.radians(latitude)), gradient * 1e-9


def time_wise_model(data: Path) -> GravityModel:
    path = data / "gravity/GO_CONS_GCF_2_TIM_R6_nmCS.dat"
    return read_gravity_model(path, gm=3.986004415e14, radius=6378136.46)


def radial_gradient(model: GravityModel, positions: np.ndarray, gridded: bool) -> np.ndarray:
    """Less that of WGS84's normal field."""
    tensor = along_orbit(model, "gradient", positions, gridded) - earth.WGS84.model.gradient(positions)
    return earth.rotate_tensor(tensor, earth.terrestrial_to_local_north(positions))[:, 2]


def swarm(data: Path, config: str | None) -> bool:
    solution, other = swarm_field(data, config), read_gravity_model(data / "gravity/GGM05C.gfc")
    actual = validation.cumulative_geoid_error(solution.model, other)
    formal = validation.cumulative_geoid_error(solution.model, errors=True)
    print(f"Swarm A against GGM05C, with {solution.outliers} outliers:")
    for degree in 10, 30, 50, 70:
        print(f"  to degree {degree}: {100 * actual[degree]:.2f} cm, formally {100 * formal[degree]:.2f} cm")
    return bool(actual[30] <= SWARM_LIMIT)


def goce(data: Path) -> None:
    (positions, weights, given), model = goce_grid(data), time_wise_model(data)
    exact, fast = (radial_gradient(model, positions, gridded) for gridded in (False, True))
    print(f"The GOCE grid at {len(given)} nodes against TIM R6 to degree {model.max_degree}, in mE RMS:")
    for name, values in ("signal", given), ("less exact", given - exact), ("less grid", given - fast):
        plain, by_area = (np.average(values**2, weights=it) ** 0.5 / MILLI_EOTVOS for it in (None, weights))
        print(f"  {name}: {plain:.3f}, by area {by_area:.3f}")
    print(f"  grid less exact: {np.abs(fast - exact).max() / MILLI_EOTVOS:.1e} at worst")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", help="swarm, goce, or by default both")
    parser.add_argument("--config", help="settings for the Swarm solution")
    arguments, folder = parser.parse_args(), os.environ.get("GOCE_DASK_TEST_DATA")
    checks = set(arguments.checks or ("swarm", "goce"))
    if not folder:
        parser.error("Set GOCE_DASK_TEST_DATA to the folder of reference data.")
    if not checks <= {"swarm", "goce"}:
        parser.error("The checks are swarm and goce.")
    if "goce" in checks:
        goce(Path(folder, "data"))
    if "swarm" in checks and not swarm(Path(folder, "data"), arguments.config):
        raise SystemExit(f"The geoid is more than {100 * SWARM_LIMIT:g} cm off up to degree 30.")


if __name__ == "__main__":
    main()
