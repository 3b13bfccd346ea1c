"""SST_NOM_1b: the position, velocity and time solution and its covariance (Tables 26 and 28)."""

import numpy as np

from goce_dask.chunked.blocks import Block, at_times, take
from goce_dask.chunked.variables import LABELS, schema
from goce_dask.errors import DataError
from goce_dask.formats.goce.sst import sst_observations
from goce_dask.formats.goce.sst.sst_observations import RESIDUALS
from goce_dask.formats.product import Series, can_spare
from goce_dask.formats.text.xml_records import Layout, Leaf, Records
from goce_dask.numerics.constants import LIGHT

KIND, GROUP = "SST_NOM_1b", "orbit_navigation"
ROWS, COLUMNS = np.array([["xyz".index(axis) for axis in it] for it in LABELS["component"]]).T
DOPS = ("gdop", "pdop", "tdop")
SOLUTION = ("position", "velocity", "clock_offset", "satellites", *DOPS)
COVARIANCE = ("position_covariance", "position_clock_covariance", "clock_variance", "velocity_covariance")

_TIME = Leaf("Tt_GPS", 1, True, unit="s")
_PT = [Leaf(f"SST_Cov_Pt/Row{row}", 4) for row in (1, 2, 3, 4)]
_V = [Leaf(f"SST_Cov_V/Row{row}", 3, optional=True) for row in (1, 2, 3)]
_PVT = (
    Leaf("N_Sv", 1, optional=True),
    Leaf("SST_Pos/Position", 3, unit="m"),
    Leaf("SST_Pos/Rec_Clock_Err", 1, optional=True, unit="s"),
    Leaf("SST_Vel", 3, optional=True, unit="m/s"),
    Leaf("G-P-TDOP", 3, optional=True),
)
LAYOUTS = [Layout("SST_PVT", (_TIME, *_PVT, RESIDUALS)), Layout("SST_COV", (_TIME, *_PT, *_V))]
LAYOUTS += sst_observations.LAYOUTS


def to_series(data_sets: dict[str, Records], place: str, notes: list[str]) -> dict[str, Series]:
    """A row per record of SST_PVT, where zeros stand for no solution, and the other data sets' groups."""
    if "SST_PVT" not in data_sets:
        raise DataError(
            f"{place} holds no SST_PVT_DS. It is incomplete, or its layout is not the handbook's."
        )
    count, position, clock, velocity, dops = (data_sets["SST_PVT"][leaf.path] for leaf in _PVT)
    count = np.nan_to_num(count[:, 0])
    readable = np.isin(count, np.arange(256))
    if (wrong := np.flatnonzero(~readable)).size:
        cause = f"record {wrong[0] + 1}: N_Sv is {count[wrong[0]]:g}, not a whole number from 0 to 255"
        if not can_spare(len(wrong), len(count)):
            raise DataError(f"{place}, SST_PVT {cause}. The file is damaged.")
        notes.append(f"SST_PVT: {len(wrong)} unreadable records were left out. The first is {cause}.")
    block = {"time": data_sets["SST_PVT"][_TIME.path][:, 0], "clock_offset": clock[:, 0]}
    block |= {"satellites": count, **dict(zip(DOPS, dops.T, strict=True))}
    for name, vectors in (("position", position), ("velocity", velocity)):
        block[name] = np.where(vectors.any(axis=1, keepdims=True), vectors, np.nan)
    if untimed := np.count_nonzero(block["time"] <= 0):
        notes.append(f"SST_PVT: {untimed} records with a time of zero or less were left out.")
    block["residuals"] = data_sets["SST_PVT"][RESIDUALS.path]
    block = take(block, readable & (block["time"] > 0))
    others = sst_observations.to_series(data_sets, block, notes)
    del block["residuals"]
    if not len(block["time"]):
        return others
    variables = schema(*SOLUTION, *COVARIANCE)
    if "SST_COV" in data_sets and len((covariance := _covariance(data_sets["SST_COV"]))["time"]):
        if alone := np.count_nonzero(~np.isin(covariance["time"], block["time"])):
            notes.append(f"SST_COV: {alone} records at epochs without a position were left out.")
        block |= at_times(covariance, block["time"], schema(*COVARIANCE))
    else:
        block |= {name: variables[name].blank(len(block["time"])) for name in COVARIANCE}
    block |= {name: block[name].astype(it.dtype) for name, it in variables.items()}
    return {GROUP: Series(block, variables), **others}


def _covariance(records: Records) -> Block:
    """`SST_Cov_Pt` is in square metres, so it holds the clock as a distance."""
    time, rows = np.unique(records[_TIME.path][:, 0], return_index=True)
    state, velocity = (np.stack([records[leaf.path][rows] for leaf in it], axis=1) for it in (_PT, _V))
    return {
        "time": time,
        "position_covariance": state[:, ROWS, COLUMNS],
        "position_clock_covariance": state[:, :3, 3] / LIGHT,
        "clock_variance": state[:, 3, 3] / LIGHT**2,
        "velocity_covariance": velocity[:, ROWS, COLUMNS],
    }
