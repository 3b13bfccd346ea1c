"""A gravity field from an orbit and an accelerometer alone, by the energy balance.

python pipelines/champ.py WORK_FOLDER
"""

import sys

import goce_dask
from goce_dask import commands
from goce_dask.recovery import validation

DEGREE = 15


def main(work: str = "champ-field") -> None:
    raw, truth = f"{work}/champ.zarr", goce_dask.earth.kaula_field(DEGREE, seed=1)
    commands.simulate_champ(raw, days=4, model=truth, progress=True)
    solution = commands.recover(
        raw,
        f"{work}/field.gfc",
        max_degree=DEGREE,
        method="direct",
        compare=truth,
        overwrite=True,
        progress=True,
    )
    formal = validation.cumulative_geoid_error(solution.model, errors=True)[-1]
    actual = validation.cumulative_geoid_error(solution.model, truth)[-1]
    print(f"Geoid error to degree {DEGREE}: {actual:.2f} m, predicted {formal:.2f} m. See {work}/field.html")


if __name__ == "__main__":
    main(*sys.argv[1:])
