"""Angular rates from a Kalman (RTS) smoother, in place of the note's filters.

The measurement is the star trackers' accumulated angle less the twice-integrated gradiometer acceleration.
Per axis its states are an angle, a rate and an acceleration, driven by white noise in the third derivative.
The axes are coupled by the 3 × 3 weight matrix of the trackers present. With uncoupled axes and all three
trackers, the steady-state gain is 1 / (1 + (f / f_cross)^6): the note's filter for slopes 2 and -4.

The states change slowly, so they are carried on knots of a fixed grid in GPS time, 16 per period of the
highest crossing frequency. The two passes run in information form, as a banded Cholesky solution. That
needs no initial state, which keeps the result independent of where a chunk starts.
"""

import math

import numpy as np

from goce_dask.goce.combination import cameras
from goce_dask.numerics import splines
from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.jit import fast_kernel
from goce_dask.numerics.quaternions import conjugate, load, multiply, rotation_vector
from goce_dask.settings import Config

_KNOTS_PER_PERIOD = 16
DECAY = 14  # e-foldings after which the end of a window no longer shows
_BAND = 18

# Over one interval, with time in intervals: the next state less the predicted one, and that error's weight.
_STEP = np.hstack([-np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]]), np.eye(3)])
_LINKED = np.linalg.inv([[1 / 20, 1 / 8, 1 / 6], [1 / 8, 1 / 3, 1 / 2], [1 / 6, 1 / 2, 1]])
_LOOSE = _LINKED - np.outer(_LINKED[0], _LINKED[0]) / _LINKED[0, 0]  # the angle may jump


def _process_noise(config: Config) -> tuple[np.ndarray, np.ndarray]:
    """Its density per axis, in units of σ0² and epochs, and the weight matrix of each set of trackers."""
    cofactors = cameras(config.star_trackers).cofactors
    weights = np.concatenate([cofactors[:1], np.linalg.inv(cofactors[1:])])
    return np.diag(cofactors[7]) * (
        2 * np.pi * np.array(config.angular_rates.crossing_frequencies)
    ) ** 6, weights


def reach(config: Config) -> int:
    """Epochs to either side that one result depends on, with the worst lone tracker throughout."""
    density, weights = _process_noise(config)
    slowest = np.linalg.eigvalsh(weights[1:] * np.sqrt(np.outer(density, density))).min()
    return math.ceil(DECAY / (0.5 * slowest ** (1 / 6)))


