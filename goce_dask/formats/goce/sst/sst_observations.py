"""SST_NOM_1b: observations, their editing and the GPS satellites (Tables 15 to 25 and 27)."""

import numpy as np

from goce_dask.chunked import gps_variables as known
from goce_dask.chunked.blocks import Block, take
from goce_dask.chunked.gps_variables import CODES, COUNTERS, PRN
from goce_dask.chunked.variables import Editing, Schema, Variable, schema
from goce_dask.formats.product import Series
from goce_dask.formats.text.xml_records import Layout, Leaf, Records
from goce_dask.numerics.constants import LIGHT
from goce_dask.numerics.gpstime import SECOND

MOST = PRN["prn"]
TIME, RESIDUALS = (
    Leaf("Tt_GPS", 1, True, unit="s"),
    Leaf("Res_Sol_Pt", MOST, optional=True, unit="m", ragged=True),
)
_SAME = 2_000  # ns; `Rec_Clock_Err` is printed to a microsecond
_NEAR = SECOND // 20  # an orbiter's path is straight to 1 cm in this time
_LOCKS = {"range_ca": 0, "phase_l1": 1, "range_p1": 3, "range_p2": 4, "phase_l2": 4}
_RECEIVER_TIME = ("SST_CPF", "SST_PRF")
_BYTES = {"Channel_Stat": "channel_status", "Sig_Stat_Full": "signal_status", "Channel_Id_Full": "channel_id"}


def _unit(path: str) -> str:
    return (
        "m/s"
        if path.startswith("Vel")
        else "m"
        if path.startswith(("Pos", "Noise")) or "Range" in path
        else ""
    )


def _codes(parent: str, prefix: str) -> dict[str, str]:
    return {f"{parent}/{tag}": f"{prefix}_{code}" for code, tag in CODES.items()}


def _phases(parent: str, prefix: str = "phase") -> dict[str, str]:
    return {f"{parent}/L{band}": f"{prefix}_l{band}" for band in (1, 2)}


_CHANNEL = {"Channel_Id": "channel"}
_STATUS = _CHANNEL | {f"Recv_Sig_Stat/TS{bit}": f"lock{bit}" for bit in range(5)}
_RAW = _phases("Car_Phase") | _codes("Pseudo_Range", "range") | {"Inst_Dopp": "doppler"} | _BYTES
_ARRAYS = {
    "SST_RNG": _RAW | _STATUS,
    "SST_CPN": _codes("Noise_Prm", "noise"),
    "SST_CPM": _phases("Corr_Phase") | _STATUS,
    "SST_PRM": _codes("Corr_Pseudo_Range", "range") | _STATUS,
    "SST_CPF": _phases("Corr_Phase") | _phases("Flag", "slip") | _CHANNEL,
    "SST_PRF": _codes("Corr_Pseudo_Range", "range") | _codes("Flag", "outlier") | _CHANNEL,
    "SST_SRG": _codes("Sm_Pseudo_Range", "smoothed") | _codes("Flag", "outlier") | _CHANNEL,
    "SST_GPS": {f"{tag}_GPS/{axis}": f"{tag}{axis}" for tag in ("Pos", "Vel") for axis in "XYZ"},
}
"""By data set, the elements with a number per satellite, and their names here."""
_NAVIGATOR = [Leaf(f"{tag}_Nav/{axis}", 1, unit=_unit(tag)) for tag in ("Pos", "Vel") for axis in "XYZ"]
_LEAVES = {
    name: [
        TIME,
        Leaf("N_Sv", 1),
        *(
            Leaf(path, MOST, optional=True, unit=_unit(path), ragged=True)
            for path in ("Sv_Identifier", *paths)
        ),
    ]
    for name, paths in _ARRAYS.items()
} | {
    "SST_TCT": [TIME, Leaf("Tt_Rx_GPS", 1, True)],
    "SST_IFB": [TIME, Leaf("Ifb_Corr", 1)],
    "SST_NAV": [TIME, *_NAVIGATOR, Leaf("Recv_Clkb_Nav", 1, unit="m"), Leaf("Recv_Sol_Type", 1)],
    "SST_OUT": [Leaf(tag, 1) for tag in COUNTERS],
}
_LEAVES["SST_RNG"].append(Leaf("Synch_Pulse", 1, optional=True))
LAYOUTS = [Layout(name, tuple(leaves), expendable=True) for name, leaves in _LEAVES.items()]

_MAIN = known.KEPT | schema("lost_lock", "position", "clock_offset")
_TELEMETRY = schema(*_LOCKS, "channel") | {
    "doppler": Variable(PRN, "f8", "Hz", "instantaneous Doppler shift"),
    "synch_pulse": Variable({}, "f4", "1", "status of the synchronisation pulse"),
    **{it: Variable(PRN, "f4", "1", f"the telemetry's byte {tag}") for tag, it in _BYTES.items()},
}
_ONBOARD = schema("position", "velocity", "clock_offset") | {
    "solution_type": Variable({}, "f4", "1", "0: from one epoch (SPS); 1: from the Kalman filter (NKF)")
}


