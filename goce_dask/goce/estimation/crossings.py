"""The crossing frequencies, from the spectra of gradiometer less star tracker angular acceleration."""

import numpy as np
import xarray as xr
from scipy.optimize import nnls

from goce_dask.goce.combination import cameras
from goce_dask.settings import Config

_LIMITS = (2e-4, 2e-2)  # cycles per sample; the overlap between chunks grows as 1 / f
_HIGHEST = 0.04  # cycles per sample; above, resampling and differentiation bend the trackers' branch
_FEWEST_BANDS = 2  # that each branch must dominate


def crossing_frequencies(details: xr.Dataset, config: Config, step: float) -> tuple[float, float, float]:
    """In cycles per sample, from the `details` of `estimate_science_calibration`; `step` is in seconds.

    An axis keeps the settings' value unless its spectrum shows both branches. For the smoother, the
    trackers' branch is that of all three, which follows from attitude.star_tracker_sigma.
    """
    settings, frequency = config.angular_rates, details["frequency"].values * step
    slopes = np.array([settings.star_tracker_slope + 2, 0, settings.gradiometer_slope + 2])
    # A parabola over ±h turns white noise of density D into a variance of 9 D / (16 h).
    density = 16 / 9 * config.star_trackers.quaternion_half_window * config.attitude.star_tracker_sigma**2
    all_three = density * np.diag(cameras(config.star_trackers).cofactors[7]) * (2 * np.pi / step) ** 4
    # Removing a line from each stretch leaks into the lowest bins, as the Hann window's transform of a line.
    bins = frequency / np.diff(frequency).min(initial=frequency[0])
    leakage = np.maximum(bins * (bins**2 - 1), 1) ** -2.0
    shapes = np.column_stack([frequency[:, np.newaxis] ** slopes, leakage])
    result = list(settings.crossing_frequencies)
    for i, axis in enumerate("xyz"):
        power = details["after"].sel(condition=f"angular {axis}").median("interval").values ** 2
        usable = (frequency <= _HIGHEST) & np.isfinite(power) & (power > 0)
        levels = _branches(shapes[usable], power[usable])
        if levels is None:
            continue
        if settings.method == "smoother":
            levels[0] = min(levels[0], all_three[i])
        crossing = (levels[2] / levels[0]) ** (1 / (slopes[0] - slopes[2]))
        result[i] = float(f"{np.clip(crossing, *_LIMITS):.3g}")
    return result[0], result[1], result[2]


def _branches(shapes: np.ndarray, power: np.ndarray) -> np.ndarray | None:
    """The levels of the trackers' noise, a floor, the gradiometer's noise and leakage; None if undetermined.

    Gaps and jumps leave a white floor that is neither instrument's noise.
    """
    if len(power) < 4 * _FEWEST_BANDS:
        return None
    expected = power
    for _ in range(20):  # Whittle's likelihood by reweighting, with spectral lines clipped
        design = shapes / expected[:, np.newaxis]
        norms = np.linalg.norm(design, axis=0)
        levels = nnls(design / norms, np.minimum(power / expected, 3))[0] / norms
        expected = np.sqrt(expected * (shapes @ levels))
    dominated = np.count_nonzero(2 * shapes * levels > (shapes @ levels)[:, np.newaxis], axis=0)
    return levels if min(dominated[0], dominated[2]) >= _FEWEST_BANDS else None
