"""Locating and filling faults, on series whose true values are known."""

import numpy as np
import pytest

from goce_dask.numerics import autoregression

NOISE, SIZE, FIRST, END = 1e-12, 300, 135, 165


def series(seed):
    """An offset, two lines far above the noise, and white noise."""
    random, k = np.random.default_rng(seed), np.arange(SIZE)
    lines = 1e-8 * np.sin(0.05 * k + random.random()) + 1e-7 * np.sin(0.5 * k + random.random())
    return 1e-5 + lines + NOISE * random.normal(size=SIZE)


def model(values):
    return autoregression.learn(values, np.ones(SIZE, bool), FIRST, END, NOISE)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("length", [1, 4, 10])
def test_a_glitch_is_found_exactly_and_is_no_step(seed, length):
    values = series(seed)
    values[145 : 145 + length] += 1e-9
    a, b, step, sigma = autoregression.locate(*model(values), np.zeros(SIZE, bool), FIRST, END)
    assert (a, b) == (145, 145 + length)
    assert abs(step) < 4 * sigma


def test_a_step_is_measured_even_across_missing_rows():
    values, missing = series(0), np.zeros(SIZE, bool)
    values[150:] += 2e-10
    values[148:152], missing[148:152] = 0, True
    a, b, step, sigma = autoregression.locate(*model(values), missing, FIRST, END)
    assert a > b and abs(step - 2e-10) < 3 * sigma < 3e-11


def test_the_stated_error_of_a_repair_is_its_true_error():
    rows, ratios = np.arange(145, 155), []
    for seed in range(60):
        values = series(seed)
        values[rows] += 1e-6
        wrong, sigma, misfit = autoregression.fill(*model(values), rows)
        assert np.abs(wrong - 1e-6).max() < 20 * NOISE and misfit < 2
        ratios.append((wrong - 1e-6).sum() / sigma)
    assert 0.5 < np.std(ratios) < 1.3


def test_no_model_without_clean_surroundings():
    assert not len(autoregression.learn(series(0), np.arange(SIZE) % 3 > 0, FIRST, END, NOISE)[0])
