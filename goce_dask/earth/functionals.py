"""Potential, acceleration and tensor as linear maps of the coefficients, with their transposes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from goce_dask.earth import synthesis
from goce_dask.earth.derivatives import ACCELERATION, TENSOR, differentiate, differentiate_adjoint
from goce_dask.earth.single_point import PointTable
from goce_dask.errors import DataError, UsageError

MAX_DEGREE = 2190

_DERIVATIVES = {"potential": ("",), "acceleration": ACCELERATION, "gradient": TENSOR}
_SHAPES = {"potential": (), "acceleration": (3,), "gradient": (6,)}
_LOWEST = 0.8  # of the reference radius; positions in kilometres end up far below it


def _derivatives(quantity: str, max_degree: int) -> tuple[str, ...]:
    if quantity not in _DERIVATIVES:
        raise UsageError(f"{quantity!r} is not one of {', '.join(_DERIVATIVES)}.")
    if max_degree > MAX_DEGREE:
        raise UsageError(
            f"Degree {max_degree} is past the limit of {MAX_DEGREE} for synthesis. Truncate the model."
        )
    return _DERIVATIVES[quantity]


@dataclass(frozen=True)
class Functional:
    """One quantity of one set of coefficients, ready to be evaluated."""

    quantity: str
    table: np.ndarray
    max_degree: int
    """Of the differentiated series."""
    radius: float

    @classmethod
    def of(cls, quantity: str, series: np.ndarray, gm: float, radius: float) -> "Functional":
        """`series` is C - iS."""
        derivatives = _derivatives(quantity, len(series) - 1)
        order = len(derivatives[0])
        table = synthesis.pack(np.stack([differentiate(series, axes) for axes in derivatives]))
        table[:, 1:] *= gm / radius ** (order + 1)
        return cls(quantity, table, len(series) - 1 + order, radius)

    @property
    def shape(self) -> tuple[int, ...]:
        return _SHAPES[self.quantity]

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        values = synthesis.synthesize(self.table, checked_positions(positions, self.radius), self.radius)
        if self.quantity == "gradient":
            values = np.insert(values, 2, -values[:, 0] - values[:, 1], axis=1)
        return values.reshape((*np.shape(positions)[:-1], *self.shape))

    def for_one_point(self) -> PointTable:
        return PointTable.of(self.table, self.max_degree, self.radius)


def adjoint(
    quantity: str, positions: Any, values: Any, max_degree: int, gm: float, radius: float
) -> np.ndarray:
    """The transpose of a Functional's map from C - iS to values."""
    derivatives, points = _derivatives(quantity, max_degree), checked_positions(positions, radius)
    order, wanted = len(derivatives[0]), (*np.shape(positions)[:-1], *_SHAPES[quantity])
    if np.shape(values) != wanted:
        raise UsageError(f"The values have the shape {np.shape(values)}, but these positions need {wanted}.")
    weights = np.asarray(values, float).reshape(len(points), int(np.prod(_SHAPES[quantity])))
    if not (np.isfinite(weights).all() and np.isfinite(points).all()):
        raise DataError("The adjoint needs finite positions and values. Leave the other rows out.")
    if quantity == "gradient":
        weights = np.hstack([weights[:, :2] - weights[:, 2:3], weights[:, 3:]])
    sums = synthesis.analyse(weights, points, radius, max_degree + order)
    total = np.sum(
        [differentiate_adjoint(s, axes) for s, axes in zip(sums, derivatives, strict=True)], axis=0
    )
    return total * (gm / radius ** (order + 1))


def checked_positions(positions: Any, radius: float) -> np.ndarray:
    """Positions (..., 3) as (n, 3)."""
    array = np.asarray(positions, float)
    if array.shape[-1:] != (3,):
        raise UsageError(f"The positions have the shape {array.shape}; the last axis must hold x, y and z.")
    points = array.reshape(-1, 3)
    squares = np.einsum("ij,ij->i", points, points)
    if (deep := squares < (_LOWEST * radius) ** 2).any():
        raise DataError(
            f"A position lies {np.sqrt(squares[deep][0]):.6g} m from the centre, deep inside the reference "
            f"radius of {radius:.0f} m, where the series does not hold. Give Earth-fixed x, y, z in metres."
        )
    return points