def to_series(data_sets: dict[str, Records], solution: Block, notes: list[str]) -> dict[str, Series]:
    """`solution` is SST_PVT with its `residuals`. Observations are placed at the receiver's tags."""
    held = {name: it for name, it in data_sets.items() if name in _LEAVES and len(next(iter(it.values())))}
    solution = take(solution, np.argsort(solution["time"], kind="stable"))
    tables = {name: _by_satellite(name, held[name], notes) for name in _ARRAYS if name in held}
    if "SST_IFB" in held:
        tables["SST_IFB"] = {
            "time": _time(held["SST_IFB"]),
            "frequency_bias": held["SST_IFB"]["Ifb_Corr"][:, 0],
        }
    for name, table in tables.items():
        table["gps_time"] = table["time"]
        if name not in _RECEIVER_TIME:
            table["time"] = _receiver_time(table["time"], held, solution)
        if lost := np.count_nonzero(table["time"] <= 0):
            notes.append(f"{name}: {lost} records without a time by the receiver's clock were left out.")
        tables[name] = take(table, table["time"] > 0)
    tables = {name: it for name, it in tables.items() if len(it["time"])}
    series = {}
    if tables.keys() & {"SST_RNG", "SST_PRM", "SST_PRF", "SST_SRG"}:
        series[known.GROUP] = _series(_observations(tables, solution, notes), _MAIN)
    if "SST_RNG" in tables:
        series["sst_raw"] = _series(tables["SST_RNG"], _TELEMETRY)
    if "SST_NAV" in held and len((block := _navigator(held["SST_NAV"], notes))["time"]):
        series["orbit_onboard"] = _series(block, _ONBOARD)
    if "SST_OUT" in held and len(solution["time"]):
        counts = {name: held["SST_OUT"][tag].sum(axis=0) for tag, name in COUNTERS.items()}
        variables = {
            name: Variable({}, "f8", "1", "count in the product that starts here") for name in counts
        }
        series["sst_counts"] = _series({"time": solution["time"][:1], **counts}, variables)
    return series


def _time(records: Records) -> np.ndarray:
    return records[TIME.path][:, 0]


def _series(block: Block, variables: Schema) -> Series:
    result = {name: it.blank(len(block["time"])) for name, it in variables.items()}
    for name in result.keys() & block.keys():
        np.copyto(result[name], block[name], "unsafe", ~np.isnan(block[name]))
    return Series({"time": block["time"], **result}, variables)


def _by_satellite(name: str, records: Records, notes: list[str]) -> Block:
    """Columns by PRN. A value is NaN where it is a zero that stands for none, or its loop is not locked."""
    count, prns = records["N_Sv"], records["Sv_Identifier"]
    listed = np.arange(MOST) < count
    good = (listed == np.isin(prns, np.arange(1, MOST + 1))).all(axis=1) & (listed.sum(axis=1) == count[:, 0])
    good &= (listed == ~np.isnan(prns)).all(axis=1) & (np.diff(np.sort(prns), axis=1) != 0).all(axis=1)
    for path in _ARRAYS[name]:
        given = ~np.isnan(records[path])
        good &= (given == listed).all(axis=1) | ~given.any(axis=1)
    if not good.all():
        notes.append(
            f"{name}: {np.count_nonzero(~good)} records were left out, since their arrays do not hold one "
            f"number for each of N_Sv distinct PRNs from 1 to {MOST}. The first is no. {good.argmin() + 1}."
        )
    rows, places = np.nonzero(listed & good[:, None])
    columns = prns[rows, places].astype(int) - 1
    block = {"time": _time(records), "count": count[:, 0], "place": np.full(prns.shape, -1)}
    block["place"][rows, columns] = places
    if "Synch_Pulse" in records:
        block["synch_pulse"] = records["Synch_Pulse"][:, 0]
    for path, key in _ARRAYS[name].items():
        block[key] = np.full(prns.shape, np.nan)
        block[key][rows, columns] = records[path][rows, places]
        if key.startswith(("range", "phase", "smoothed", "noise")):
            block[key][block[key] == 0] = np.nan
    if len(rows) and all(np.isnan(block[key]).all() for key in _ARRAYS[name].values() if key != "channel"):
        notes.append(f"{name} holds no values under the handbook's names, so it is not used.")
    for key, bit in _LOCKS.items():
        if key in block and f"lock{bit}" in block:
            block[key][block[f"lock{bit}"] == 0] = np.nan
    return take(block, good)


