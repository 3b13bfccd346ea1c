"""What KBR_compress takes from other products: frequencies, light time and antenna offsets."""

from dataclasses import dataclass

import numpy as np

from goce_dask.chunked.blocks import Block, take
from goce_dask.chunked.store import Tree, group_of
from goce_dask.errors import DataError
from goce_dask.grace.timing.clock import CLOSES, OPENS
from goce_dask.grace.timing.oscillator import NOMINAL
from goce_dask.numerics.constants import LIGHT
from goce_dask.numerics.gpstime import SECOND, iso, to_nanoseconds

ANTENNA = ("ant_centr_corr", "ant_centr_rate", "ant_centr_accl")
UNRELIABLE, INTERPOLATED = 2, 4
"""Bits of KBR1B's `qualflg`."""

_GM = 3.986004415e14
_PCI_FILLED, _PCI_UNRELIABLE = 2, 4
_PCI_STEP, _PCI_GAP = 5 * SECOND, 60 * SECOND


@dataclass(frozen=True)
class Oscillator:
    """The stretches of one satellite's USO1B. They are few, and held in memory."""

    opens: np.ndarray
    frequency: np.ndarray
    joined: np.ndarray
    """Whether each stretch but the first touches the one before it."""

    @classmethod
    def of(cls, tree: Tree, satellite: str, nominal: bool) -> "Oscillator":
        series = None if nominal else group_of(tree, f"{satellite}/uso1b")
        if series is None or not series.sizes.get("time"):
            return cls(np.zeros(1, np.int64), np.array([NOMINAL[satellite]]), np.zeros(0, bool))
        series = series[["uso_freq", "qualflg"]].compute()
        time, frequency = to_nanoseconds(series["time"].values), series["uso_freq"].values
        if len(wrong := np.flatnonzero(~(np.abs(frequency / NOMINAL[satellite] - 1) < 1e-5))):
            raise DataError(
                f"`{satellite}/uso1b` has {frequency[wrong[0]]} Hz at {iso(time[wrong[0]])}, far from "
                f"{NOMINAL[satellite]:.0f} Hz. Replace it, or set grace.kbr.nominal_frequencies."
            )
        opening = series["qualflg"].values & (OPENS | CLOSES) != CLOSES
        opening[0] = True
        ends = dict(zip(frequency, time, strict=True))
        opens, frequency = time[opening], frequency[opening]
        return cls(opens, frequency, np.array([ends[f] for f in frequency[:-1]]) >= opens[1:])

    def at(self, time: np.ndarray, blend: float) -> np.ndarray:
        """Hz at ascending times. Stretches that touch are blended over `blend` seconds to either side."""
        edges = np.searchsorted(time, self.opens[1:])
        result = np.repeat(self.frequency, np.diff(edges, prepend=0, append=len(time)))
        reach = round(blend * SECOND)
        first, end = (np.searchsorted(time, self.opens[1:] + side * reach) for side in (-1, 1))
        for i in np.flatnonzero(self.joined & (end > first)):
            since = (time[first[i] : end[i]] - self.opens[i + 1]) / reach
            weight = (1 + np.sin(np.pi / 2 * since)) / 2 - (since >= 0)
            result[first[i] : end[i]] += weight * (self.frequency[i + 1] - self.frequency[i])
        return result


def light_time(a: np.ndarray, b: np.ndarray, share: np.ndarray | float, shapiro: bool) -> np.ndarray:
    """The distance less the dual one-way range, in metres, from inertial states (n, 6) (Appendix E).

    `share` is the first satellite's part of the sum of the two frequencies.
    """
    result = -share * _excess(a, b) - (1 - share) * _excess(b, a)
    if shapiro:
        radii, distance = _norm(a[:, :3]) + _norm(b[:, :3]), _norm(a[:, :3] - b[:, :3])
        result -= 2 * _GM / LIGHT**2 * np.log((radii + distance) / (radii - distance))
    return result


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ni,ni->n", vectors, vectors))


def _excess(sender: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    """By how much the path is longer than the distance at reception."""
    line = receiver[:, :3] - sender[:, :3]
    gravity = -_GM * sender[:, :3] / _norm(sender[:, :3])[:, np.newaxis] ** 3
    distance, excess = _norm(line), np.zeros(len(line))
    for _ in range(3):
        flight = ((distance + excess) / LIGHT)[:, np.newaxis]
        moved = flight * (sender[:, 3:] - gravity * flight / 2)
        excess = np.einsum("ni,ni->n", moved, 2 * line + moved) / (_norm(line + moved) + distance)
    return excess


def antenna(time: np.ndarray, pci: Block | None) -> tuple[np.ndarray, np.ndarray]:
    """One satellite's term and its derivatives (3, n), and KBR1B's flags for them; zeros where unknown."""
    if pci is not None:
        pci = take(pci, np.isfinite(sum(pci[name] for name in ANTENNA)))
    if pci is None or not len(tags := pci["time"]):
        return np.zeros((3, len(time))), np.full(len(time), UNRELIABLE, np.uint8)
    # Both antennas face the other satellite, whichever way a file counts the line of sight.
    terms = np.array([pci[name] for name in ANTENNA]) * np.sign(pci[ANTENNA[0]])
    before = np.maximum(np.searchsorted(tags, time, "right") - 1, 0)
    after = np.minimum(np.searchsorted(tags, time), len(tags) - 1)
    width, given = tags[after] - tags[before], pci["qualflg"][before] | pci["qualflg"][after]
    known = (tags[before] <= time) & (time <= tags[after]) & (width <= _PCI_GAP)
    weight = (time - tags[before]) / np.maximum(width, 1)
    flags = UNRELIABLE * (given & _PCI_UNRELIABLE > 0)
    flags |= INTERPOLATED * ((given & _PCI_FILLED > 0) | (width > _PCI_STEP))
    values = terms[:, before] + weight * (terms[:, after] - terms[:, before])
    return np.where(known, values, 0.0), np.where(known, flags, UNRELIABLE).astype(np.uint8)
