"""How the heads are mounted: as the store gives it, and corrected so that the heads agree."""

import warnings
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task
from scipy.spatial.transform import Rotation

from goce_dask.chunked.blocks import Block, join
from goce_dask.chunked.store import Tree, group_of
from goce_dask.chunked.streams import Stream
from goce_dask.errors import DataError, DataWarning
from goce_dask.grace.events import Events
from goce_dask.grace.sca.pointing import quaternions_of
from goce_dask.numerics.gpstime import iso, to_nanoseconds
from goce_dask.numerics.quaternions import to_matrix
from goce_dask.numerics.star_cameras import Cameras
from goce_dask.settings.grace import Sca

_STRETCHES, _ROWS = 32, 600
_FEWEST = 10  # epochs that two heads must share
_GROSS = 0.02  # rad: no shift in flight, but a wrong quaternion
_IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])


class _Link(NamedTuple):
    """The mean rotation from one head's SRF to another's, and its standard error, in rad."""

    angles: np.ndarray
    error: float
    epochs: int


def given(tree: Tree, satellite: str, key: str, head: int) -> Events:
    """The history of a head's quaternion to the SRF."""
    if (series := group_of(tree, f"{satellite}/{key}1b")) is not None:
        rows = series["sca_id"].values == head
        return Events(to_nanoseconds(series["time"].values[rows]), quaternions_of(series)[rows])
    lines = Events.of(tree, satellite, key.upper())
    if not len(lines.time):
        raise DataError(
            f"The camera alignments of satellite {satellite} are missing. Ingest its {key.upper()}1B, "
            f"or a Sequence of Events with {key.upper()} lines."
        )
    numbered = np.isnan(lines.values[:, 5])  # a head's number and quaternion, else those of heads 1 and 2
    rows = np.where(numbered, lines.values[:, 0] == head, head < 3)
    values = np.where(numbered[:, np.newaxis], lines.values[:, 1:5], lines.values[:, 4 * head - 4 : 4 * head])
    return Events(lines.time[rows], values[rows])


def sample(raw: Stream, first: int, end: int) -> Block:
    """Evenly spread stretches of these rows, or all if they are few. Reads them at once."""
    spans = [(first, end)]
    if end - first > _STRETCHES * _ROWS:
        starts = np.linspace(first, end - _ROWS, _STRETCHES).astype(int).tolist()
        spans = [(start, start + _ROWS) for start in starts]
    key = "sca-sample-" + tokenize(spans, list(raw.variables), [array.name for array in raw.dependencies])
    task = Task(key, join, List(*[raw.read(*span) for span in spans]))
    if not raw.dependencies:
        return task()
    sources: list[Any] = raw.dependencies
    return Delayed(key, HighLevelGraph.from_collections(key, {key: task}, sources)).compute()


def mode_is_blank(raw: Stream) -> bool:
    """Whether `sca_mode` was never filled in, as in a series that a program has made."""
    if blank := "sca_mode" not in raw.variables or not (
        sample(raw, 0, 1)["sca_mode"].any() or sample(raw, 0, raw.size)["sca_mode"].any()
    ):
        warnings.warn(
            f"{raw.place}: `sca_mode` is missing, or 0 in every sampled record. It is taken as not "
            "filled in, and `qualflg` says which of those records are valid. Set its bit 0 in valid records.",
            DataWarning,
            stacklevel=3,
        )
    return blank


def usable(raw: Block, settings: Sca, blank: bool) -> np.ndarray:
    """Step 1: the records that are marked valid, fit the catalogue and hold a rotation."""
    residual, q = raw["sca_confid"] if "sca_confid" in raw else raw["sca_config"][:, 0], quaternions_of(raw)
    good = (raw["qualflg"] & 1 == 0) & (residual >= 0) & (residual.astype(int) <= settings.max_residual)
    if "sca_mode" in raw:
        good &= (raw["sca_mode"] & 1 == 1) | ((raw["sca_mode"] == 0) & blank)
    return good & (np.abs(np.einsum("ij,ij->i", q, q) - 1) < 0.01)