def _nearest(known_times: np.ndarray, time: np.ndarray, within: int) -> tuple[np.ndarray, np.ndarray]:
    """Which times have a known one nearby, and its row."""
    if not len(known_times):
        return np.zeros(len(time), bool), np.zeros(0, int)
    order = np.argsort(known_times, kind="stable")
    ordered = known_times[order]
    rows = order[np.searchsorted(ordered[:-1] + np.diff(ordered) // 2, time)]
    found = abs(known_times[rows] - time) <= within
    return found, rows[found]


def _receiver_time(time: np.ndarray, held: dict[str, Records], solution: Block) -> np.ndarray:
    """From the time correlation table, else from the solution's clock; 0 where neither tells."""
    result = np.zeros(len(time), np.int64)
    solution = take(solution, abs(solution["clock_offset"]) < 1)
    found, rows = _nearest(solution["time"], time, _SAME)
    result[found] = time[found] + np.rint(solution["clock_offset"][rows] * SECOND).astype(np.int64)
    if "SST_TCT" in held:
        found, rows = _nearest(_time(held["SST_TCT"]), time, _SAME)
        result[found] = held["SST_TCT"]["Tt_Rx_GPS"][rows, 0]
    for tags in (_time(held[name]) for name in _RECEIVER_TIME if name in held):
        found, rows = _nearest(tags, result, _SAME)
        result[found] = tags[rows]
    return result


def _observations(tables: dict[str, Block], solution: Block, notes: list[str]) -> Block:
    """Later data sets of the processing replace earlier ones. Telemetry is the last resort."""
    if "SST_RNG" in tables and not tables.keys() & {"SST_PRM", "SST_PRF", "SST_SRG"}:
        notes.append(
            "It has no corrected ranges, so `sst` holds those of SST_RNG with the receiver's biases."
        )
    else:
        tables = {name: it for name, it in tables.items() if name != "SST_RNG"}
    time = np.unique(np.concatenate([it["time"] for it in tables.values()]))
    block: Block = {}
    for table in tables.values():
        rows = np.searchsorted(time, table["time"])
        for key, values in table.items():
            if (values.ndim == 2 and key != "place") or key == "frequency_bias":
                own = block.setdefault(key, np.full((len(time), *values.shape[1:]), np.nan))
                merge = (
                    np.fmax
                    if key.startswith("outlier")
                    else lambda old, new: np.where(np.isnan(new), old, new)
                )
                own[rows] = merge(own[rows], values)
    absent = np.full((len(time), MOST), np.nan)
    block["outliers"] = np.zeros(absent.shape, np.uint8)
    for bit, code in enumerate(CODES):
        block.setdefault(f"range_{code}", block.get(f"smoothed_{code}", absent).copy())
        outlier = block.get(f"outlier_{code}", absent) > 0
        block[f"range_{code}"][outlier] = np.nan
        block["outliers"][outlier] |= 1 << bit
    for key, bit in _LOCKS.items():
        block.get(key, absent)[block.get(f"lock{bit}", absent) == 0] = np.nan
    block["lost_lock"] = 2 * (block.get("slip_l1", absent) > 0) + 4 * (block.get("slip_l2", absent) > 0)
    block["editing"] = (block["outliers"] > 0) * Editing.OUTLIER.value
    block["editing"] |= (block["lost_lock"] > 0) * Editing.CYCLE_SLIP.value
    block["time"] = time
    return block | (_geometry(time, tables["SST_GPS"], solution) if "SST_GPS" in tables else {})


def _geometry(time: np.ndarray, table: Block, solution: Block) -> Block:
    """The satellites at the GPS time with the tag's number, and the solution at the time of reception."""
    block = {name: _MAIN[name].blank(len(time)) for name in (*known.STATES, "position", "clock_offset")}
    rows, ahead = np.searchsorted(time, table["time"]), (table["time"] - table["gps_time"]) / SECOND
    position, velocity = (np.stack([table[tag + axis] for axis in "XYZ"], -1) for tag in ("Pos", "Vel"))
    position[~(position.any(axis=-1) & velocity.any(axis=-1))] = np.nan
    block["satellite_position"][rows] = position + velocity * ahead[:, None, None]
    block["satellite_velocity"][rows] = velocity
    found, own = _nearest(solution["time"], table["gps_time"], _NEAR)
    table, solution, rows = take(table, found), take(solution, own), rows[found]
    later = ((table["gps_time"] - solution["time"]) / SECOND)[:, None]
    block["position"][rows] = solution["position"] + np.where(later != 0, solution["velocity"] * later, 0)
    block["clock_offset"][rows] = ahead[found]
    paired = np.isfinite(solution["residuals"]).sum(axis=1) == table["count"]
    residuals = np.take_along_axis(solution["residuals"], table["place"], axis=1)
    block["range_residual"][rows] = np.where(paired[:, None] & (table["place"] >= 0), residuals, np.nan)
    return block


def _navigator(records: Records, notes: list[str]) -> Block:
    state = np.hstack([records[leaf.path] for leaf in _NAVIGATOR])
    block = {"time": _time(records), "solution_type": records["Recv_Sol_Type"][:, 0]}
    block["clock_offset"] = records["Recv_Clkb_Nav"][:, 0] / LIGHT
    for name, vectors in (("position", state[:, :3]), ("velocity", state[:, 3:])):
        block[name] = np.where(vectors.any(axis=1, keepdims=True), vectors, np.nan)
    if untimed := np.count_nonzero(block["time"] <= 0):
        notes.append(f"SST_NAV: {untimed} records with a time of zero or less were left out.")
    return take(block, block["time"] > 0)
