"""Each command of `goce-dask` as one Python call.

Those that compute take `workers`, `scheduler` ("threads", "processes" or an address) and `progress`.
Without a scheduler they use the caller's Dask client if there is one, and else threads.
"""

from goce_dask.commands.calibration import calibrate, calibrate_from_esa
from goce_dask.commands.demonstration import demo
from goce_dask.commands.determination import orbit
from goce_dask.commands.exporting import export
from goce_dask.commands.grace_level1b import grace
from goce_dask.commands.ingestion import ingest
from goce_dask.commands.inspection import info
from goce_dask.commands.level1b import reprocess
from goce_dask.commands.positioning import position
from goce_dask.commands.recovery import recover
from goce_dask.commands.reporting import report
from goce_dask.commands.simulation import simulate_champ, simulate_goce, simulate_grace
from goce_dask.commands.synthesis import synthesize

__all__ = [
    "calibrate",
    "calibrate_from_esa",
    "demo",
    "export",
    "grace",
    "info",
    "ingest",
    "orbit",
    "position",
    "recover",
    "report",
    "reprocess",
    "simulate_champ",
    "simulate_goce",
    "simulate_grace",
    "synthesize",
]
