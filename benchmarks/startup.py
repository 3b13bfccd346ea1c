"""A `reprocess` of one hour against importing its libraries; the demo, cold and warm; and `--help`."""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.common import side_by_side, timed

LIBRARIES = "import xarray, dask.array, zarr, numba"
COMMAND = ("-m", "goce_dask")


def python(environment: dict[str, str], *arguments: str) -> None:
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)


def one_hour(folder: str, repeats: int) -> None:
    # Both sides get their bytecode cached, as an installation has it.
    run = partial(
        python, os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": f"{folder}/pyc"}
    )
    raw, settings = f"{folder}/raw", f"{folder}/calibration.toml"
    hour = f"simulate_goce({raw!r}, days=1 / 24, calibration={settings!r})"
    run("-c", f"from goce_dask.commands import simulate_goce; {hour}")
    reprocess = partial(
        run, *COMMAND, "reprocess", raw, "--to", f"{folder}/l1b", "--config", settings, "--overwrite"
    )
    reprocess()  # fills the caches
    ours, imports = side_by_side(reprocess, partial(run, "-c", LIBRARIES), repeats=repeats)
    print(
        f"reprocess of one hour: {ours.wall:.2f} s; `{LIBRARIES}`: {imports.wall:.2f} s: "
        f"{ours.wall / imports.wall:.2f} times as long",
        flush=True,
    )


def demo(folder: str) -> None:
    run = partial(python, os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}, *COMMAND)
    runs = {
        "demo, cold": ["demo", f"{folder}/a"],
        "demo, warm": ["demo", f"{folder}/b"],
        "--help": ["--help"],
    }
    for label, arguments in runs.items():
        print(f"{label}: {timed(partial(run, *arguments)).wall:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--no-demo", action="store_true", help="leave out the demo, which compiles afresh")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        one_hour(folder, options.repeats)
        if not options.no_demo:
            demo(folder)


if __name__ == "__main__":
    main()
