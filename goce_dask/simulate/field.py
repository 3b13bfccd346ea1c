"""The simulated Earth: a point mass with J2, turning evenly about the inertial z axis.

The rest of the simulator knows gravity through `inertial_tensor` and rotation through `earth_rotation`.
"""

import numpy as np

from goce_dask.numerics.gpstime import SECOND, instant
from goce_dask.numerics.jit import kernel

GM = 3.986004415e14
RADIUS = 6378136.3
J2 = 1.0826267e-3
J2000 = instant("2000-01-01T12:00:00")
_SPIN = 2 * np.pi * 1.00273781191135448 / 86400


def earth_rotation(time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Matrices (n, 3, 3) from inertial to Earth-fixed axes at GPS nanoseconds, and the spin vector."""
    days, rest = np.divmod(time - J2000, 86400 * SECOND)
    angle = 2 * np.pi * ((0.7790572732640 + 0.00273781191135448 * days) % 1) + _SPIN * rest / SECOND
    matrices = np.zeros((len(time), 3, 3))
    matrices[:, 0, 0] = matrices[:, 1, 1] = np.cos(angle)
    matrices[:, 0, 1] = np.sin(angle)
    matrices[:, 1, 0] = -matrices[:, 0, 1]
    matrices[:, 2, 2] = 1
    return matrices, np.array([0, 0, _SPIN])


def inertial_tensor(position: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Second derivatives (n, 3, 3) of the potential, at inertial positions (n, 3) and GPS nanoseconds.

    This field is symmetric about the spin axis, so it is the same at every time.
    """
    return _oblate_tensor(np.ascontiguousarray(position))


@kernel
def _oblate_tensor(position: np.ndarray) -> np.ndarray:
    tensor = np.empty((len(position), 3, 3))
    for n in range(len(position)):
        r = np.sqrt(position[n, 0] ** 2 + position[n, 1] ** 2 + position[n, 2] ** 2)
        up = (position[n, 0] / r, position[n, 1] / r, position[n, 2] / r)
        sphere, s = GM / r**3, up[2]
        bulge = -sphere * J2 * (RADIUS / r) ** 2 / 2
        for i in range(3):
            for j in range(3):
                tensor[n, i, j] = (3 * sphere + bulge * (105 * s * s - 15)) * up[i] * up[j]
        for i in range(3):
            tensor[n, i, i] += bulge * (3 - 15 * s * s) - sphere
            tensor[n, i, 2] -= 30 * bulge * s * up[i]
            tensor[n, 2, i] -= 30 * bulge * s * up[i]
        tensor[n, 2, 2] += 6 * bulge
    return tensor
