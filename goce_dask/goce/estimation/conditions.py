"""One pass over the data: cross-spectra of the conditions' residuals and of the signals that explain them.

The fifteen conditions are: six gradients equal the model's, three angular accelerations equal the star
trackers', and pairs 25 and 36 feel the common mode of pair 14.

A measured acceleration carries the same noise as the residuals, so regressing on it would shrink noisy
channels instead of calibrating them. The signals are therefore rebuilt from what the conditions say is there:
the long wavelengths of the model, the angular motion and the drag, each from its quietest source. The model's
short wavelengths enter the residuals only, as noise, and so cannot pull a parameter towards themselves.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import maximum_filter1d

from goce_dask.chunked.blocks import Block, join, take
from goce_dask.chunked.overlap import Window
from goce_dask.chunked.segments import relative, widened
from goce_dask.chunked.spectra import Welch
from goce_dask.chunked.usable import SPECTRAL_BRIDGE, bridged, usable
from goce_dask.earth import EarthOrientation, GravityModel, Tides, rotate_tensor, terrestrial_to_gradiometer
from goce_dask.earth.model import along_orbit
from goce_dask.goce import chain
from goce_dask.goce.estimation.parameters import slopes_of_squares
from goce_dask.goce.gradients import gradients
from goce_dask.goce.rates import angular_rates
from goce_dask.numerics import lagrange, splines
from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.quaternions import make_continuous, normalise_rows
from goce_dask.orbit.interpolation import state_at

MODES, SQUARES, ANGULAR, SYMMETRIC, RATES = (
    slice(0, 18),
    slice(18, 36),
    slice(36, 39),
    slice(39, 45),
    slice(45, 48),
)
SIGNALS, CONDITIONS = 48, 15
RESIDUALS = slice(SIGNALS, SIGNALS + CONDITIONS)
FLOOR = 1e-28  # a density far below any instrument's, for noise-free data

# The share of each pair in the drag along each axis. The less sensitive axes are 14 y, 25 z and 36 y.
_DRAG = np.array([[1 / 3, 0, 1 / 2], [1 / 3, 1, 0], [1 / 3, 0, 1 / 2]])
_ORBIT_FREQUENCY = 2e-4  # Hz, at most: the frequency along the track of each degree of the field
_TURNING = slice(SIGNALS + 6, SIGNALS + 9)  # the conditions on the angular acceleration
_AT_ONCE = 7  # channels to transform, so that the stretches stay small
_GROSS = 10.0  # times the typical power
_OUTLYING = 3.0  # times the expected mean square


def readings(arms: np.ndarray) -> np.ndarray:
    """The matrix (9, 9) from the differential mode to V - Ω² and the angular acceleration."""
    unit = np.eye(9).reshape(9, 3, 3)
    return np.hstack(
        [gradients(unit, np.zeros((9, 3)), arms), angular_rates.euler_acceleration(unit, arms)]
    ).T


def band_edges(welch: Welch, band: tuple[float, float]) -> np.ndarray:
    """The first bin of each band, and the end. Bands are a bin or a tenth of their frequency wide."""
    first, end = (frequency * welch.length * welch.step for frequency in band)
    edges, end = [max(round(first), 1)], min(round(end), welch.length // 2)
    while edges[-1] < end:
        edges.append(min(edges[-1] + max(edges[-1] // 10, 1), end))
    return np.array(edges)


@dataclass(frozen=True)
class Sums:
    """Over stretches and the bins of each band. They add."""

    spectra: np.ndarray
    """(3, band, channel, channel): v vᴴ times the stretch's place in the interval to the power 0, 1 and 2."""
    weight: np.ndarray
    """The number of terms in each band, less what outliers lost."""
    logarithms: np.ndarray
    """(band, condition): of each stretch's residual power, with the same weights."""
    stretches: int
    epochs: int
    signals: np.ndarray
    modes: np.ndarray
    """The channels and the measured modes, summed over the epochs."""

    @property
    def typical(self) -> np.ndarray:
        """The geometric mean of the residual power, which a few bad stretches hardly raise."""
        return np.exp(self.logarithms / self.weight[:, np.newaxis])

    def biases(self, modes: np.ndarray, arms: np.ndarray) -> np.ndarray:
        """The mean of summed modes, less what gravity and rotation explain."""
        natural = np.linalg.solve(readings(arms), np.r_[self.signals[SYMMETRIC], 0, 0, 0]).reshape(3, 3)
        return (modes.reshape(3, 6) - np.pad(natural, ((0, 0), (0, 3)))) / self.epochs

    def unbiased_spectra(self, arms: np.ndarray) -> np.ndarray:
        """As if the signals had lost their biases before they were squared."""
        change = np.eye(RESIDUALS.stop)
        change[SQUARES, MODES] = -block_diag(*slopes_of_squares(self.biases(self.signals[MODES], arms)))
        return change @ self.spectra @ change.T

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(getattr(self, name) + getattr(other, name) for name in self.__dataclass_fields__))


