"""From a pass's cross-spectra to normal equations and their solution.

In one band, a parameter adds a fixed vector of conditions times one signal to the residuals, or a few such
terms. So normal equations and post-fit residual spectra both follow from the cross-spectra, with no new pass.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg

from goce_dask.chunked.spectra import Welch
from goce_dask.earth import rotate_tensor
from goce_dask.goce.estimation import parameters
from goce_dask.goce.estimation.conditions import (
    ANGULAR,
    CONDITIONS,
    FLOOR,
    MODES,
    RATES,
    RESIDUALS,
    SIGNALS,
    SQUARES,
    SYMMETRIC,
    Sums,
    readings,
)
from goce_dask.goce.gradients import gradients
from goce_dask.goce.rates.filters import gain
from goce_dask.numerics.jit import fast_kernel
from goce_dask.settings import Config

_INDEPENDENT = 1 / 2.11  # the share of independent terms among Hann windows that overlap by half
_FEWEST_TERMS = 40  # behind a band's variances; neighbours are pooled to reach it
_FEWEST_FOR_CORRELATIONS = 200
_CROSS = np.cross(np.eye(3)[:, np.newaxis], np.eye(3)).transpose(0, 2, 1)  # [i] @ v is e_i × v
_TURNED = np.r_[SYMMETRIC, RATES, ANGULAR]


@cache
def _terms() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each term its signal; for each term of Eq. 69 the mode that it adds to; each parameter's terms."""
    signals, modes = [], []
    for pair in range(3):
        own = [*range(MODES.start + 6 * pair, MODES.start + 6 * pair + 6)]
        own += [
            *range(SQUARES.start + 6 * pair, SQUARES.start + 6 * pair + 6),
            *range(ANGULAR.start, ANGULAR.stop),
        ]
        signals += own * 6
        modes += np.repeat(np.arange(6 * pair, 6 * pair + 6), 15).tolist()
    arrays = parameters.to_arrays(np.eye(parameters.COUNT))
    eq69 = np.concatenate([arrays["matrices"] - np.eye(6), arrays["quadratic"], arrays["coupling"]], axis=-1)
    shares = np.hstack(
        [eq69.reshape(parameters.COUNT, -1), np.repeat(arrays["misalignment"], len(_TURNED), axis=1)]
    )
    used = np.asarray(shares.any(axis=0))
    return np.r_[signals, np.tile(_TURNED, 3)][used], np.array(modes)[used[: len(modes)]], shares[:, used].T


@cache
def _spins() -> list[np.ndarray]:
    """How the six gradients change with a small turn about each axis."""
    unit, still = np.eye(6), np.eye(3)
    return [(rotate_tensor(unit, still + turn) - rotate_tensor(unit, still - turn)).T / 2 for turn in _CROSS]


def _responses(frequency: float, step: float, mean_rate: np.ndarray, config: Config) -> np.ndarray:
    """How the conditions answer each term at one frequency, (condition, term)."""
    arms, settings = np.array(config.gradiometer.arm_lengths), config.angular_rates
    order = settings.star_tracker_slope - settings.gradiometer_slope
    from_gradiometer = 1 - gain(frequency * step, np.array(settings.crossing_frequencies), order)
    still, read = np.zeros((3, 3, 3)), readings(arms)
    centrifugal = (
        gradients(still, mean_rate + np.eye(3), arms) - gradients(still, mean_rate - np.eye(3), arms)
    ).T / 2

    # A wrong angular acceleration is integrated into the rates, and so reaches the gradients a second way.
    by_mode = np.zeros((CONDITIONS, 3, 6), complex)
    direct = np.vstack(
        [read[:6] + centrifugal * from_gradiometer / (2j * np.pi * frequency) @ read[6:], read[6:]]
    )
    by_mode[:9, :, :3] = direct.reshape(9, 3, 3)
    by_mode[9:, :, 3:] = np.kron([[-1, 1, 0], [-1, 0, 1]], np.eye(3)).reshape(6, 3, 3)

    by_angle = np.zeros((CONDITIONS, 3, len(_TURNED)))
    for axis, (turn, spin) in enumerate(zip(_CROSS, _spins(), strict=True)):
        by_angle[:6, axis, :6], by_angle[:6, axis, 6:9] = -spin, -centrifugal * from_gradiometer @ turn
        by_angle[6:9, axis, 9:] = -turn
    return np.hstack([by_mode.reshape(CONDITIONS, 18)[:, _terms()[1]], by_angle.reshape(CONDITIONS, -1)])


@dataclass(frozen=True)
class Solution:
    values: np.ndarray
    """(2, parameter): at the middle of the interval, and the change over it."""
    covariance: np.ndarray
    whitening: np.ndarray
    before: np.ndarray
    after: np.ndarray
    """The residuals' power spectral densities (band, condition), as the pass found them and post-fit."""


