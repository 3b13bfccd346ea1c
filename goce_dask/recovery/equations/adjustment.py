"""Solving normal equations: Cholesky's method, variance components and contributions (Eq. 2.69 to 2.76)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from goce_dask.errors import DataError
from goce_dask.recovery.equations import triangles
from goce_dask.recovery.normals import Part
from goce_dask.recovery.unknowns import Unknowns
from goce_dask.settings.recovery import Recovery

PRIOR = "regularisation"

_WORST_CONDITION = 1e13  # with a unit diagonal; beyond it the inverse has under three digits
_WEAKEST_DIAGONAL = 1e-22  # of the largest; below it a column of the design matrix may be all rounding
_RESOLVED = 1e-12  # of lᵀ P l; a smaller square sum is lost in the difference of Eq. 2.58
_SETTLED, _MOST_ROUNDS = 1e-3, 50


@dataclass(frozen=True)
class Adjustment:
    vector: np.ndarray
    inverse: np.ndarray
    weights: dict[str, float]
    """Of each part, and of the regularisation."""
    shares: dict[str, np.ndarray]
    """The diagonal of N⁻¹ Nᵢ."""


def square_sum(part: Part, vector: np.ndarray) -> float:
    """Of the weighted residuals, from the normal equations alone."""
    found = part.square_sum - vector @ (2 * part.right - triangles.times(part.packed, vector))
    return max(float(found), np.finfo(float).eps * part.square_sum)


def adjust(parts: dict[str, Part], unknowns: Unknowns, settings: Recovery) -> Adjustment:
    prior, size = unknowns.prior_weights(settings), len(unknowns)
    count, free = sum(part.count for part in parts.values()), np.count_nonzero(prior == 0)
    if count <= free:
        raise DataError(
            f"There is too little data: {count:,} observations for {free:,} unknowns. "
            "Lower --max-degree, add data or regularise."
        )
    weights, square = dict.fromkeys([*parts, *[PRIOR] * bool(prior.any())], 1.0), np.empty((size, size))
    for _ in range(_MOST_ROUNDS):
        square[:] = 0
        for name, part in parts.items():
            for i, row in triangles.rows_of(part.packed, size):
                square[i, : i + 1] += weights[name] * row
        square[np.diag_indices(size)] += weights.get(PRIOR, 0) * prior
        right = np.sum([weights[name] * part.right for name, part in parts.items()], axis=0)
        vector, inverse = _solve(triangles.mirror(square), right, unknowns)
        shares = {
            name: weights[name] * triangles.product_diagonal(inverse, p.packed) for name, p in parts.items()
        }
        if PRIOR in weights:
            shares[PRIOR] = weights[PRIOR] * prior * inverse.diagonal()
        found = Adjustment(vector, inverse, weights, shares)
        if not settings.direct.variance_components:
            return found
        weights = _reweighted(found, parts, prior)
        if all(abs(weight / found.weights[name] - 1) < _SETTLED for name, weight in weights.items()):
            return found
    raise DataError(
        f"The variance components have not settled after {_MOST_ROUNDS} rounds. "
        "Add data, or switch recovery.direct.variance_components off."
    )


def _reweighted(found: Adjustment, parts: dict[str, Part], prior: np.ndarray) -> dict[str, float]:
    """Each redundancy over its square sum. A part that has too little of either keeps its weight."""
    sums = {name: (square_sum(p, found.vector), p.count, p.square_sum) for name, p in parts.items()}
    if PRIOR in found.weights:
        sums[PRIOR] = float(prior @ found.vector**2), int(np.count_nonzero(prior)), 0.0
    weights = dict(found.weights)
    for name, (squares, count, before) in sums.items():
        if (redundancy := count - float(found.shares[name].sum())) >= 1 and squares > _RESOLVED * before:
            weights[name] = redundancy / squares
    return weights


def _solve(square: np.ndarray, right: np.ndarray, unknowns: Unknowns) -> tuple[np.ndarray, np.ndarray]:
    """The solution, and the inverse in the place of `square`."""
    diagonal = square.diagonal().copy()
    if not (np.isfinite(diagonal).all() and np.isfinite(right).all()):
        raise DataError("The normal equations are not finite. Check the observations and their sigmas.")
    if diagonal.min() <= _WEAKEST_DIAGONAL * diagonal.max():
        raise _singular(f"the observations do not depend on {_name(unknowns, int(diagonal.argmin()))}")
    scale = diagonal**-0.5
    square *= scale
    square *= scale[:, np.newaxis]
    norm = lapack.dlange("1", square.T)
    factor, failed = lapack.dpotrf(square.T, overwrite_a=True, clean=False)
    if failed:
        raise _singular(f"{_name(unknowns, failed - 1)} cannot be told from the other coefficients")
    if not (reciprocal := lapack.dpocon(factor, norm)[0]) * _WORST_CONDITION > 1:
        raise _singular(f"their condition number is {1 / max(reciprocal, 1e-300):.0e}")
    vector = scale * lapack.dpotrs(factor, scale * right)[0]
    inverse = lapack.dpotri(factor, overwrite_c=True)[0].T
    inverse *= scale
    inverse *= scale[:, np.newaxis]
    return vector, triangles.mirror(inverse)


def _name(unknowns: Unknowns, index: int) -> str:
    return f"{'CS'[unknowns.sine[index]]}({unknowns.degrees[index]}, {unknowns.orders[index]})"


def _singular(cause: str) -> DataError:
    return DataError(
        f"The normal equations are singular: {cause}. The ground track may be too sparse, or the polar gaps "
        "too wide. Lower --max-degree, add data or regularise."
    )
