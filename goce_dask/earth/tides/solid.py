"""Solid Earth tides and pole tides as coefficients C - iS: IERS Conventions (2010), 6.2, 6.4 and 6.5."""

import numpy as np

from goce_dask.earth.orientation import ARCSECOND, EarthOrientation
from goce_dask.earth.tides.bodies import phasors
from goce_dask.earth.tides.nodes import GM, RADIUS
from goce_dask.earth.timescales import DAY
from goce_dask.numerics.gpstime import instant

# Table 6.3, for the anelastic Earth.
_K2 = np.array([0.30190, 0.29830 - 0.00144j, 0.30102 - 0.00130j])
_K2_PLUS = np.array([-0.00089, -0.00080, -0.00057])
_K3 = np.array([0.093, 0.093, 0.093, 0.094])

PERMANENT_DIRECT = 4.4228e-8 * -0.31460
PERMANENT_DEFORMATION = PERMANENT_DIRECT * 0.30190
"""The permanent tide in C20 (equation 6.14)."""

# Tables 6.5b, a and c, for orders 0, 1 and 2: in-phase + i out-of-phase amplitudes, in 1e-12.
# fmt: off
_CORRECTIONS: tuple[dict[int, complex], ...] = (
    {
        55565: 16.6 - 6.7j, 55575: -0.1 + 0.1j, 56554: -1.2 + 0.8j, 57555: -5.5 + 4.3j, 57565: 0.1 - 0.1j,
        58554: -0.3 + 0.2j, 63655: -0.3 + 0.7j, 65445: 0.1 - 0.2j, 65455: -1.2 + 3.7j, 65465: 0.1 - 0.2j,
        65655: 0.1 - 0.2j, 73555: 0.6j, 75355: 0.3j, 75555: 0.6 + 6.3j, 75565: 0.2 + 2.6j, 75575: 0.2j,
        83655: 0.1 + 0.2j, 85455: 0.4 + 1.1j, 85465: 0.2 + 0.5j, 93555: 0.1 + 0.2j, 95355: 0.1 + 0.1j,
    },
    {
        125755: -0.1, 127555: -0.1, 135645: -0.1, 135655: -0.7 + 0.1j, 137455: -0.1, 145545: -1.3 + 0.1j,
        145555: -6.8 + 0.6j, 147555: 0.1, 153655: 0.1, 155445: 0.1, 155455: 0.4, 155655: 1.3 - 0.1j,
        155665: 0.3, 157455: 0.3, 157465: 0.1, 162556: -1.9 + 0.1j, 163545: 0.5, 163555: -43.4 + 2.9j,
        164554: 0.6, 164556: 1.6 - 0.1j, 165345: 0.1, 165535: 0.1, 165545: -8.8 + 0.5j,
        165555: 470.9 - 30.2j, 165565: 68.1 - 4.6j, 165575: -1.6 + 0.1j, 166455: 0.1, 166544: -0.1,
        166554: -20.6 - 0.3j, 166556: 0.3, 166564: -0.3, 167355: -0.2, 167365: -0.1, 167555: -5.0 + 0.3j,
        167565: 0.2, 168554: -0.2, 173655: -0.5, 173665: -0.1, 175445: 0.1, 175455: -2.1 + 0.1j,
        175465: -0.4, 183555: -0.2, 185355: -0.1, 185555: -0.6, 185565: -0.4, 185575: -0.1, 195455: -0.1,
        195465: -0.1,
    },
    {245655: -0.3, 255555: -1.2},
)
# fmt: on

_J2000 = instant("2000-01-01T12:00:00")


def nominal_response(gm: float, body: np.ndarray) -> np.ndarray:
    """Step 1 (equations 6.6 and 6.7), as (n, 5, 5), for a body at Earth-fixed positions (3, n)."""
    distance = np.linalg.norm(body, axis=0)
    t, w, ratio = body[2] / distance, (body[0] - 1j * body[1]) / distance, RADIUS / distance
    second = np.stack([1.5 * t * t - 0.5, t * w, w * w], axis=1) * np.sqrt([5, 15, 15 / 4])
    third = np.stack([(5 * t * t - 3) * t, (5 * t * t - 1) * w, t * w * w, w * w * w], axis=1)
    second *= (gm / GM * ratio**3 / 5)[:, np.newaxis]
    third *= (gm / GM * ratio**4 / 7)[:, np.newaxis] * np.sqrt([7 / 4, 21 / 8, 105 / 4, 35 / 8])
    series = np.zeros((len(t), 5, 5), complex)
    series[:, 2, :3], series[:, 3, :4], series[:, 4, :3] = _K2 * second, _K3 * third, _K2_PLUS * second
    return series


def frequency_corrections(arguments: np.ndarray) -> np.ndarray:
    """Step 2 (equation 6.8) for degree 2, as (n, 3), from Doodson's arguments."""
    zonal, diurnal, semidiurnal = (
        1e-12 * (phasors(np.array(list(table)), arguments) * list(table.values())).sum(axis=1)
        for table in _CORRECTIONS
    )
    return np.column_stack([zonal.real, -1j * diurnal, semidiurnal])


def pole_tide(gps: np.ndarray, orientation: EarthOrientation) -> np.ndarray:
    """C21 - iS21 of the solid Earth and the ocean, about the secular pole of the 2018 update."""
    x, y = orientation.at(gps)[:, :2].T / ARCSECOND
    years = (gps - _J2000) / (365.25 * DAY)
    m1, m2 = x - (0.0550 + 0.001677 * years), (0.3205 + 0.003460 * years) - y
    c = -1.333e-9 * (m1 + 0.0115 * m2) - 2.1778e-10 * (m1 - 0.01724 * m2)
    s = -1.333e-9 * (m2 - 0.0115 * m1) - 1.7232e-10 * (m2 - 0.03365 * m1)
    return c - 1j * s
