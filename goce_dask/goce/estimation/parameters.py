"""The unknowns of one science-mode interval, and where each stands in Eq. 69 and Algorithm 7."""

import numpy as np

from goce_dask.settings.goce import Estimation

_MODES = [f"{mode}{axis}" for mode in "dc" for axis in "xyz"]
_PAIRS = ("14", "25", "36")

MATRICES, QUADRATIC, COUPLING, MISALIGNMENT = slice(0, 108), slice(108, 126), slice(126, 180), slice(180, 183)
NAMES = (
    *(f"M{pair} {row} {column}" for pair in _PAIRS for row in _MODES for column in _MODES),
    *(f"K{accelerometer} {axis}" for pair in _PAIRS for accelerometer in pair for axis in "xyz"),
    *(f"W{pair} {row} {axis}" for pair in _PAIRS for row in _MODES for axis in "xyz"),
    "alpha",
    "beta",
    "gamma",
)
COUNT = len(NAMES)
KINDS = ("matrices",) * 108 + ("quadratic",) * 18 + ("coupling",) * 54 + ("misalignment",) * 3

_SIGNS = -0.5 * np.kron([[1, -1], [1, 1]], np.eye(3))  # Eq. 66
_ACCELEROMETERS = np.kron([[1, 1], [-1, 1]], np.eye(3))  # from the modes to c + d and c - d


def prior_sigmas(settings: Estimation, uncalibrated: bool) -> np.ndarray:
    matrices = settings.uncalibrated_matrix_sigma if uncalibrated else settings.matrix_sigma
    sigmas = matrices, settings.quadratic_sigma, settings.coupling_sigma, settings.misalignment_sigma
    return np.repeat(sigmas, [108, 18, 54, 3])


def slopes_of_squares(modes: np.ndarray) -> np.ndarray:
    """The derivatives (pair, square, mode) of the squares in Eq. 69, at modes (pair, 6)."""
    return 2 * (modes @ _ACCELEROMETERS.T)[..., np.newaxis] * _ACCELEROMETERS


def to_arrays(values: np.ndarray, biases: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """Parameters (..., 183) as the arrays of [[calibration.science]]. M adds to the identity.

    The parameters act on modes less their `biases` (pair, 6). Eq. 69 squares the biases too, which scales
    the signal by far more than M's prior allows, so the matrices take that out again.
    """
    lead = values.shape[:-1]
    quadratic = values[..., QUADRATIC].reshape(*lead, 3, 1, 6) * _SIGNS + 0.0
    scaling = 0.0 if biases is None else quadratic @ slopes_of_squares(biases)
    return {
        "matrices": values[..., MATRICES].reshape(*lead, 3, 6, 6) + np.eye(6) - scaling,
        "quadratic": quadratic,
        "coupling": values[..., COUPLING].reshape(*lead, 3, 6, 3),
        "misalignment": values[..., MISALIGNMENT],
    }


def from_arrays(
    matrices: np.ndarray, quadratic: np.ndarray, coupling: np.ndarray, misalignment: np.ndarray
) -> np.ndarray:
    """The inverse of `to_arrays`. Of the quadratic factors, the part with the form of Eq. 66 is taken."""
    factors = (np.asarray(quadratic) * _SIGNS).sum(axis=-2) / (_SIGNS**2).sum(axis=0)
    parts, lead = (
        (np.asarray(matrices) - np.eye(6), factors, coupling, misalignment),
        np.shape(misalignment)[:-1],
    )
    return np.concatenate([np.reshape(part, (*lead, -1)) for part in parts], axis=-1)
