import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from goce_dask.numerics import quaternions


def random(count):
    q = np.random.default_rng(0).normal(size=(count, 4))
    return q / np.linalg.norm(q, axis=1, keepdims=True) * np.sign(q[:, :1])


def test_eq_28_turns_the_frame_and_scipy_the_vector():
    q = random(50)
    assert_allclose(
        quaternions.to_matrix(q), Rotation.from_quat(q[:, [1, 2, 3, 0]]).inv().as_matrix(), atol=1e-14
    )


def test_eq_30_reverses_the_order_of_matrices():
    a, b = random(2)
    product = quaternions.to_matrix(quaternions.multiply(tuple(a), tuple(b)))
    assert_allclose(product, quaternions.to_matrix(b) @ quaternions.to_matrix(a), atol=1e-14)


def test_every_branch_of_algorithm_3_inverts_eq_28():
    q = random(200)
    assert set(np.abs(q).argmax(axis=1)) == {0, 1, 2, 3}
    assert_allclose(quaternions.from_matrix(quaternions.to_matrix(q)), q, atol=1e-14)


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, -1, 1)])
def test_half_turns(axis):
    q = np.array([0, *axis]) / np.linalg.norm(axis)
    assert abs(quaternions.from_matrix(quaternions.to_matrix(q)) @ q) == pytest.approx(1, abs=1e-14)


def test_small_angles_are_about_body_axes_whatever_the_sign():
    a, angles = random(1)[0], (1e-5, -2e-5, 3e-5)
    b = np.array(quaternions.multiply(tuple(a), quaternions.from_angles(*angles)))
    assert_allclose(quaternions.small_angles([a, a], [b, -b]), [angles, angles], atol=1e-13)


def test_algorithm_4_skips_invalid_rows():
    q = random(1) * np.array([[1.0], [-1], [-1], [np.nan], [-1], [1]])
    valid = np.array([True, False, True, False, True, True])
    assert_array_equal(
        quaternions.make_continuous(q, valid), q[0] * np.array([[1], [-1], [1], [np.nan], [1], [1]])
    )
