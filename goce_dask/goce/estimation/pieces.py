"""Stretches of time in which one matrix, linear in time, turns `egg` into `egg_calibrated`.

A piece is the triangular factor of its regression, so pieces join without squaring the condition number.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from goce_dask.numerics.gpstime import SECOND

DAY = 86400 * SECOND
TERMS = 14
"""The columns: six inputs and a constant, the same times days since `origin`, then output less input."""
ROUNDING = 1e-8
"""Nine digits on both sides leave less than this share of a pair's largest channel."""

_BLOCK, _FEWEST_ROWS, _MOST_OUTLIERS = 128, 32, 12
_JOIN = 100.0  # what joining may add to a channel's square sum, in squared tolerances


@dataclass(frozen=True)
class Piece:
    origin: int
    first: int
    last: int
    count: int
    factor: np.ndarray
    """(pair, 20, 20), of rows divided by their tolerance."""
    weight: np.ndarray
    """For each pair, the sum of 1 / tolerance²."""
    rounding: np.ndarray
    """For each pair, the sum of (rounding / tolerance)²."""

    @property
    def squares(self) -> np.ndarray:
        """The residuals' square sums, (pair, channel)."""
        return (self.factor[:, TERMS:, TERMS:] ** 2).sum(axis=1)

    def about(self, origin: int) -> "Piece":
        if origin == self.origin:
            return self
        factor = self.factor.copy()
        factor[..., 7:TERMS] += (self.origin - origin) / DAY * factor[..., :7]
        return replace(self, origin=origin, factor=factor)

    def __add__(self, later: "Piece") -> "Piece":
        factor = _triangle(np.concatenate([self.factor, later.about(self.origin).factor], axis=1))
        sums = self.count + later.count, factor, self.weight + later.weight, self.rounding + later.rounding
        return Piece(self.origin, self.first, later.last, *sums)


def joined(pieces: Iterable[Piece]) -> list[Piece]:
    """Neighbours become one wherever one matrix explains both as well as two."""
    result: list[Piece] = []
    for piece in pieces:
        both = result[-1] + piece if result else None
        if both and (both.squares - result[-1].squares - piece.squares).max() <= _JOIN:
            result[-1] = both
        else:
            result.append(piece)
    return result


def pieces_of(time: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> list[Piece]:
    """The pieces of some hours of (epoch, pair, channel). Blocks that hold a jump are in none."""
    if len(time) < _FEWEST_ROWS:
        return []
    edges = np.linspace(0, len(time), max(len(time) // _BLOCK, 1) + 1).astype(int)
    rows = edges[:-1, np.newaxis] + np.arange(np.diff(edges).max())
    used, rows = rows < edges[1:, np.newaxis], np.minimum(rows, len(time) - 1)
    terms = np.concatenate([inputs, np.ones((len(time), 3, 1))], axis=-1)
    days = ((time - time[0]) / DAY)[:, np.newaxis, np.newaxis]
    table = np.concatenate([terms, terms * days, outputs - inputs], axis=-1)[rows].swapaxes(1, 2)
    table = table * used[:, np.newaxis, :, np.newaxis]

    factors, misfit, rounding = _factors(table, used)
    # Where even the best blocks miss the rounding, the data are noisy, and that noise is the tolerance.
    noise = None
    for _ in range(_MOST_OUTLIERS):
        if noise is None and (misfit <= rounding).all(axis=1).mean() > 0.25:
            noise = np.zeros(3)
        if not len(bad := np.flatnonzero((misfit > rounding).any(axis=1))):
            break
        worst = _worst_rows(table[bad], (misfit / rounding)[bad].argmax(axis=1), used[bad])
        table[bad, :, worst], used[bad, worst] = 0.0, False
        factors[bad], misfit[bad], rounding[bad] = _factors(table[bad], used[bad])
    tolerance = np.maximum(rounding, 3 * np.quantile(misfit, 0.25, axis=0) if noise is None else noise)

    blocks = []
    for k, count in enumerate(used.sum(axis=1).tolist()):
        times, weight = time[rows[k, used[k]]].tolist(), count / tolerance[k] ** 2
        factor = factors[k] / tolerance[k, :, np.newaxis, np.newaxis]
        blocks.append(
            Piece(int(time[0]), times[0], times[-1], count, factor, weight, weight * rounding[k] ** 2)
        )
    found = joined(
        block for block, good in zip(blocks, (misfit <= tolerance).all(axis=1), strict=True) if good
    )
    found = joined(piece for piece in found if piece.count > min(1.5 * _BLOCK, len(time) / 2))
    if 4 * sum(piece.count for piece in found) < len(time):
        return [sum(blocks[1:], blocks[0])]  # no matrix fits, and the residual will say so
    return found


def _triangle(table: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(table, "r"))


def _factors(table: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each block and pair: the factor, the worst channel's RMS residual, and what rounding allows."""
    factors, count = _triangle(table), used.sum(axis=1)[:, np.newaxis]
    misfit = np.sqrt((factors[..., TERMS:, TERMS:] ** 2).sum(axis=-2).max(axis=-1) / (count - TERMS))
    size = np.sqrt((factors[..., :6] ** 2).sum(axis=-2).max(axis=-1) / count)
    return factors, misfit, ROUNDING * np.maximum(size, 1e-9)


def _worst_rows(table: np.ndarray, pairs: np.ndarray, used: np.ndarray) -> np.ndarray:
    """In each block, the row without which this pair's square sum falls most."""
    table = table[np.arange(len(table)), pairs]
    basis = np.linalg.qr(table[..., :TERMS])[0]
    residuals = table[..., TERMS:] - basis @ (basis.swapaxes(1, 2) @ table[..., TERMS:])
    gain = (residuals**2).sum(axis=-1) / np.maximum(1 - (basis**2).sum(axis=-1), 1e-14)
    return np.where(used, gain, -1).argmax(axis=1)
