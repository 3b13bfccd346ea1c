"""The normal matrix of a circular orbit (2.5.3): one block for each order and parity, shared by C and S.

It is scaled like the strict Aᵀ P A, so it preconditions that, and its inverse gives formal errors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import pi

import numpy as np
from scipy import linalg

from goce_dask.errors import DataError
from goce_dask.recovery.circular.geometry import Geometry
from goce_dask.recovery.circular.inclination import InclinationFunctions, inclination_functions
from goce_dask.recovery.observations import Arc, Layout
from goce_dask.recovery.solution import Problem
from goce_dask.recovery.unknowns import Unknowns

_SINGULAR = 1e13  # the most that correlations may inflate a variance
_LONGEST_ARC = 16_384


@dataclass(frozen=True)
class Transfer:
    """The map from coefficients to the lumped coefficients of one series of observations (Eq. 2.78)."""

    unknowns: Unknowns
    layout: Layout
    geometry: Geometry

    @property
    def functions(self) -> tuple[InclinationFunctions, ...]:
        unknowns = self.unknowns
        return inclination_functions(unknowns.min_degree, unknowns.max_degree, self.geometry.inclination)

    def columns(self, block: InclinationFunctions) -> Iterator[tuple[np.ndarray, complex, np.ndarray]]:
        """For each column: k, a phase and real factors (degree, k). Axes are signed as the gradiometer's."""
        radius, (x, y, z) = self.geometry.radius, np.where(self.geometry.alignment < 0, -1, 1)
        scale = self.unknowns.gm / radius * (self.unknowns.radius / radius) ** block.degrees[:, np.newaxis]
        if self.layout.quantity == "gradient":
            scale = scale / radius**2
        for column in self.layout.columns:
            k, phase, factors = block.transfer(self.layout.quantity, column)
            yield k, phase * (1, 1, 1, x * y, x * z, y * z)[column], scale * factors

    def transposed(self, lumped: np.ndarray) -> np.ndarray:
        """Aᵀ v on the circular orbit, from the sums of v e^(-i(ku + mΛ)), as (column, m, k).

        Negative k count from the end.
        """
        series = np.zeros((self.unknowns.max_degree + 1,) * 2, complex)
        for block in self.functions:
            for sums, (k, phase, factors) in zip(lumped, self.columns(block), strict=True):
                terms = np.conj(phase) * sums[block.order, k]
                series[block.degrees, block.order] += factors @ terms.real + 1j * (factors @ terms.imag)
        return self.unknowns.from_arrays(series.real, -series.imag)

    def normals(self) -> Iterator[list[np.ndarray]]:
        """For each block, the normal matrix of each column."""
        geometry, step = self.geometry, self.layout.step
        known, weights = spectral_weights(self.layout, geometry)
        moments = self._radial_moments()
        for block in self.functions:
            each, both = [], block.degrees[:, np.newaxis] + block.degrees
            for weight, moment, (k, _, factors) in zip(weights, moments, self.columns(block), strict=True):
                cycles = (k * geometry.u_rate + block.order * geometry.node_rate) * step / (2 * pi)
                power = np.interp(np.abs(cycles - np.round(cycles)) / step, known, weight)
                rooted = factors * np.sqrt(power * geometry.epochs / (2 if block.order else 1))
                each.append(rooted @ rooted.T * moment[both])
            yield each

    def _radial_moments(self) -> np.ndarray:
        """(column, sum of two degrees): what an orbit of changing height gives, against its mean height."""
        geometry, lowest = self.geometry, 6 if self.layout.quantity == "gradient" else 2
        ratios, weights = (
            np.log(geometry.radius / geometry.sample_radii),
            self.layout.noise.in_band(geometry.sample_times),
        )
        bins = np.round(ratios * 1e4).astype(int)
        bins -= bins.min()
        middles = np.bincount(bins, ratios) / np.maximum(np.bincount(bins), 1)
        powers = np.exp(np.outer(middles, lowest + np.arange(2 * self.unknowns.max_degree + 1)))
        return np.array([np.bincount(bins, column) / column.sum() for column in weights.T]) @ powers


