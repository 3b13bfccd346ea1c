"""The demo with a cold and a warm numba cache, and `--help`."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.common import timed


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NUMBA_CACHE_DIR": f"{folder}/cache"}
        runs = {
            "demo, cold": ["demo", f"{folder}/a"],
            "demo, warm": ["demo", f"{folder}/b"],
            "--help": ["--help"],
        }
        for label, arguments in runs.items():
            command = [sys.executable, "-m", "goce_dask", *arguments]
            run = partial(subprocess.run, command, env=environment, check=True, stdout=subprocess.DEVNULL)
            print(f"{label}: {timed(run).wall:.2f} s")


if __name__ == "__main__":
    main()
