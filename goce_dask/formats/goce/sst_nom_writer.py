"""SST_NOM_1b, a product per orbit: the solution, its covariance and the time correlation table."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from goce_dask.chunked.blocks import Block, between, take
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import schema
from goce_dask.earth.timescales import gps_to_utc
from goce_dask.formats.goce.header_writer import product_name
from goce_dask.formats.goce.level1b_writer import assemble, by_revolution, finite, gap_records
from goce_dask.formats.goce.revolutions import Revolution
from goce_dask.formats.goce.sst_nom import COLUMNS, COVARIANCE, DOPS, KIND, ROWS, SOLUTION
from goce_dask.formats.jobs import File, Job, Source
from goce_dask.formats.text.printing import fixed, gps_seconds, lines, scientific, side_by_side
from goce_dask.numerics.constants import LIGHT
from goce_dask.numerics.gpstime import SECOND, to_datetime, to_nanoseconds

Parts = list[bytes | np.ndarray]


def plan(source: Source) -> list[Job]:
    names = [it for it in (*SOLUTION, *COVARIANCE) if it == "position" or it in source.series]
    stream = Stream(source.series, schema(*names), source.place)
    return by_revolution(source, [stream], KIND, [".EEF"], partial(_render, stream.table.step or SECOND))


def _render(step: int, parts: Sequence[Revolution], batch: Block) -> Iterator[File]:
    for part in parts:
        block = between(batch, part.start, part.stop)
        if not len(epochs := block["time"]):
            continue
        block = take(block, finite(block["position"]))
        kept = len(block["time"])
        block = {name: it.blank(kept) for name, it in schema(*SOLUTION, *COVARIANCE).items()} | block
        data_sets = {"SST_TCT": _correlation(block), "SST_PVT": _solution(block)}
        data_sets["SST_COV"] = _covariance(block)
        data = assemble(KIND, part, block["time"], gap_records(part, epochs, block["time"], step), data_sets)
        yield File(f"{product_name(part, KIND)}.EEF", data, kept, len(epochs) - kept)


def _records(name: str, count: int, parts: Parts) -> tuple[int, bytes]:
    return count, lines([f"<{name}_1i>\n".encode(), *parts, f"</{name}_1i>\n".encode()], count)


def _time(tag: str, time: np.ndarray) -> Parts:
    return [f' <{tag} unit="s">'.encode(), gps_seconds(time), f"</{tag}>\n".encode()]


def _times(time: np.ndarray) -> Parts:
    return _time("Tt_GPS", time) + _time("UTC_Corr", to_nanoseconds(gps_to_utc(to_datetime(time))))


def _only(where: np.ndarray, parts: Parts) -> np.ndarray:
    cells = side_by_side(parts, len(where))
    cells[~where] = 0
    return cells


def _leaf(tag: str, unit: str, values: np.ndarray, *, plain: bool = False) -> np.ndarray:
    """An element with 17 characters a number, absent from the records in which one is not finite."""
    given = finite(values)
    values = np.where(given[:, None], values, 0.0)
    plain = plain and bool((np.abs(values) < 1e8).all())
    cells = fixed(values, 17, 6, plus=True) if plain else scientific(values, 10, plus=True)
    opening = f'  <{tag} unit="{unit}">' if unit else f"  <{tag}>"
    parts = [it for j in range(values.shape[1]) for it in (b" " if j else opening.encode(), cells[:, j])]
    return _only(given, [*parts, f"</{tag}>\n".encode()])


def _correlation(block: Block) -> tuple[int, bytes]:
    block = take(block, np.abs(block["clock_offset"]) < block["time"] / SECOND)
    receiver = block["time"] + np.rint(block["clock_offset"] * SECOND).astype(np.int64)
    parts = [*_time("Tt_Rx_GPS", receiver), *_times(block["time"])]
    return _records("SST_TCT", len(receiver), [*parts, b" <Flag_Origin_GPS>1</Flag_Origin_GPS>\n"])


def _solution(block: Block) -> tuple[int, bytes]:
    with np.errstate(invalid="ignore"):
        sigma_p, sigma_v = (np.sqrt(block[f"{it}_covariance"][:, :3]) for it in ("position", "velocity"))
        sigma_t = np.sqrt(block["clock_variance"])
    parts = [
        *_times(block["time"]),
        _only(block["satellites"] > 0, [b" <N_Sv>", fixed(block["satellites"], 3, 0), b"</N_Sv>\n"]),
        b" <SST_Pos>\n",
        _leaf("Position", "m", block["position"], plain=True),
        _leaf("Rec_Clock_Err", "s", block["clock_offset"][:, None]),
        b" </SST_Pos>\n",
        _leaf("SST_Vel", "m/s", block["velocity"], plain=True),
        _leaf("Sigma_P", "m", sigma_p),
        _leaf("Sigma_V", "m/s", sigma_v),
        _leaf("Sigma_T", "s", sigma_t[:, None]),
        _leaf("G-P-TDOP", "", np.column_stack([block[it] for it in DOPS]), plain=True),
    ]
    return _records("SST_PVT", len(block["time"]), parts)


def _matrix(tag: str, unit: str, matrix: np.ndarray) -> np.ndarray:
    rows = [_leaf(f"Row{i + 1}", "", matrix[:, i]) for i in range(matrix.shape[1])]
    return _only(finite(matrix), [f' <{tag} unit="{unit}">\n'.encode(), *rows, f" </{tag}>\n".encode()])


def _covariance(block: Block) -> tuple[int, bytes]:
    block = take(block, np.all([finite(block[name]) for name in COVARIANCE[:3]], axis=0))
    count = len(block["time"])
    state, velocity = np.empty((count, 4, 4)), np.empty((count, 3, 3))
    state[:, ROWS, COLUMNS] = state[:, COLUMNS, ROWS] = block["position_covariance"]
    state[:, :3, 3] = state[:, 3, :3] = block["position_clock_covariance"] * LIGHT
    state[:, 3, 3] = block["clock_variance"] * LIGHT**2
    velocity[:, ROWS, COLUMNS] = velocity[:, COLUMNS, ROWS] = block["velocity_covariance"]
    parts = [_matrix("SST_Cov_Pt", "m^2", state), _matrix("SST_Cov_V", "m^2/s^2", velocity)]
    return _records("SST_COV", count, [*_times(block["time"]), *parts])