def spectral_weights(layout: Layout, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the weight (column, frequency) that an average arc gives a wave at each.

    That is 2 step / density, except for what the arc's ends and its own parameters change.
    """
    covariance = None if geometry.covariance is None else geometry.covariance[:_LONGEST_ARC]
    epochs = min(geometry.arc_epochs, _LONGEST_ARC) if covariance is None else len(covariance)
    index, unused = np.arange(epochs), np.empty(0)
    arc = Arc(layout, index, unused, unused, unused, None, covariance)
    cycles = np.concatenate([np.arange(32) / (8 * epochs), np.geomspace(4 / epochs, 0.5, 128)])
    angles = 2 * pi * np.outer(index, cycles)
    waves = np.cos(angles), np.sin(angles)
    weights = [
        sum((arc.whiten(wave, column) ** 2).mean(axis=0) for wave in waves)
        for column in range(len(layout.columns))
    ]
    return cycles / layout.step, np.array(weights)


@dataclass(frozen=True)
class _Block:
    order: int
    places: np.ndarray
    """In the vector of unknowns, (degree, C or S)."""
    root: np.ndarray
    """The inverse of the normal matrix is rootᵀ root."""
    shares: np.ndarray
    """(kind of observation, degree)."""


@dataclass(frozen=True)
class Blocks:
    unknowns: Unknowns
    names: tuple[str, ...]
    blocks: tuple[_Block, ...]

    @classmethod
    def of(cls, problem: Problem, geometries: list[Geometry]) -> "Blocks":
        unknowns, prior = problem.unknowns, problem.prior_weights
        pairs = zip(problem.observations, geometries, strict=True)
        transfers = [Transfer(unknowns, item.layout, geometry) for item, geometry in pairs]
        names = [name for item in problem.observations for name in item.names]
        places, blocks = unknowns.to_arrays(np.arange(len(unknowns))).astype(int), []
        for block, *normals in zip(
            transfers[0].functions, *(item.normals() for item in transfers), strict=True
        ):
            own = places[: 2 if block.order else 1, block.degrees, block.order].T
            parts = np.array([*(part for each in normals for part in each), np.diag(prior[own[:, 0]])])
            root = _inverse_root(parts.sum(axis=0), block.order, problem)
            blocks.append(_Block(block.order, own, root, np.einsum("ij,pij->pi", root.T @ root, parts)))
        return cls(unknowns, (*names, *["regularisation"] * bool(prior.any())), tuple(blocks))

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """The inverse of the normal matrix times a vector."""
        solution = np.empty(len(vector))
        for block in self.blocks:
            solution[block.places] = block.root.T @ (block.root @ vector[block.places])
        return solution

    def standardise(self, vector: np.ndarray) -> np.ndarray:
        """For a right-hand side: its solution as uncorrelated parts, each in its own sigma."""
        parts = np.empty(len(vector))
        for block in self.blocks:
            parts[block.places] = block.root @ vector[block.places]
        return parts

    def variances(self) -> np.ndarray:
        variances = np.empty(len(self.unknowns))
        for block in self.blocks:
            variances[block.places] = (block.root**2).sum(axis=0)[:, np.newaxis]
        return variances

    def contributions(self) -> dict[str, np.ndarray]:
        """The share of each kind of observation, and of any regularisation, in C and S: (2, n, m)."""
        shares = {name: np.zeros(len(self.unknowns)) for name in self.names}
        for block in self.blocks:
            for name, share in zip(self.names, block.shares, strict=False):
                shares[name][block.places] += share[:, np.newaxis]
        return {name: self.unknowns.to_arrays(share) for name, share in shares.items()}

    def condition_numbers(self) -> np.ndarray:
        """Of each order's worse block (Figure 4.2)."""
        numbers = np.ones(self.unknowns.max_degree + 1)
        for block in self.blocks:
            numbers[block.order] = max(numbers[block.order], np.linalg.cond(block.root) ** 2)
        return numbers


def _inverse_root(normal: np.ndarray, order: int, problem: Problem) -> np.ndarray:
    factor, failed = linalg.lapack.dpotrf(normal, lower=True)
    if not failed:
        root = linalg.lapack.dtrtri(factor, lower=True)[0]
        if ((root**2).sum(axis=0) * np.diag(normal)).max() < _SINGULAR:
            return root
    remedy = {
        "auto": 'Set recovery.regularisation = "low_orders" (for a polar gap) or "kaula"',
        "none": 'Set recovery.regularisation = "low_orders" (for a polar gap) or "kaula"',
        "low_orders": 'Raise recovery.regularised_orders, set recovery.regularisation = "kaula"',
        "kaula": "Lower recovery.regularised_from_degree or recovery.kaula_constant",
    }[problem.settings.regularisation]
    raise DataError(
        f"The normal equations of order {order} are singular: this orbit and these observations do not "
        f"determine degrees {problem.unknowns.min_degree} to {problem.unknowns.max_degree}. "
        f"{remedy}, or narrow the range of degrees."
    )