def reconciled(raw: Stream, heads: list[Events], settings: Sca, blank: bool) -> list[Events]:
    """The alignments, each turned by one constant for as long as the given ones stay the same."""
    times = np.unique(np.concatenate([head.time for head in heads]))
    values = np.stack([head.at(times) for head in heads], axis=1)
    plain = np.nan_to_num(values)
    new = np.diff(plain, axis=0, prepend=np.inf).any(axis=(1, 2))
    times, values = times[new], values[new]
    edges = [
        raw.locate(int(time)) if time > raw.table.first else 0 for time in times if time <= raw.table.last
    ]
    for mountings, (first, end) in zip(values, pairwise([*edges, raw.size]), strict=False):
        if first == end:
            continue
        block = sample(raw, first, end)
        seen = _seen(block, usable(block, settings, blank), mountings)
        links = {(i, j): link for i, j in combinations(seen, 2) if (link := _link(seen[i], seen[j]))}
        _judge(f"{raw.place} from {iso(block['time'][0])}", list(seen), links, settings)
        if links and settings.estimate_alignment:
            linked = sorted({head for pair in links for head in pair})
            turns = Rotation.from_rotvec(-_biases(links, linked, mountings, settings))
            mountings[linked] = (_rotation(mountings[linked]) * turns).as_quat(scalar_first=True)
    if not settings.estimate_alignment:
        return heads
    return [Events(times, values[:, i]) for i in range(len(heads))]


def _rotation(q: np.ndarray) -> Rotation:
    return Rotation.from_quat(q, scalar_first=True)


def _seen(block: Block, good: np.ndarray, mountings: np.ndarray) -> dict[int, tuple[np.ndarray, Rotation]]:
    """The tags and the attitudes of the SRF, for each head that has an alignment and usable records."""
    q, seen = quaternions_of(block), {}
    for i, mounting in enumerate(mountings):
        if (rows := good & (block["sca_id"] == i + 1)).any() and mounting @ mounting > 0.5:
            seen[i] = block["time"][rows], _rotation(q[rows]) * _rotation(mounting)
    return seen


def _link(one: tuple[np.ndarray, Rotation], other: tuple[np.ndarray, Rotation]) -> _Link | None:
    """From the epochs that both heads have, without those five robust sigmas from the median."""
    _, a, b = np.intersect1d(one[0], other[0], return_indices=True)
    if len(a) < _FEWEST:
        return None
    angles = (one[1][a].inv() * other[1][b]).as_rotvec()
    distance = np.linalg.norm(angles - np.median(angles, axis=0), axis=1)
    angles = angles[distance <= 5 * 1.4826 * np.median(distance)]
    return _Link(angles.mean(axis=0), float(np.sqrt(angles.var(axis=0).sum() / len(angles))), len(angles))


def _biases(
    links: dict[tuple[int, int], _Link], linked: list[int], mountings: np.ndarray, settings: Sca
) -> np.ndarray:
    """The linked heads' errors in SRF axes, such that the combination of them all has none."""
    weight = np.sqrt([[link.epochs] for link in links.values()])
    design = np.array([[(head == j) - (head == i) for head in linked] for i, j in links])
    observed = np.array([link.angles for link in links.values()])
    biases = np.linalg.lstsq(weight * design, weight * observed, rcond=1e-9)[0]
    known = np.tile(_IDENTITY, (3, 1))
    known[linked] = mountings[linked] / np.linalg.norm(mountings[linked], axis=1, keepdims=True)
    weights = Cameras.of(to_matrix(known), settings.boresight_ratio).weights[linked]
    return biases - np.linalg.solve(weights.sum(axis=0), np.einsum("nij,nj->i", weights, biases))


def _judge(place: str, heads: list[int], links: dict[tuple[int, int], _Link], settings: Sca) -> None:
    alone = [str(head + 1) for head in heads if not any(head in pair for pair in links)]
    if alone and len(heads) > 1 and settings.estimate_alignment:
        warnings.warn(
            f"{place}: head {' and '.join(alone)} shares under {_FEWEST} sampled epochs with another head, "
            "so its alignment is used unchecked. The attitude may step where `sca_id` changes.",
            DataWarning,
            stacklevel=4,
        )
    sizes = {pair: float(np.linalg.norm(link.angles)) for pair, link in links.items()}
    off = [pair for pair in links if sizes[pair] > max(settings.alignment_tolerance, 3 * links[pair].error)]
    if not off:
        return
    i, j = max(off, key=lambda pair: sizes[pair])
    found = (
        f"{place}: heads {i + 1} and {j + 1} disagree by {1e6 * sizes[i, j]:.0f} µrad "
        f"under the given {settings.alignment.upper()} alignments."
    )
    if not settings.estimate_alignment:
        outcome = "The attitude steps where `sca_id` changes. Set grace.sca.estimate_alignment = true."
    elif sizes[i, j] > _GROSS:
        raise DataError(
            f"{found} That is too much to correct. Ingest this satellite's alignments for that date, "
            "or set grace.sca.estimate_alignment = false to use these."
        )
    else:
        outcome = "Their relative alignment is corrected from the data; an error common to all heads remains."
    warnings.warn(f"{found} {outcome}", DataWarning, stacklevel=4)
