"""Synthesis from grids, against the exact sums that pyharm and finite differences check."""

import pickle

import numpy as np
import pytest

from goce_dask import earth
from goce_dask.earth.harmonics import functionals, gridded
from goce_dask.earth.harmonics.gridded import Adjoint, Synthesis
from goce_dask.earth.model import along_orbit

LIMITS = {"gradient": 0.001e-12, "potential": 1e-3}


def points(count, low, high):
    """Scattered, with both poles and the date line."""
    random = np.random.default_rng(count)
    directions = random.normal(size=(count, 3))
    directions[:5] = (0, 0, 1), (0, 0, -1), (-1, 0, 0), (1, -1e-17, 0), (1e-9, 0, 1)
    return directions * (random.uniform(low, high, count) / np.linalg.norm(directions, axis=1))[:, None]


@pytest.mark.parametrize("quantity", LIMITS)
@pytest.mark.parametrize(
    ("degree", "low", "high"), [(5, 6400e3, 7100e3), (70, 6400e3, 7100e3), (200, 6585.1e3, 6665e3)]
)
def test_grids_agree_with_the_exact_path_in_and_outside_all_layers(quantity, degree, low, high):
    model, xyz = earth.kaula_field(degree, 3), points(2000, low, high)
    exact, fast = getattr(model, quantity)(xyz), along_orbit(model, quantity, xyz, True)
    assert 0 < np.abs(fast - exact).max() < LIMITS[quantity]
    np.testing.assert_array_equal(along_orbit(model, quantity, xyz[700:900], True), fast[700:900])


@pytest.mark.parametrize("quantity", LIMITS)
@pytest.mark.parametrize("scale", [1.0, 1e45])
def test_the_adjoint_is_the_transpose(quantity, scale):
    random, xyz = np.random.default_rng(1), points(1500, 6450e3, 6700e3)
    series = (
        np.tril(random.normal(size=(41, 41)) + 1j * random.normal(size=(41, 41)) * (np.arange(41) > 0)) * 1e-9
    )
    sizes = 3.986004415e14, 6378136.3
    forward = pickle.loads(pickle.dumps(Synthesis(quantity, series, *sizes, True)))(xyz)
    values, adjoint = scale * random.normal(size=forward.shape), Adjoint(quantity, 40, *sizes, True)
    for rows in slice(600), slice(600, None):
        adjoint.add(xyz[rows], values[rows])
    back, exact = adjoint.result(), functionals.adjoint(quantity, xyz, values, 40, *sizes)
    assert abs((forward * values).sum() - (series.conj() * back).real.sum()) < 1e-6 * np.linalg.norm(
        forward * values
    )
    assert np.abs(back - exact).max() < 1e-5 * np.abs(exact).max()


def test_a_position_that_is_not_finite_gives_nan_and_spoils_no_other():
    model, xyz = earth.kaula_field(20), points(50, 6600e3, 6650e3)
    sound = along_orbit(model, "gradient", xyz, True)
    xyz[7] = np.nan
    found = along_orbit(model, "gradient", xyz, True)
    assert np.isnan(found[7]).all()
    np.testing.assert_array_equal(np.delete(found, 7, axis=0), np.delete(sound, 7, axis=0))


def test_few_points_and_low_degrees_stay_exact():
    assert [gridded.pays(*case) for case in [(1e7, 300), (1e4, 300), (1e7, 30), (1e7, 2190)]] == [
        True,
        *[False] * 3,
    ]
    assert gridded.pays(10, 30, "grid") and not gridded.pays(1e7, 300, "exact")
