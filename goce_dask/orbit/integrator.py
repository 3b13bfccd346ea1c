"""Newton's equation in a turning gravity field, by an Adams method for second-order equations.

The acceleration is a polynomial through the last `NODES` epochs, integrated once and twice. Each step
predicts the position, evaluates the field there once, and corrects. The first epochs are iterated together.
"""

from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from goce_dask.earth.harmonics.single_point import PointTable, evaluate
from goce_dask.errors import DataError, UsageError
from goce_dask.numerics.jit import kernel

NODES = 10
_START_ROUNDS = 12


def integrate(
    table: PointTable,
    state: np.ndarray,
    step: float,
    to_earth: np.ndarray,
    forcing: np.ndarray,
    bodies: np.ndarray | None = None,
    thrust: Any = (0.0, 0.0, 0.0),
) -> np.ndarray:
    """Inertial states (epoch, 6) at epochs `step` seconds apart, the first of which is `state`.

    `table` is `point_table(model, "acceleration")`. For each epoch, `to_earth` is the matrix from inertial to
    Earth-fixed axes and `forcing` the sum of all other accelerations in inertial axes. `bodies`
    (epoch, body, 4) holds the positions and GM of point masses, and `thrust` a constant acceleration:
    along-track, cross-track and radial. A negative step goes back in time. The field's shortest wave should
    last 15 steps or more.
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
    given = to_earth, forcing, np.empty((count, 0, 4)) if bodies is None else bodies, thrust
    forces = tuple(np.require(array, float, ["C", "W"]) for array in given)
    if forces[2].shape[::2] != (count, 4) or forces[3].shape != (3,):
        raise UsageError("The bodies need the shape (n, body, 4), and the constant acceleration (3,).")
    _step_through(table, None, forces, float(step), _weights(), states)
    if not (above := np.linalg.norm(states[:, :3], axis=1) > 0.99 * table.radius).all():
        raise DataError(
            f"The orbit is inside the Earth or not a number after {np.argmin(above) * step:g} s. "
            "Check that the state is in m and m/s, and that the model has its central term."
        )
    return states


def vary(first: np.ndarray, step: float, tensor: np.ndarray, forcing: np.ndarray) -> np.ndarray:
    """The variational equations y" = tensor y + forcing, for columns with the `first` states (column, 6).

    `tensor` is (epoch, 3, 3), `forcing` (column, epoch, 3) and the result (column, epoch, 6).
    """
    columns, tensor = np.zeros((*forcing.shape[:2], 6)), np.ascontiguousarray(tensor)
    columns[:, 0] = first
    for states, own in zip(columns, forcing, strict=True):
        _step_through(None, tensor, own, float(step), _weights(), states)
    return columns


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
def _accelerate(table: PointTable, n: int, states: np.ndarray, forces: tuple, total: np.ndarray) -> None:
    r, forcing, bodies, thrust = forces
    x, y, z = states[n, 0], states[n, 1], states[n, 2]
    g = evaluate(
        table,
        r[n, 0, 0] * x + r[n, 0, 1] * y + r[n, 0, 2] * z,
        r[n, 1, 0] * x + r[n, 1, 1] * y + r[n, 1, 2] * z,
        r[n, 2, 0] * x + r[n, 2, 1] * y + r[n, 2, 2] * z,
    )
    for i in range(3):
        total[n, i] = r[n, 0, i] * g[0] + r[n, 1, i] * g[1] + r[n, 2, i] * g[2] + forcing[n, i]
    for k in range(bodies.shape[1]):
        bx, by, bz, gm = bodies[n, k, 0], bodies[n, k, 1], bodies[n, k, 2], bodies[n, k, 3]
        near = gm / ((bx - x) ** 2 + (by - y) ** 2 + (bz - z) ** 2) ** 1.5
        far = gm / (bx * bx + by * by + bz * bz) ** 1.5
        for i in range(3):
            total[n, i] += (near - far) * bodies[n, k, i] - near * states[n, i]
    if thrust[0] or thrust[1] or thrust[2]:
        u, v, w = states[n, 3], states[n, 4], states[n, 5]
        h = y * w - z * v, z * u - x * w, x * v - y * u
        along = h[1] * z - h[2] * y, h[2] * x - h[0] * z, h[0] * y - h[1] * x
        spin, radius = (h[0] ** 2 + h[1] ** 2 + h[2] ** 2) ** 0.5, (x * x + y * y + z * z) ** 0.5
        for i in range(3):
            total[n, i] += (thrust[0] * along[i] / radius + thrust[1] * h[i]) / spin
            total[n, i] += thrust[2] * states[n, i] / radius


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
def _pull(n: int, tensor: np.ndarray, forcing: np.ndarray, states: np.ndarray, total: np.ndarray) -> None:
    for i in range(3):
        total[n, i] = forcing[n, i]
        for j in range(3):
            total[n, i] += tensor[n, i, j] * states[n, j]


@kernel
def _step_through(
    table: PointTable | None,
    tensor: np.ndarray | None,
    forces: Any,
    step: float,
    weights: np.ndarray,
    states: np.ndarray,
) -> None:
    """The orbit in the field `table`, or a variation under `tensor`. numba compiles away the other."""
    total, start = np.zeros((len(states), 3)), _START_ROUNDS * NODES
    for turn in range(start + len(states) - NODES):
        n = turn % NODES if turn < start else turn - start + NODES
        if n >= NODES:
            _advance(n, n - NODES, step, weights, total, states)
        elif not n:
            for later in range(1, NODES):
                _advance(later, 0, step, weights, total, states)
        if table is not None:
            _accelerate(table, n, states, forces, total)
        if tensor is not None:
            _pull(n, tensor, forces, states, total)
        if n >= NODES:
            _advance(n, n - NODES + 1, step, weights, total, states)
