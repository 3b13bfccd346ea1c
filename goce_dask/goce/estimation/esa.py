"""The inverse calibration matrices that ESA applied, by regression of EGG_CCD on EGG_NCD.

The handbook's proof mass acceleration retrieval multiplies each pair's six channels by one matrix.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from operator import add

import numpy as np
import xarray as xr

from goce_dask.chunked.blocks import Block, at_times, between
from goce_dask.chunked.overlap import Window, map_windows
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.store import Tree, group_of, name_of
from goce_dask.chunked.streams import Stream, time_range
from goce_dask.chunked.variables import schema
from goce_dask.errors import DataError, DataWarning
from goce_dask.goce.estimation.pieces import DAY, TERMS, Piece, joined, pieces_of
from goce_dask.goce.screening import reading
from goce_dask.goce.stage import ACCELERATIONS
from goce_dask.numerics.gpstime import SECOND, TimeLike, iso, to_datetime
from goce_dask.settings import Config, ConfigLike, load_config
from goce_dask.settings.goce import Conventions

GROUPS = ("egg", "egg_calibrated")
WELL_DETERMINED = 1e-5
"""The largest standard deviation of an element that counts as determined."""

_CHANNELS = ["dx", "dy", "dz", "cx", "cy", "cz"]
_CELL = DAY // 4
_LARGEST = 1e-3  # m/s²; beyond it a value is a placeholder
_PRIOR = 0.1  # about the identity, for what the data leave open
_NEEDED = 40.0  # the fall of a square sum, in variances, for which a drift or an offset is taken as real
_SEARCHED_ROWS = 8192


@dataclass(frozen=True)
class EsaMatrices:
    config: Config
    """The given settings, with `calibration.shaking` replaced."""
    details: xr.Dataset
    """For each `piece` between jumps: its `start`, `stop` and `epochs`; the `matrix` at its middle and the
    elements' `sigma`; each output's RMS `residual`, and its `offset`, which no matrix can apply, in m/s².
    `left_out` counts the epochs of `egg` that are in no fit."""


@dataclass(frozen=True)
class _Fit:
    middle: int
    terms: np.ndarray
    """(pair, term, output), about `middle`."""
    sigma: np.ndarray
    residual: np.ndarray

    def matrices(self, time: int) -> np.ndarray:
        change = self.terms[:, :6] + (time - self.middle) / DAY * self.terms[:, 7:13]
        return np.eye(6) + change.swapaxes(1, 2)

    def misfits(self, time: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        days = ((time - self.middle) / DAY)[:, np.newaxis, np.newaxis]
        terms = np.concatenate([inputs, np.ones((len(time), 3, 1))], axis=-1)
        change = np.einsum("npi,pio->npo", np.concatenate([terms, terms * days], axis=-1), self.terms)
        return np.abs(outputs - inputs - change).max(axis=(1, 2))


def estimate_esa_matrices(
    raw: Tree,
    config: ConfigLike = None,
    *,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    chunk_size: int | None = None,
) -> EsaMatrices:
    """The matrices that turn `egg` into `egg_calibrated`, with their drifts and jumps. Computes at once."""
    config, place = load_config(config), name_of(raw)
    for name, data_set in zip(GROUPS, ("EGG_NCD", "EGG_CCD"), strict=True):
        if group_of(raw, name) is None:
            raise DataError(f"{place} has no `{name}`. Ingest EGG_NOM_1b products with {data_set}.")
    nominal, calibrated = (Stream(raw[name], schema(*ACCELERATIONS), name) for name in GROUPS)  # type: ignore[arg-type]
    partials = map_windows(
        partial(_regress, config.conventions, time_range(start, stop)),
        nominal,
        {"calibrated": calibrated},
        overlap=_CELL / SECOND,
        chunk_size=chunk_size,
        start=start,
        stop=stop,
    )
    found = current_runner().reduce(partials, add, "ESA's matrices")
    pieces = joined(sorted(found, key=lambda piece: piece.first))
    if not pieces:
        raise DataError(
            f"{place} has too few epochs with values in both `egg` and `egg_calibrated`. "
            "Compare the groups' time spans with `goce-dask info`."
        )
    fits = [_solve(piece) for piece in pieces]
    ends = [pieces[0].first]
    for (before, old), (after, new) in pairwise(zip(pieces, fits, strict=True)):
        blocks = (_rows(stream, before.last, after.first) for stream in (nominal, calibrated))
        ends += _jump(old, new, before.last, after.first, *_paired(config.conventions, *blocks))
    spans = np.reshape([*ends, pieces[-1].last], (-1, 2))
    entries = {
        time: fit.matrices(time) for fit, span in zip(fits, spans.tolist(), strict=True) for time in span
    }
    shaking = [{"time": iso(time), "matrices": matrices} for time, matrices in entries.items()]

    first, end = nominal.span(start, stop)
    each = ("piece", "pair", "output", "input")
    variables = {
        "start": ("piece", to_datetime(spans[:, 0])),
        "stop": ("piece", to_datetime(spans[:, 1])),
        "epochs": ("piece", [piece.count for piece in pieces]),
        "matrix": (each, [fit.matrices(fit.middle) for fit in fits]),
        "sigma": (each, [fit.sigma for fit in fits]),
        "residual": (each[:3], [fit.residual for fit in fits]),
        "offset": (each[:3], [fit.terms[:, 6] for fit in fits]),
        "left_out": end - first - sum(piece.count for piece in pieces),
    }
    details = xr.Dataset(variables, {"pair": ["14", "25", "36"], "output": _CHANNELS, "input": _CHANNELS})
    for doubt in _doubts(pieces, details):
        warnings.warn(f"{place}: {doubt}", DataWarning, stacklevel=2)
    return EsaMatrices(load_config(config, {"calibration": {"shaking": shaking}}), details)


def _paired(settings: Conventions, nominal: Block, calibrated: Block) -> tuple[np.ndarray, ...]:
    """The times with real values in both, and those values as (epoch, pair, channel)."""
    blocks = nominal, at_times(calibrated, nominal["time"], schema(*ACCELERATIONS))
    read = (reading.accelerations(block, settings) for block in blocks)
    values = np.array([np.concatenate([block[name] for name in ACCELERATIONS], axis=-1) for block in read])
    sizes = np.abs(values).max(axis=-1)
    good = ((sizes > 0) & (sizes < _LARGEST)).all(axis=(0, 2))
    return nominal["time"][good], *values[:, good]


def _regress(settings: Conventions, span: tuple[int | None, int | None], window: Window) -> list[Piece]:
    """The pieces of the cells that begin in the core. Cells are fixed in time, whatever the chunks."""
    time, limits, found = window.epochs["time"], np.iinfo(np.int64), []
    start, stop = (limits.min if span[0] is None else span[0]), (limits.max if span[1] is None else span[1])
    for cell in np.unique(time[window.core] // _CELL).tolist():
        since, until = max(cell * _CELL, start), min((cell + 1) * _CELL, stop)
        if np.searchsorted(time, since) >= window.core.start:
            blocks = (between(block, since, until) for block in (window.epochs, window.others["calibrated"]))
            found += pieces_of(*_paired(settings, *blocks))
    return found


def _solve(piece: Piece) -> _Fit:
    """Each pair gets a drift and an offset only if its data need them."""
    middle, days = (piece.first + piece.last) // 2, max(piece.last - piece.first, 1) / DAY
    priors = np.r_[[_PRIOR] * 6, _LARGEST, [_PRIOR / days] * 6, _LARGEST / days]
    models = [np.r_[:6], np.r_[:6, 7:13], np.r_[:7], np.r_[:TERMS]]
    terms, sigma, squares = np.zeros((3, TERMS, 6)), np.empty((3, 6, 6)), np.empty((3, 6))
    for pair, factor in enumerate(piece.about(middle).factor):
        variance = np.maximum(piece.squares[pair] / piece.count, 1e-6)
        unit, right, trials = np.sqrt(variance.max()), factor[:, TERMS:], []
        for columns in models:
            left, values, axes = np.linalg.svd(factor[:, columns] * priors[columns], full_matrices=False)
            axes = axes.T * priors[columns, np.newaxis]
            solution = axes * (values / (values**2 + unit**2)) @ (left.T @ right)
            spread = np.sqrt(axes[:6] ** 2 @ (1 / (values**2 + unit**2)))
            trials.append((columns, solution, spread, ((right - factor[:, columns] @ solution) ** 2).sum(0)))
        enough = trials[-1][3] + _NEEDED * variance.max()
        columns, solution, spread, squares[pair] = next(t for t in trials if (t[3] <= enough).all())
        terms[pair, columns], sigma[pair] = solution, unit * spread
    return _Fit(middle, terms, sigma, np.sqrt(squares / piece.weight[:, np.newaxis]))


def _rows(stream: Stream, since: int, until: int) -> Block:
    first, end = stream.table.rows_around(since, until)
    return between(reading.read_now(stream, first, min(end, first + _SEARCHED_ROWS)), since + 1, until)


def _jump(old: _Fit, new: _Fit, last: int, first: int, *rows: np.ndarray) -> list[int]:
    """The last epoch of the old matrices and the first of the new, among the rows between two pieces."""
    lead = np.cumsum(np.r_[0, np.sign(new.misfits(*rows) - old.misfits(*rows))])
    return [last, *rows[0].tolist(), first][int(lead.argmax()) :][:2]


def _doubts(pieces: Sequence[Piece], details: xr.Dataset) -> list[str]:
    doubts, residual = [], details["residual"].values.max(axis=-1)
    rounding = np.array([np.sqrt(piece.rounding / piece.weight) for piece in pieces])
    if (unexplained := (residual > 3 * rounding).any(axis=1)).any():
        doubts.append(
            f"no matrix explains `egg_calibrated` in {details['epochs'].values[unexplained].sum():,} epochs, "
            f"from {iso(pieces[int(unexplained.argmax())].first)} on. Up to {residual.max():.2g} m/s² RMS "
            f"remain, where rounding leaves under {rounding.max():.2g}. Check that both groups come from "
            "the same products."
        )
    if offset := np.abs(details["offset"].values).max():
        doubts.append(
            f"`egg_calibrated` has offsets of up to {offset:.2g} m/s² beside the matrices. The settings "
            "cannot hold them, so accelerations from `egg` will differ by them."
        )
    left_out, used = int(details["left_out"]), int(details["epochs"].sum())
    if left_out > 0.1 * (left_out + used):
        doubts.append(
            f"{left_out:,} of {left_out + used:,} epochs of `egg` have no partner in `egg_calibrated` or "
            "fit no matrix. They get the matrices of their neighbours."
        )
    return doubts
