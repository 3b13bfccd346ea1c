"""The least-squares combination of up to three star cameras (Romans 2003). Each epoch stands alone."""

from dataclasses import dataclass

import numpy as np

from goce_dask.numerics import quaternions
from goce_dask.numerics.jit import fast_inline, fast_kernel
from goce_dask.numerics.quaternions import Vector, canonical, difference, load, multiply, store, undo


@dataclass(frozen=True)
class Cameras:
    mountings: np.ndarray
    """Quaternions from each sensor to the body frame, (3, 4)."""
    weights: np.ndarray
    """Each camera's weight matrix in body axes, (3, 3, 3)."""
    cofactors: np.ndarray
    """Of the combined attitude, for each set of cameras as bits, (8, 3, 3); zero for the empty set."""

    @classmethod
    def of(cls, sensor_to_body: np.ndarray, boresight_ratio: float) -> "Cameras":
        """From rotation matrices (3, 3, 3), and how much worse the angle about the sensor's z axis is."""
        matrices = np.asarray(sensor_to_body, float)
        weights = matrices @ np.diag([1.0, 1.0, boresight_ratio**-2]) @ matrices.transpose(0, 2, 1)
        cofactors = np.zeros((8, 3, 3))
        for used in range(1, 8):
            cofactors[used] = np.linalg.inv(weights[[i for i in range(3) if used >> i & 1]].sum(axis=0))
        return cls(quaternions.from_matrix(matrices), weights, cofactors)

    def combine(
        self, attitudes: np.ndarray, biases: np.ndarray, used: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The body's attitude, NaN with no camera, and each epoch's weighted square sum of residuals.

        `attitudes` (n, 3, 4) are inertial to sensor, `biases` (n, 3, 3) are in body axes, and bit i of
        `used` (uint8) says whether camera i counts.
        """
        combined, misfit = np.empty((len(used), 4)), np.zeros(len(used))
        _combine(
            attitudes.reshape(-1, 4),
            biases,
            used,
            self.mountings,
            self.weights,
            self.cofactors,
            combined,
            misfit,
        )
        return combined, misfit


@fast_inline
def _times(matrices: np.ndarray, i: int, v: Vector) -> Vector:
    m = matrices
    return (
        m[i, 0, 0] * v[0] + m[i, 0, 1] * v[1] + m[i, 0, 2] * v[2],
        m[i, 1, 0] * v[0] + m[i, 1, 1] * v[1] + m[i, 1, 2] * v[2],
        m[i, 2, 0] * v[0] + m[i, 2, 1] * v[1] + m[i, 2, 2] * v[2],
    )


@fast_inline
def _add(a: Vector, b: Vector, sign: float) -> Vector:
    return a[0] + sign * b[0], a[1] + sign * b[1], a[2] + sign * b[2]


@fast_inline
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@fast_kernel
def _combine(
    attitudes: np.ndarray,
    biases: np.ndarray,
    used: np.ndarray,
    mountings: np.ndarray,
    weights: np.ndarray,
    cofactors: np.ndarray,
    combined: np.ndarray,
    misfit: np.ndarray,
) -> None:
    for n in range(len(used)):
        first = body = (np.nan, np.nan, np.nan, np.nan)
        first_bias = bias = offset = pull = (0.0, 0.0, 0.0)
        seen, square_sum = False, 0.0
        for i in range(3):
            if not used[n] >> i & 1:
                continue
            body = multiply(load(attitudes, 3 * n + i), load(mountings, i))
            bias = biases[n, i, 0], biases[n, i, 1], biases[n, i, 2]
            if not seen:
                first, first_bias, seen = body, bias, True
                continue
            offset = _add(difference(first, body), _add(first_bias, bias, -1.0), 1.0)
            weighted = _times(weights, i, offset)
            pull, square_sum = _add(pull, weighted, 1.0), square_sum + _dot(offset, weighted)
        mean = _times(cofactors, used[n], pull)  # where the combination lies, seen from the first camera
        store(combined, n, canonical(multiply(body, undo(_add(_add(offset, mean, -1.0), bias, 1.0)))))
        misfit[n] = max(square_sum - _dot(pull, mean), 0.0)
