"""A gravity field from GOCE's gradients: simulate a repeat orbit, reprocess it, and solve.

python pipelines/gravity_field.py WORK_FOLDER
"""

import sys

import goce_dask
from goce_dask import commands
from goce_dask.recovery import validation

DEGREE = 20


def main(work: str = "goce-field") -> None:
    raw, l1b, calibration = f"{work}/raw.zarr", f"{work}/l1b.zarr", f"{work}/calibration.toml"
    truth = goce_dask.earth.kaula_field(DEGREE, seed=1)
    commands.simulate_goce(raw, days=2, calibration=calibration, model=truth, progress=True)
    commands.reprocess(raw, l1b, calibration, progress=True)
    solution = commands.recover(
        [raw, l1b], f"{work}/field.gfc", max_degree=DEGREE, compare=truth, overwrite=True, progress=True
    )
    formal = validation.cumulative_geoid_error(solution.model, errors=True)[-1]
    actual = validation.cumulative_geoid_error(solution.model, truth)[-1]
    print(f"Geoid error to degree {DEGREE}: {actual:.2f} m, predicted {formal:.2f} m. See {work}/field.html")


if __name__ == "__main__":
    main(*sys.argv[1:])