@dataclass(frozen=True)
class Conditions:
    """The kernel of one pass."""

    chain: chain.Chain
    model: GravityModel
    long_wavelengths: GravityModel
    tides: Tides | None
    orientation: EarthOrientation | None
    welch: Welch
    edges: np.ndarray
    interval: tuple[int, int]
    span: tuple[int, int]
    """The times that the fit may use."""
    gridded: bool = False
    whitening: np.ndarray | None = None
    """For each band, what makes the last pass's residuals white; None in the first pass."""
    typical: np.ndarray | None = None
    """The last pass's `Sums.typical`."""

    def __call__(self, window: Window) -> Sums:
        time, core = window.epochs["time"], window.core
        wide = widened(core, round(self.welch.overlap / window.step), len(time))
        wide = slice(max(core.start - 16, 0), wide.stop)
        found = self._channels(replace(window, core=wide))
        grid, channels, modes = found["time"], found["channels"], found["modes"]
        until = time[core.stop] if core.stop < len(time) else time[-1] + 1
        own = slice(*np.searchsorted(grid, [time[core.start], until]).tolist())
        inside = (grid >= self.span[0]) & (grid < self.span[1])
        part = Window({"time": grid}, {}, own, window.step)
        starts, transforms = self._transforms(part, channels, inside)
        middles = starts + round(self.welch.length / 2 * window.step * SECOND)
        places = (middles - self.interval[0]) / (self.interval[1] - self.interval[0]) - 0.5

        good = np.isfinite(channels[own, SIGNALS])
        totals = (values[own].sum(axis=0, where=good[:, np.newaxis]) for values in (channels, modes))
        bands = len(self.edges) - 1
        spectra, weight = np.empty((3, bands, *channels.shape[1:] * 2), complex), np.empty(bands)
        widths = np.diff(self.edges)
        power = (
            np.add.reduceat(np.abs(transforms[:, RESIDUALS]) ** 2, self.edges[:-1], axis=2) / widths + FLOOR
        )
        weights = self._robust_weights(transforms, power)
        logarithms = np.einsum("b,bs,scb->bc", widths, weights, np.log(power))
        for band in range(bands):
            bins = transforms[:, :, self.edges[band] : self.edges[band + 1]]
            each = bins @ bins.conj().transpose(0, 2, 1)
            spectra[:, band] = np.tensordot(weights[band] * places ** np.arange(3)[:, np.newaxis], each, 1)
            weight[band] = weights[band].sum() * bins.shape[2]
        return Sums(spectra, weight, logarithms, len(starts), int(good.sum()), *totals)

    def _transforms(
        self, window: Window, channels: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`Welch.stretches`, up to the last band."""
        parts = []
        for first in range(0, channels.shape[1], _AT_ONCE):
            starts, part = self.welch.stretches(window, channels[:, first : first + _AT_ONCE].copy(), wanted)
            parts.append(part[:, :, : self.edges[-1]].copy())
        return starts, np.concatenate(parts, axis=1)

    def _robust_weights(self, transforms: np.ndarray, power: np.ndarray) -> np.ndarray:
        """For each band and stretch: 1, or less where its residuals are far larger than the others'."""
        if self.whitening is None or self.typical is None:
            return np.ones((len(self.edges) - 1, len(transforms)))
        squares = [
            (np.abs(white @ transforms[:, RESIDUALS, first:end]) ** 2).mean(axis=(1, 2))
            for white, first, end in zip(self.whitening, self.edges, self.edges[1:], strict=False)
        ]
        # Among few stretches, a bad one inflates the covariance and so hides from the first measure.
        gross = (power / self.typical.T).mean(axis=1).T / _GROSS
        return 1 / np.maximum(np.maximum(np.array(squares) / _OUTLYING, gross), 1) ** 2

    def _channels(self, window: Window) -> Block:
        """Across the core: `time`, the signals and residuals (NaN where unusable), and the measured modes.

        Epochs inside short gaps are kept.
        """
        parts = []
        for segment, own, data in self.chain.segments(window):
            near = widened(own, 2 * splines.REACH + round(SPECTRAL_BRIDGE / window.step), len(segment))
            l1b = self.chain.finish(data, near, window.step)
            values = self._usable(l1b, window.others["orbit"])
            parts.append(take({**values, "time": l1b["time"]}, relative(own, near)))
        widths = {"channels": RESIDUALS.stop, "modes": 18}
        return join(
            parts or [{"time": np.empty(0, np.int64)} | {k: np.empty((0, n)) for k, n in widths.items()}]
        )

    def _usable(self, l1b: Block, orbit: Block) -> Block:
        """The channels and modes of the usable epochs, bridged across short holes and NaN in long ones.

        The trackers' noise, twice differentiated, cancels only in an unbroken series, and bridging it
        afterwards would swamp the low frequencies. So their attitude is bridged first.
        """
        time, good = l1b["time"], usable(l1b)
        values = {
            name: bridged(time, it, good, SPECTRAL_BRIDGE) for name, it in self._evaluate(l1b, orbit).items()
        }
        tracked = bridged(time, make_continuous(l1b["tracker_attitude"], good), good, SPECTRAL_BRIDGE)
        lost = np.isnan(tracked[:, 0])
        tracked[lost] = l1b["tracker_attitude"][lost]  # the spline needs numbers; its reach is dropped below
        normalise_rows(tracked)
        channels = values["channels"]
        channels[:, _TURNING] -= splines.differentiate(time, angular_rates.rates_of_attitude(time, tracked))
        channels[maximum_filter1d(lost, 2 * splines.REACH + 1) | np.isnan(channels.sum(axis=1))] = np.nan
        return values

    def _evaluate(self, l1b: Block, orbit: Block) -> Block:
        """All but the trackers' angular acceleration, which is yet to be taken off."""
        time, rates, common = l1b["time"], l1b["angular_rate"], l1b["acc_common"]
        arms = np.array(self.chain.config.gradiometer.arm_lengths)
        axes = terrestrial_to_gradiometer(time, l1b["attitude"], self.orientation)
        whole, long = (rotate_tensor(tensor, axes) for tensor in self._model_gradients(time, orbit))
        felt = angular_rates.euler_acceleration(l1b["acc_differential"], arms)

        channels = np.empty((len(time), RESIDUALS.stop), order="F")
        residuals = channels[:, RESIDUALS]
        residuals[:, :6], residuals[:, 6:9] = l1b["gravity_gradient"] - whole, felt
        residuals[:, 9:] = (common[:, 1:] - common[:, :1]).reshape(-1, 6)
        channels[:, SYMMETRIC] = long - gradients(np.zeros_like(common), rates, arms)
        channels[:, RATES], channels[:, ANGULAR] = rates, l1b["angular_acceleration"]
        channels[:, ANGULAR.stop - 1] = felt[:, 2] + residuals[:, 3]  # about z, from the sensitive axis alone
        motion = np.hstack([channels[:, SYMMETRIC], channels[:, ANGULAR]])
        differential = (motion @ np.linalg.inv(readings(arms)).T).reshape(-1, 3, 3)
        drag = np.einsum("npa,pa->na", common, _DRAG)[:, np.newaxis]
        modes = np.concatenate([differential, np.broadcast_to(drag, common.shape)], axis=2)
        channels[:, MODES] = modes.reshape(-1, 18)
        channels[:, SQUARES] = (
            np.concatenate([drag + differential, drag - differential], axis=2).reshape(-1, 18) ** 2
        )
        measured = np.concatenate([l1b["acc_differential"], common], axis=2)
        return {"channels": channels, "modes": measured.reshape(-1, 18)}

    def _model_gradients(self, time: np.ndarray, orbit: Block) -> tuple[np.ndarray, np.ndarray]:
        """Earth-fixed, of the whole model and of its long wavelengths, from 8 points per shortest period."""
        spacing = round(min(1 / (8 * _ORBIT_FREQUENCY * max(self.model.max_degree, 1)), 10) * SECOND)
        nodes = np.arange(time[0] // spacing - 5, time[-1] // spacing + 7) * spacing
        position = state_at(nodes, orbit, self.chain.config.orbit_interpolation)["position"]
        known = np.isfinite(position[:, 0])
        nodes, position = nodes[known], position[known]
        whole = along_orbit(self.model, "gradient", position, self.gridded) + (
            self.tides.gradient(nodes, position) if self.tides and len(nodes) else 0
        )
        both = np.hstack([whole, self.long_wavelengths.gradient(position)])
        values = lagrange.interpolate(nodes, both, time, 10, max_gap=1.5 * spacing / SECOND)
        return values[:, :6], values[:, 6:]
