"""Simulate a few hours of a GRACE pair, process them to Level-1B, and write JPL's files and a report."""

import sys
from pathlib import Path

from goce_dask import commands

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "grace-run")
commands.simulate_grace(folder / "l1a.zarr", days=0.125, overwrite=True)
for group, rows in commands.grace(folder / "l1a.zarr", folder / "l1b.zarr", overwrite=True).rows.items():
    print(f"{group}: {rows:,} rows")
commands.export(folder / "l1b.zarr", folder / "files", format="grace-binary", overwrite=True)
commands.report(folder / "l1b.zarr", folder / "report.html", overwrite=True)
