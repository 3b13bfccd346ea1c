"""Potential, acceleration and tensor as linear maps of the coefficients, with their transposes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from goce_dask.earth.harmonics import synthesis
from goce_dask.earth.harmonics.derivatives import ACCELERATION, TENSOR, differentiate, differentiate_adjoint
from goce_dask.earth.harmonics.single_point import PointTable
from goce_dask.errors import DataError, UsageError

MAX_DEGREE = 2190

_DERIVATIVES = {"potential": ("",), "acceleration": ACCELERATION, "gradient": TENSOR}
SHAPES = {"potential": (), "acceleration": (3,), "gradient": (6,)}
_WITH_ZZ = np.insert(np.eye(5), 2, [-1, -1, 0, 0, 0], axis=1)  # Laplace's equation
_LOWEST = 0.8  # of the reference radius; positions in kilometres end up far below it


def derivatives(quantity: str, max_degree: int) -> tuple[str, ...]:
    if quantity not in _DERIVATIVES:
        raise UsageError(f"{quantity!r} is not one of {', '.join(_DERIVATIVES)}.")
    if max_degree > MAX_DEGREE:
        raise UsageError(
            f"Degree {max_degree} is past the limit of {MAX_DEGREE} for synthesis. Truncate the model."
        )
    return _DERIVATIVES[quantity]


def components(quantity: str, series: np.ndarray, gm: float, radius: float) -> np.ndarray:
    """The series of the quantity's independent components, in SI units."""
    each = derivatives(quantity, len(series) - 1)
    return np.stack([differentiate(series, axes) for axes in each]) * (gm / radius ** (len(each[0]) + 1))


def components_adjoint(quantity: str, sums: np.ndarray, gm: float, radius: float) -> np.ndarray:
    each = _DERIVATIVES[quantity]
    total = np.sum([differentiate_adjoint(it, axes) for it, axes in zip(sums, each, strict=True)], axis=0)
    return total * (gm / radius ** (len(each[0]) + 1))


def completed(quantity: str, values: np.ndarray) -> np.ndarray:
    """From the independent components (n, count) to the quantity."""
    return values @ _WITH_ZZ if quantity == "gradient" else values.reshape(len(values), *SHAPES[quantity])


def completed_adjoint(quantity: str, values: np.ndarray) -> np.ndarray:
    return (
        values @ _WITH_ZZ.T
        if quantity == "gradient"
        else values.reshape(len(values), *SHAPES[quantity] or (1,))
    )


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
        parts = components(quantity, series, gm, radius)
        return cls(quantity, synthesis.pack(parts), parts.shape[1] - 1, radius)

    @property
    def shape(self) -> tuple[int, ...]:
        return SHAPES[self.quantity]

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        values = synthesis.synthesize(self.table, checked_positions(positions, self.radius), self.radius)
        return completed(self.quantity, values).reshape((*np.shape(positions)[:-1], *self.shape))

    def for_one_point(self) -> PointTable:
        return PointTable.of(self.table, self.max_degree, self.radius)


def adjoint(
    quantity: str, positions: Any, values: Any, max_degree: int, gm: float, radius: float
) -> np.ndarray:
    """The transpose of a Functional's map from C - iS to values."""
    each, points = derivatives(quantity, max_degree), checked_positions(positions, radius)
    order, wanted = len(each[0]), (*np.shape(positions)[:-1], *SHAPES[quantity])
    if np.shape(values) != wanted:
        raise UsageError(f"The values have the shape {np.shape(values)}, but these positions need {wanted}.")
    weights = np.asarray(values, float).reshape(len(points), int(np.prod(SHAPES[quantity])))
    if not (np.isfinite(weights).all() and np.isfinite(points).all()):
        raise DataError("The adjoint needs finite positions and values. Leave the other rows out.")
    sums = synthesis.analyse(completed_adjoint(quantity, weights), points, radius, max_degree + order)
    return components_adjoint(quantity, sums, gm, radius)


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
