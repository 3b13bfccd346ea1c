"""Newton's equation in a turning gravity field, by an Adams method for second-order equations.

The acceleration is a polynomial through the last `NODES` epochs, integrated once and twice. Each step
predicts the position, evaluates the field there once, and corrects. The first epochs are iterated together.
"""

from fractions import Fraction
from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from goce_dask.earth.single_point import PointTable, evaluate
from goce_dask.errors import DataError, UsageError
from goce_dask.numerics.jit import kernel

NODES = 10
_START_ROUNDS = 12


def integrate(
    table: PointTable, state: np.ndarray, step: float, to_earth: np.ndarray, forcing: np.ndarray
) -> np.ndarray:
    """Inertial states (epoch, 6) at epochs `step` seconds apart, the first of which is `state`.

    `table` is `point_table(model, "acceleration")`. For each epoch, `to_earth` is the matrix from inertial to
    Earth-fixed axes and `forcing` the sum of all other accelerations in inertial axes. Forces that depend
    on the orbit are taken along an earlier pass. A negative step goes back in time. The field's shortest
    wave should last 15 steps or more.
    """
    count = len(forcing)
    shapes = np.shape(state), np.shape(to_earth), np.shape(forcing)
    if count < NODES or shapes != ((6,), (count, 3, 3), (count, 3)):
        raise UsageError(
            f"The state, rotations and forcing have the shapes {shapes}; "
            f"they need (6,), (n, 3, 3) and (n, 3), with n at least {NODES}."
        )
    states = np.empty((count, 6))
    states[0] = state
    to_earth, forcing = (np.require(array, float, ["C", "W"]) for array in (to_earth, forcing))
    _integrate(table, float(step), _weights(), to_earth, forcing, states)
    if not (above := np.linalg.norm(states[:, :3], axis=1) > 0.99 * table.radius).all():
        raise DataError(
            f"The orbit is inside the Earth or not a number after {np.argmin(above) * step:g} s. "
            "Check that the state is in m and m/s, and that the model has its central term."
        )
    return states


@cache
def _weights() -> np.ndarray:
    """(interval, velocity or position, node): Lagrange's polynomials integrated over one step."""
    weights = np.empty((NODES, 2, NODES))
    for interval, node in np.ndindex(NODES, NODES):
        basis = np.array([Fraction(1)])
        for other in set(range(NODES)) - {node}:
            factor = np.array([Fraction(interval - other), Fraction(1)]) / (node - other)
            basis = polynomial.polymul(basis, factor)
        weights[interval, 0, node] = sum(c / (k + 1) for k, c in enumerate(basis))
        weights[interval, 1, node] = sum(c / (k + 1) / (k + 2) for k, c in enumerate(basis))
    return weights


@kernel
def _accelerate(
    table: PointTable, n: int, states: np.ndarray, r: np.ndarray, forcing: np.ndarray, total: np.ndarray
) -> None:
    x, y, z = states[n, 0], states[n, 1], states[n, 2]
    g = evaluate(
        table,
        r[n, 0, 0] * x + r[n, 0, 1] * y + r[n, 0, 2] * z,
        r[n, 1, 0] * x + r[n, 1, 1] * y + r[n, 1, 2] * z,
        r[n, 2, 0] * x + r[n, 2, 1] * y + r[n, 2, 2] * z,
    )
    for i in range(3):
        total[n, i] = r[n, 0, i] * g[0] + r[n, 1, i] * g[1] + r[n, 2, i] * g[2] + forcing[n, i]


@kernel
def _advance(
    n: int, first: int, step: float, weights: np.ndarray, total: np.ndarray, states: np.ndarray
) -> None:
    """State n from the one before, with the accelerations from epoch `first` on."""
    for i in range(3):
        once, twice, base = 0.0, 0.0, total[n - 1, i]
        for k in range(NODES):  # differences keep the rounding of the weights out of the sum
            once += weights[n - 1 - first, 0, k] * (total[first + k, i] - base)
            twice += weights[n - 1 - first, 1, k] * (total[first + k, i] - base)
        states[n, i] = states[n - 1, i] + step * (states[n - 1, 3 + i] + step * (base / 2 + twice))
        states[n, 3 + i] = states[n - 1, 3 + i] + step * (base + once)


@kernel
def _integrate(
    table: PointTable,
    step: float,
    weights: np.ndarray,
    r: np.ndarray,
    forcing: np.ndarray,
    states: np.ndarray,
) -> None:
    total = np.zeros((len(states), 3))
    for _ in range(_START_ROUNDS):
        for n in range(1, NODES):
            _advance(n, 0, step, weights, total, states)
        for n in range(NODES):
            _accelerate(table, n, states, r, forcing, total)
    for n in range(NODES, len(states)):
        _advance(n, n - NODES, step, weights, total, states)
        _accelerate(table, n, states, r, forcing, total)
        _advance(n, n - NODES + 1, step, weights, total, states)
