"""Quaternions, scalar first, with q(A→C) = q(A→B) q(B→C) and x_B = R(q(A→B)) x_A.

R is Eq. 28 of the note (Siemes 2018). The small functions work on tuples, inside other kernels.
"""

import math

import numpy as np

from goce_dask.numerics.jit import inline, kernel

Quaternion = tuple[float, float, float, float]
Vector = tuple[float, float, float]


@inline
def load(array: np.ndarray, row: int) -> Quaternion:
    return array[row, 0], array[row, 1], array[row, 2], array[row, 3]


@inline
def store(array: np.ndarray, row: int, q: Quaternion) -> None:
    array[row, 0], array[row, 1], array[row, 2], array[row, 3] = q


@inline
def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


@inline
def conjugate(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


@inline
def dot(a: Quaternion, b: Quaternion) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inline
def scale(q: Quaternion, factor: float) -> Quaternion:
    return q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor


@inline
def normalise(q: Quaternion) -> Quaternion:
    return scale(q, 1.0 / math.sqrt(dot(q, q)))


@inline
def canonical(q: Quaternion) -> Quaternion:
    """Unit length and a scalar part that is not negative: a sign that needs no history."""
    return scale(q, math.copysign(1.0 / math.sqrt(dot(q, q)), q[0]))


@inline
def undo(angles: Vector) -> Quaternion:
    """The quaternion, to first order, that takes back a small rotation."""
    return 1.0, -0.5 * angles[0], -0.5 * angles[1], -0.5 * angles[2]


@inline
def from_angles(x: float, y: float, z: float) -> Quaternion:
    """The rotation about the vector (x, y, z) by its length."""
    angle = math.sqrt(x * x + y * y + z * z)
    factor = math.sin(0.5 * angle) / angle if angle > 0.0 else 0.5
    return math.cos(0.5 * angle), factor * x, factor * y, factor * z


@inline
def rotation_vector(q: Quaternion) -> Vector:
    """The axis times the angle, of at most half a turn, of a unit quaternion."""
    square = q[1] * q[1] + q[2] * q[2] + q[3] * q[3]
    if square < 1e-5:
        factor = math.copysign(2.0 + square * (1 / 3 + 0.15 * square), q[0])
    else:
        factor = math.copysign(2.0 * math.asin(min(math.sqrt(square), 1.0)) / math.sqrt(square), q[0])
    return factor * q[1], factor * q[2], factor * q[3]


@inline
def difference(a: Quaternion, b: Quaternion) -> Vector:
    """The small angles that turn frame a into frame b, whatever the signs."""
    q = multiply(conjugate(a), b)
    factor = math.copysign(2.0, q[0])
    return factor * q[1], factor * q[2], factor * q[3]


@kernel
def make_continuous(quaternions: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Algorithm 4: a copy without sign flips among the valid rows. Other rows stay as they are."""
    result = quaternions.copy()
    previous = (0.0, 0.0, 0.0, 0.0)
    for row in range(len(result)):
        if valid[row]:
            q = load(result, row)
            previous = scale(q, math.copysign(1.0, dot(q, previous)))
            store(result, row, previous)
    return result


@kernel
def normalise_rows(quaternions: np.ndarray) -> None:
    for row in range(len(quaternions)):
        store(quaternions, row, normalise(load(quaternions, row)))


@kernel
def _differences(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    angles = np.empty((len(a), 3))
    for row in range(len(a)):
        angles[row, 0], angles[row, 1], angles[row, 2] = difference(load(a, row), load(b, row))
    return angles


def small_angles(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The small rotation from attitudes a to attitudes b, (n, 3), in rad about the body axes."""
    return _differences(np.array(a, float, order="C"), np.array(b, float, order="C"))


def to_matrix(q: np.ndarray) -> np.ndarray:
    """Eq. 28: (..., 4) to (..., 3, 3)."""
    array = np.array(q, float, order="C")
    return _to_matrices(array.reshape(-1, 4)).reshape(*array.shape[:-1], 3, 3)


@kernel
def _to_matrices(quaternions: np.ndarray) -> np.ndarray:
    r = np.empty((len(quaternions), 3, 3))
    for n in range(len(quaternions)):
        w, x, y, z = load(quaternions, n)
        r[n, 0, 0], r[n, 0, 1], r[n, 0, 2] = (
            w * w + x * x - y * y - z * z,
            2 * (x * y + z * w),
            2 * (x * z - y * w),
        )
        r[n, 1, 0], r[n, 1, 1], r[n, 1, 2] = (
            2 * (x * y - z * w),
            w * w - x * x + y * y - z * z,
            2 * (y * z + x * w),
        )
        r[n, 2, 0], r[n, 2, 1], r[n, 2, 2] = (
            2 * (x * z + y * w),
            2 * (y * z - x * w),
            w * w - x * x - y * y + z * z,
        )
    return r


@kernel
def _from_matrices(matrices: np.ndarray) -> np.ndarray:
    result = np.empty((len(matrices), 4))
    for row in range(len(matrices)):
        r = matrices[row]
        trace = r[0, 0] + r[1, 1] + r[2, 2]
        x, y, z = r[1, 2] - r[2, 1], r[2, 0] - r[0, 2], r[0, 1] - r[1, 0]
        xy, xz, yz = r[0, 1] + r[1, 0], r[0, 2] + r[2, 0], r[1, 2] + r[2, 1]
        # Each branch is q times four times its largest element.
        if trace >= max(r[0, 0], r[1, 1], r[2, 2]):
            q = (1.0 + trace, x, y, z)
        elif r[0, 0] >= max(r[1, 1], r[2, 2]):
            q = (x, 1.0 + 2.0 * r[0, 0] - trace, xy, xz)
        elif r[1, 1] >= r[2, 2]:
            q = (y, xy, 1.0 + 2.0 * r[1, 1] - trace, yz)
        else:
            q = (z, xz, yz, 1.0 + 2.0 * r[2, 2] - trace)
        store(result, row, canonical(q))
    return result


def from_matrix(matrices: np.ndarray) -> np.ndarray:
    """Algorithm 3, as the inverse of Eq. 28: (..., 3, 3) to (..., 4)."""
    array = np.array(matrices, float, order="C")
    return _from_matrices(array.reshape(-1, 3, 3)).reshape(*array.shape[:-2], 4)
