import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.ndimage import binary_dilation

from goce_dask.numerics.medians import departs_from_median, widen


@pytest.mark.parametrize("half", [0, 1, 10])
@pytest.mark.parametrize("count", [0, 1, 2, 20, 21, 22, 1044, 2100])
def test_departures_against_numpy(count, half):
    """Whole numbers give ties, and departures that equal the threshold."""
    values = np.random.default_rng(count).normal(0, 2, (count, 3)).round()
    thresholds, expected = np.array([3.0, 4.0, 100.0]), []
    for row in range(count):
        reach = min(half, row, count - 1 - row)
        median = np.median(values[row - reach : row + reach + 1], axis=0)
        expected.append((np.abs(values[row] - median) > thresholds).any())
    assert_array_equal(departs_from_median(values, thresholds, half), expected)


@pytest.mark.parametrize("margin", [0, 1, 4, 100])
def test_widen(margin):
    marked = np.isin(np.arange(50), [0, 20, 23, 49])
    assert_array_equal(widen(marked, margin), binary_dilation(marked, np.ones(2 * margin + 1, bool)))
