"""Interpolation between nodes that are fixed in GPS time, so that no epoch depends on its neighbours."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from goce_dask.earth.harmonics.functionals import Functional

GM, RADIUS = 3.986004415e14, 6378136.3
"""All tidal coefficients refer to these."""

_OFFSETS = np.arange(-2, 4)


@dataclass(frozen=True)
class Stencil:
    """Epoch i is the sum over k of weights[k, i] times the value at nodes[first[i] + k]."""

    nodes: np.ndarray
    first: np.ndarray
    weights: np.ndarray

    @classmethod
    def quintic(cls, gps: np.ndarray, step: int) -> "Stencil":
        before, rest = np.divmod(gps, step)
        distinct = before[np.flatnonzero(np.diff(before, prepend=before[:1] - 1))]
        nodes = np.unique(distinct[:, np.newaxis] + _OFFSETS)
        distances = rest / step - _OFFSETS[:, np.newaxis]
        weights = np.empty_like(distances)
        for k, offset in enumerate(_OFFSETS):
            others = np.flatnonzero(offset != _OFFSETS)
            weights[k] = 1 / np.prod(offset - _OFFSETS[others])
            for other in others:
                weights[k] *= distances[other]
        return cls(nodes * step, np.searchsorted(nodes, before + _OFFSETS[0]), weights)

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """From (nodes, columns) to (epochs, columns)."""
        total = np.zeros((len(self.first), values.shape[1]))
        for k, weight in enumerate(self.weights):
            total += weight[:, np.newaxis] * values.take(self.first + k, axis=0)
        return total

    def add_field(
        self, total: np.ndarray, quantity: str, series: Iterable[np.ndarray], points: np.ndarray
    ) -> None:
        """Add the field whose coefficients C - iS at the nodes are `series`. Epochs must be in order."""
        for node, coefficients in enumerate(series):
            start, stop = np.searchsorted(self.first, [node - len(self.weights) + 1, node + 1])
            weight = self.weights[node - self.first[start:stop], np.arange(start, stop)]
            values = Functional.of(quantity, coefficients, GM, RADIUS)(points[start:stop])
            total[start:stop] += (values.T * weight).T
