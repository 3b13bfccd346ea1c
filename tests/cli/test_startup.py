"""A command imports its own chain and no other."""

import subprocess
import sys

from goce_dask import commands

UNNEEDED = {
    *("distributed", "matplotlib", "erfa", "astropy_iers_data", "lxml"),
    *(f"scipy.{name}" for name in ("signal", "stats", "optimize", "interpolate")),
    *(
        f"goce_dask.{name}"
        for name in ("recovery", "grace", "gnss", "orbit", "simulate", "ingest", "formats")
    ),
}


def python(script, *arguments):
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_reprocess_loads_no_other_chain(tmp_path):
    raw, settings = tmp_path / "raw", tmp_path / "true.toml"
    commands.simulate_goce(raw, days=1 / 24, calibration=settings)
    script = "import sys\nfrom goce_dask.cli import main\ntry: main()\nfinally: print(*sys.modules)"
    output = python(script, "reprocess", raw, "--to", tmp_path / "l1b", "--config", settings)
    assert "1 computed" in output
    assert UNNEEDED & set(output.split()) == set()


def test_a_submodule_does_not_hide_the_function_of_its_name():
    python(
        "import inspect, goce_dask.commands.info\n"
        "from goce_dask import commands, goce\n"
        "assert inspect.isfunction(commands.info)\n"
        "assert inspect.ismodule(goce.stage)\n"
        "assert 'recover' in dir(commands) and not hasattr(commands, 'absent')"
    )
