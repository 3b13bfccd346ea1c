import pickle

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import eval_legendre

from goce_dask import DataError, UsageError
from goce_dask.earth import GravityModel, rotate_tensor, terrestrial_to_local_north
from goce_dask.earth.harmonics.single_point import evaluate
from goce_dask.earth.model import point_table

POLES = np.array([[0, 0, 6.63e6], [0, 0, -6.63e6], [1e-3, -2e-3, 6.63e6]])
QUANTITIES = ["potential", "acceleration", "gradient"]


def kaula(degree, seed=0):
    rng = np.random.default_rng(seed)
    c, s = (
        np.tril(rng.normal(size=(2, degree + 1, degree + 1))) * 1e-5 / np.arange(1, degree + 2)[:, None] ** 2
    )
    c[0, 0], s[:, 0] = 1, 0
    return GravityModel(c, s)


def scattered(count, seed=1):
    rng = np.random.default_rng(seed)
    directions = rng.normal(size=(count, 3))
    return directions / np.linalg.norm(directions, axis=1)[:, None] * rng.uniform(6.6e6, 6.7e6, (count, 1))


def test_degree_360_agrees_with_pyharm():
    pyharm = pytest.importorskip("pyharm")
    model, xyz = kaula(360), scattered(200)
    radius, (orders, degrees) = np.linalg.norm(xyz, axis=1), np.triu_indices(361)
    theirs = pyharm.shc.Shc.from_arrays(
        360, model.c[degrees, orders], model.s[degrees, orders], model.gm, model.radius
    )
    points = pyharm.crd.PointSctr.from_arrays(
        np.arcsin(xyz[:, 2] / radius), np.arctan2(xyz[:, 1], xyz[:, 0]), radius
    )
    north = terrestrial_to_local_north(xyz)
    xx, xy, xz, yy, yz, zz = pyharm.shs.point_grad2(points, theirs, 360)
    tensor = rotate_tensor(model.gradient(xyz), north)
    np.testing.assert_allclose(tensor, np.column_stack([xx, yy, zz, xy, xz, yz]), rtol=0, atol=1e-18)
    vector = np.einsum("nij,nj->in", north, model.acceleration(xyz))
    np.testing.assert_allclose(vector, pyharm.shs.point_grad1(points, theirs, 360), rtol=0, atol=1e-12)
    np.testing.assert_allclose(model.potential(xyz), pyharm.shs.point(points, theirs, 360), rtol=1e-14)


def test_each_quantity_is_the_derivative_of_the_one_before_also_at_the_poles():
    model, xyz = kaula(120), np.vstack([POLES, scattered(5)])

    def differenced(function):
        steps = 200 * np.eye(3)
        return np.stack(
            [
                8 * (function(xyz + h) - function(xyz - h)) - function(xyz + 2 * h) + function(xyz - 2 * h)
                for h in steps
            ],
            axis=-1,
        ) / (12 * 200)

    np.testing.assert_allclose(model.acceleration(xyz), differenced(model.potential), rtol=0, atol=2e-9)
    full = differenced(model.acceleration)
    np.testing.assert_allclose(
        model.gradient(xyz), full[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], rtol=0, atol=2e-16
    )
    assert np.abs(model.gradient(xyz)[:, :3].sum(axis=1)).max() < 1e-21


@pytest.mark.parametrize("degree", [720, 2190])
def test_high_degrees_obey_the_addition_theorem(degree):
    """The adjoint gives all harmonics at a point; summed at another, they make a Legendre polynomial."""
    unit = GravityModel(*np.zeros((2, degree + 1, degree + 1)), gm=1.0, radius=1.0)
    angles = np.radians([0, 0.3, 5, 21.6, 60, 90])
    points = np.column_stack([0.6 * np.sin(angles), 0.8 * np.sin(angles), np.cos(angles)])
    c, s = unit.adjoint("potential", points[3:4], [1.0])
    c[:-1] = s[:-1] = 0
    values = GravityModel(c, s, 1.0, 1.0).potential(points) / (2 * degree + 1)
    np.testing.assert_allclose(values, eval_legendre(degree, np.cos(angles - angles[3])), rtol=0, atol=1e-11)


@settings(max_examples=30)
@given(st.sampled_from(QUANTITIES), st.integers(0, 40), st.integers(0, 300))
def test_the_adjoint_passes_the_dot_product_test(quantity, degree, count):
    rng = np.random.default_rng(count)
    c, s = np.tril(rng.normal(size=(2, degree + 1, degree + 1)))
    model, xyz = GravityModel(c, s), np.vstack([POLES, scattered(count, count)])
    forward = getattr(model, quantity)(xyz)
    values = rng.normal(size=forward.shape)
    back_c, back_s = model.adjoint(quantity, xyz, values)
    size = np.linalg.norm(forward) * np.linalg.norm(values)
    assert abs((forward * values).sum() - (c * back_c).sum() - (s * back_s).sum()) < 1e-13 * size


@pytest.mark.parametrize("degree", [0, 1, 2, 5, 70])
def test_one_point_equals_many(degree):
    model, xyz = kaula(degree), np.vstack([POLES, scattered(4)])
    for quantity, columns in (("acceleration", [0, 1, 2]), ("gradient", [0, 1, 3, 4, 5])):
        table, many = point_table(model, quantity), getattr(model, quantity)(xyz)[:, columns]
        one = np.array([evaluate(table, *point)[: len(columns)] for point in xyz])
        np.testing.assert_allclose(one, many, rtol=0, atol=1e-14 * np.abs(many).max())


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_shapes_dask_and_nan(quantity, no_compute):
    function, xyz = getattr(kaula(8), quantity), scattered(300)
    xyz[7] = np.nan
    whole = function(xyz)
    assert np.isnan(whole[7]).all()
    assert np.isfinite(np.delete(whole, 7, axis=0)).all()
    with no_compute():
        lazy = function(da.from_array(xyz, (77, 2)))
    assert lazy.shape == whole.shape
    np.testing.assert_array_equal(lazy.compute(), whole)
    np.testing.assert_array_equal(function(xyz[3]), whole[3])
    np.testing.assert_array_equal(function(xyz.reshape(30, 10, 3))[4, 2], whole[42])
    assert function(xyz[:0]).shape == (0, *whole.shape[1:])


def test_coefficients_may_be_changed_in_place():
    model = kaula(4)
    before = model.potential(POLES[0])
    model.c[0, 0] += 1
    assert model.potential(POLES[0]) - before == pytest.approx(model.gm / 6.63e6)
    assert pickle.loads(pickle.dumps(model)).potential(POLES[0]) == model.potential(POLES[0])


def test_refusals():
    with pytest.raises(UsageError, match="limit of 2190"):
        GravityModel(*np.zeros((2, 2192, 2192))).potential(POLES)
    with pytest.raises(DataError, match="in metres"):
        kaula(2).potential(POLES / 1000)
    with pytest.raises(UsageError, match="x, y and z"):
        kaula(2).potential(np.ones((3, 4)))
    with pytest.raises(UsageError, match="first index is the degree"):
        GravityModel(np.ones((3, 3)), np.zeros((3, 3)))
