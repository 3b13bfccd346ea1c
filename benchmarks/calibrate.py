"""The science calibration from simulated flights: its accuracy, the honesty of its sigmas, and its cost."""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.common import INPUT_GROUPS, side_by_side
from goce_dask import Config, commands, goce, load_config, read_gravity_model, read_tides, simulate
from goce_dask.earth import GravityModel
from goce_dask.goce.estimation import parameters
from goce_dask.report import summarize

WORKERS = 2
START = np.datetime64("2010-03-01T00:00:00")


def models() -> tuple[GravityModel, GravityModel]:
    """The field that is flown through, and the one that the calibration is given."""
    if "GOCE_DASK_TEST_DATA" not in os.environ:
        raise SystemExit("Set GOCE_DASK_TEST_DATA to the folder that holds data/gravity.")
    folder = Path(os.environ["GOCE_DASK_TEST_DATA"], "data", "gravity")
    return read_gravity_model(folder / "EGM2008_120.gfc"), read_gravity_model(folder / "GGM05S.gfc")


def flight(days: float, seed: int, field: GravityModel) -> tuple[dict[str, xr.Dataset], Config]:
    """In memory, with one calibration interval that just covers it."""
    tree = simulate.goce(days, seed, model=field, calibration_days=days + 0.05)
    raw = {name: tree[name].to_dataset().compute() for name in (*INPUT_GROUPS, "orbit", "truth")}
    return raw, simulate.goce_calibration(days, seed, calibration_days=days + 0.05)


def without_science(config: Config) -> Config:
    return load_config(config, {"calibration": {"science": []}})


def accuracy(days: float = 5) -> None:
    field, model = models()
    raw, true = flight(days, 0, field)
    split = str(START + np.timedelta64(round(0.6 * days * 86400), "s"))
    for title, edge in (
        ("fitted and judged on all days", None),
        (f"fitted before {split}, judged after", split),
    ):
        fit = goce.estimate_science_calibration(
            raw, model, without_science(true), tides=read_tides(), stop=edge
        )
        errors = {
            name: np.array(summarize(goce.reprocess(raw, config, start=edge), raw["truth"]).gradient_error)[
                :3
            ]
            for name, config in {"none": without_science(true), "true": true, "estimated": fit.config}.items()
        }
        print(f"{days:g} days, {title}: xx, yy, zz in 5-100 mHz, mE/√Hz")
        for name, error in errors.items():
            print(
                f"  {name:10}{(error * 1e12).round(2)}, {(error / errors['true']).round(3)} of true",
                flush=True,
            )


def seeds(days: float = 1, count: int = 10) -> None:
    field, model = models()
    scores = []
    for seed in range(count):
        raw, true = flight(days, seed, field)
        fit = goce.estimate_science_calibration(raw, model, true, tides=read_tides()).details.isel(interval=0)
        entry = true.calibration.science[0]
        values = parameters.from_arrays(entry.matrices, entry.quadratic, entry.coupling, entry.misalignment)
        scores.append(
            ((fit["value"] - values.mean(axis=0)) / fit["value_sigma"]).values[fit["determined"] > 0.9]
        )
        print(f"seed {seed}: {describe(scores[-1])}", flush=True)
    print(f"{count} seeds of {days:g} days: {describe(np.concatenate(scores))}")


def describe(scores: np.ndarray) -> str:
    rms, extreme = np.sqrt(np.mean(scores**2)), np.abs(scores).max()
    return f"{len(scores)} well-determined parameters, error over sigma {rms:.2f} RMS, at most {extreme:.2f}"


def cost(days: float = 5) -> None:
    field, model = models()
    true = simulate.goce_calibration(days)
    with tempfile.TemporaryDirectory() as folder:
        raw, l1b, settings = (Path(folder, name) for name in ("raw", "l1b", "calibration.toml"))
        commands.simulate_goce(raw, days, model=field)
        actions = (
            lambda: commands.calibrate(
                [raw], model, settings, without_science(true), overwrite=True, workers=WORKERS
            ),
            lambda: commands.reprocess(raw, l1b, true, overwrite=True, workers=WORKERS),
        )
        side_by_side(*actions, repeats=1)  # compiles the kernels
        calibrate, reprocess = side_by_side(*actions)
    print(f"{days:g} days, {WORKERS} threads: calibrate {calibrate}, reprocess {reprocess}")
    print(f"calibrating costs {calibrate.wall / reprocess.wall:.1f} reprocessings")


def main() -> None:
    parts = {"accuracy": accuracy, "seeds": seeds, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=list(parts), help="all by default")
    parser.add_argument("--days", type=float, help="5 by default, and 1 for each seed")
    options = parser.parse_args()
    for name in [options.part] if options.part else parts:
        parts[name](**({"days": options.days} if options.days else {}))


if __name__ == "__main__":
    main()