def smooth(
    time: np.ndarray,
    attitude: np.ndarray,
    trackers: np.ndarray,
    rates: np.ndarray,
    config: Config,
    step: float,
) -> np.ndarray:
    """The gradiometer's `rates` of one segment, known up to a line, tied to the trackers."""
    rates = rates - rates.mean(axis=0)
    measured = accumulated(attitude, trackers)
    measured -= splines.integrate(time, rates)

    epochs = 1 / (_KNOTS_PER_PERIOD * max(config.angular_rates.crossing_frequencies))
    spacing = round(max(epochs, 1) * step * SECOND)
    place = (time - time[0] // spacing * spacing) / spacing
    density, weights = _process_noise(config)
    stiffness = 1 / (density * (spacing / SECOND / step) ** 5)

    # A tracker's angle cannot be carried through an outage, so it starts anew after a knot without any.
    seen = np.bincount((place[trackers > 0] + 0.5).astype(np.int64), minlength=int(place[-1]) + 2) > 0
    loose = seen[:-1] & ~seen[1:] & (np.arange(len(seen) - 1) < np.flatnonzero(seen)[-1])
    links = np.stack([_LINKED, _LOOSE])

    band = _information(place, trackers, weights, stiffness, loose, _STEP.T @ links @ _STEP)
    _factorise(band)
    states = np.zeros((len(seen), 3, 3))
    for _ in range(3):  # the later rounds take out rounding errors, since the angles can be large
        right = _gradient(place, trackers, weights, measured, states)
        errors = np.concatenate([states[:-1], states[1:]], axis=1).transpose(0, 2, 1) @ _STEP.T
        pulls = (errors @ links[loose.view(np.uint8)] @ _STEP * stiffness[:, np.newaxis]).transpose(0, 2, 1)
        right[:-1] -= pulls[:, :3]
        right[1:] -= pulls[:, 3:]
        _substitute(band, right.reshape(-1))
        states += right
    _add_rates(place, states, loose, SECOND / spacing, rates)
    return rates


@fast_kernel
def accumulated(attitude: np.ndarray, trackers: np.ndarray) -> np.ndarray:
    """The sum of the rotation vectors from each epoch with a tracker to the next."""
    angles, last = np.zeros((len(attitude), 3)), -1
    for n in range(len(attitude)):
        if not trackers[n]:
            continue
        if last >= 0:
            turn = rotation_vector(multiply(conjugate(load(attitude, last)), load(attitude, n)))
            for axis in range(3):
                angles[n, axis] = angles[last, axis] + turn[axis]
        last = n
    return angles


@fast_kernel
def _information(
    place: np.ndarray,
    trackers: np.ndarray,
    weights: np.ndarray,
    stiffness: np.ndarray,
    loose: np.ndarray,
    links: np.ndarray,
) -> np.ndarray:
    """The information matrix over (knot, derivative, axis), with row i stored from its diagonal on."""
    moments, band = np.zeros((len(loose) + 1, 8, 5)), np.zeros((9 * len(loose) + 9, _BAND))
    for n in range(len(place)):
        knot = int(place[n] + 0.5)
        tau, power = place[n] - knot, 1.0
        for k in range(5):
            moments[knot, trackers[n], k] += power
            power *= tau
    for knot in range(len(moments)):
        for used in range(1, 8):
            for i in range(9 if moments[knot, used, 0] else 0):
                for j in range(i, 9):
                    moment = moments[knot, used, i // 3 + j // 3] / ((1 + i // 6) * (1 + j // 6))
                    band[9 * knot + i, j - i] += moment * weights[used, i % 3, j % 3]
    for knot in range(len(loose)):
        for i in range(6):
            for j in range(i, 6):
                for axis in range(3):
                    band[9 * knot + 3 * i + axis, 3 * (j - i)] += (
                        stiffness[axis] * links[int(loose[knot]), i, j]
                    )
    return band


@fast_kernel
def _gradient(
    place: np.ndarray, trackers: np.ndarray, weights: np.ndarray, measured: np.ndarray, states: np.ndarray
) -> np.ndarray:
    """What the measurements, less the states, add to the information vector."""
    right = np.zeros(states.shape)
    for n in range(len(place)):
        knot, used = int(place[n] + 0.5), trackers[n]
        tau = place[n] - knot
        x = measured[n, 0] - states[knot, 0, 0] - tau * (states[knot, 1, 0] + 0.5 * tau * states[knot, 2, 0])
        y = measured[n, 1] - states[knot, 0, 1] - tau * (states[knot, 1, 1] + 0.5 * tau * states[knot, 2, 1])
        z = measured[n, 2] - states[knot, 0, 2] - tau * (states[knot, 1, 2] + 0.5 * tau * states[knot, 2, 2])
        for axis in range(3):
            pull = weights[used, axis, 0] * x + weights[used, axis, 1] * y + weights[used, axis, 2] * z
            right[knot, 0, axis] += pull
            right[knot, 1, axis] += pull * tau
            right[knot, 2, axis] += pull * 0.5 * tau * tau
    return right


@fast_kernel
def _factorise(band: np.ndarray) -> None:
    """The forward pass: L D Lᵀ in place."""
    for i in range(len(band)):
        width = min(_BAND - i % 9, len(band) - i)
        for k in range(1, width):
            factor = band[i, k] / band[i, 0]
            for j in range(np.uint64(k), np.uint64(width)):
                band[np.uint64(i + k), j - np.uint64(k)] -= factor * band[i, j]


@fast_kernel
def _substitute(band: np.ndarray, right: np.ndarray) -> None:
    """Filter forwards, then smooth backwards, in place."""
    for i in range(len(band)):
        share, later = right[i] / band[i, 0], right[i:]
        for k in range(1, min(_BAND - i % 9, len(later))):
            later[k] -= band[i, k] * share
    for i in range(len(band) - 1, -1, -1):
        total, later = right[i], right[i:]
        for k in range(1, min(_BAND - i % 9, len(later))):
            total -= band[i, k] * later[k]
        right[i] = total / band[i, 0]


@fast_kernel
def _add_rates(
    place: np.ndarray, states: np.ndarray, loose: np.ndarray, unit: float, rates: np.ndarray
) -> None:
    """The smoothed rate between knots: the derivative of the quintic that joins their states."""
    for n in range(len(place)):
        knot = int(place[n])
        tau = place[n] - knot
        for axis in range(3):
            rate, bend = states[knot, 1, axis], states[knot, 2, axis]
            angle_error = states[knot + 1, 0, axis] - states[knot, 0, axis] - rate - 0.5 * bend
            rate_error, bend_error = states[knot + 1, 1, axis] - rate - bend, states[knot + 1, 2, axis] - bend
            if loose[knot]:
                angle_error = rate_error / 2 - bend_error / 12
            third = 30 * angle_error - 12 * rate_error + 1.5 * bend_error
            fourth = -60 * angle_error + 28 * rate_error - 4 * bend_error
            fifth = 30 * angle_error - 15 * rate_error + 2.5 * bend_error
            rates[n, axis] += unit * (rate + tau * (bend + tau * (third + tau * (fourth + tau * fifth))))