def band_frequencies(edges: np.ndarray, welch: Welch) -> np.ndarray:
    return (edges[:-1] + edges[1:] - 1) / (2 * welch.length * welch.step)


def adjust(
    sums: Sums, edges: np.ndarray, welch: Welch, values: np.ndarray, priors: np.ndarray, config: Config
) -> Solution:
    """Improve the `values` with which a pass was made. `priors` are their sigmas about zero."""
    mean_rate = sums.signals[RATES] / sums.epochs
    spectra = sums.unbiased_spectra(np.array(config.gradiometer.arm_lengths))
    responses = np.array(
        [_responses(f, welch.step, mean_rate, config) for f in band_frequencies(edges, welch)]
    )
    residuals = sums.spectra[0, :, RESIDUALS, RESIDUALS]
    before, scale = _densities(residuals, sums.weight), priors.ravel()
    for _ in range(3):  # the weights need residuals that are free of the calibration errors
        normal, right = _normal_equations(spectra, responses, _whitening(residuals, sums.weight))
        factor = linalg.cho_factor(normal * np.outer(scale, scale) + np.eye(len(scale)))
        change = scale * linalg.cho_solve(factor, -right * scale - values.ravel() / scale)
        residuals = _post_fit(spectra, responses, change.reshape(2, -1))
    covariance = linalg.cho_solve(factor, np.eye(len(scale))) * np.outer(scale, scale)
    after = _densities(residuals, sums.weight)
    return Solution(
        values + change.reshape(2, -1), covariance, _whitening(residuals, sums.weight), before, after
    )


def _densities(residuals: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.einsum("bii->bi", residuals).real / weight[:, np.newaxis]


def _pooled(weight: np.ndarray, fewest: float) -> np.ndarray:
    """For each band, the share of itself and its neighbours in an average over enough terms."""
    bands = np.arange(len(weight))
    distance = np.abs(bands[:, np.newaxis] - bands)
    terms = np.array([(distance <= reach) @ weight for reach in bands])
    shares = (distance <= np.minimum((terms < fewest).sum(axis=0), bands[-1])[:, np.newaxis]) * weight
    return shares / shares.sum(axis=1, keepdims=True)


def _whitening(residuals: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """For each band, L⁻¹ of the residuals' covariance L Lᴴ."""
    own = np.maximum(_densities(residuals, weight), FLOOR)
    sigmas = np.sqrt(_pooled(weight, _FEWEST_TERMS) @ own)
    correlations = residuals / weight[:, None, None] / np.sqrt(own[:, :, None] * own[:, None, :])
    shares = _pooled(weight, _FEWEST_FOR_CORRELATIONS)
    correlations = np.tensordot(shares, correlations, 1)
    # Correlations from few terms promise too much, so they are drawn towards none.
    trust = (1 / (1 + CONDITIONS / _INDEPENDENT / ((shares > 0) @ weight)))[:, None, None]
    correlations = np.where(np.eye(CONDITIONS, dtype=bool), 1, trust * correlations)
    return np.linalg.inv(np.linalg.cholesky(correlations)) / sigmas[:, np.newaxis, :]


def _normal_equations(
    spectra: np.ndarray, responses: np.ndarray, whitening: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    signals, _, shares = _terms()
    normal, right = np.zeros((3, len(signals), len(signals))), np.zeros((2, len(signals)))
    for band, white in enumerate(whitening):
        answers, cross = white @ responses[band], spectra[:, band]
        _add_products(normal, answers.T @ answers.conj(), cross, signals)
        right += (answers.T @ white.conj() * cross[:2, signals, RESIDUALS]).real.sum(axis=-1)
    blocks = 2 * _INDEPENDENT * shares.T @ normal @ shares
    return np.block([[blocks[0], blocks[1]], [blocks[1], blocks[2]]]), 2 * _INDEPENDENT * (
        right @ shares
    ).ravel()


@fast_kernel
def _add_products(normal: np.ndarray, answers: np.ndarray, cross: np.ndarray, signals: np.ndarray) -> None:
    for power in range(len(normal)):
        for i in range(len(signals)):
            for j in range(len(signals)):
                normal[power, i, j] += (answers[i, j] * cross[power, signals[i], signals[j]]).real


def _post_fit(spectra: np.ndarray, responses: np.ndarray, change: np.ndarray) -> np.ndarray:
    signals, _, shares = _terms()
    chosen = np.eye(RESIDUALS.stop)[signals]
    steady, drifting = (responses * (shares @ part) @ chosen for part in change)
    steady[:, :, SIGNALS:] = np.eye(CONDITIONS)
    maps = steady, drifting
    return np.sum(
        [maps[i] @ spectra[i + j] @ maps[j].conj().transpose(0, 2, 1) for i in (0, 1) for j in (0, 1)], axis=0
    )
