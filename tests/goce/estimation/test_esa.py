"""ESA's matrices from its two data sets, against matrices applied by plain NumPy."""

import numpy as np
import pytest

from goce_dask import DataError, DataWarning, goce
from goce_dask.goce.estimation.esa import estimate_esa_matrices
from tests.goce import flights

SIZE = 11_000
MODES = "acc_differential", "acc_common"
A, B = np.eye(6) + 0.01 * np.random.default_rng(1).normal(size=(2, 3, 6, 6))
ROW = np.arange(SIZE)[:, None, None, None]
HISTORIES = {
    "constant": (A + 0 * ROW, 1),
    "drift": (A + (B - A) * ROW / SIZE / 10, 1),
    "jumps": (np.where((ROW >= 3333) & (ROW < 9001), B, A), 3),
    "small jump": (A + 1e-4 * (B - A) * (ROW >= 5000), 2),
    "kink": (A + (B - A) * np.abs(ROW - 4000) / SIZE / 10, 2),
}


def nine_digits(values):
    unit = 10.0 ** (np.floor(np.log10(np.abs(values) + 1e-99)) - 8)
    return np.round(values / unit) * unit


def products(matrices, change=lambda values: values):
    """Across the edge of a cell, with biases."""
    egg = flights.flight(SIZE)["egg"]
    x = np.concatenate([egg[name] for name in MODES], axis=-1) + np.linspace(-1e-6, 2e-6, 18).reshape(3, 6)
    x, y = nine_digits(x), nine_digits(change(np.einsum("npij,npj->npi", matrices, x)))
    time = egg["time"][0] + np.arange(SIZE) * 999_360_000 + 16_000 * 10**9
    return {
        name: {"time": time, MODES[0]: values[..., :3].copy(), MODES[1]: values[..., 3:].copy()}
        for name, values in (("egg", x), ("egg_calibrated", y))
    }


def worst_error(groups, config):
    found = flights.arrays(goce.calibrate_shaking(flights.dataset(groups["egg"]), config))
    return max(np.abs(found[name] - groups["egg_calibrated"][name]).max() for name in MODES)


@pytest.mark.parametrize("history", HISTORIES)
def test_every_epoch_is_reproduced_despite_outliers(history):
    matrices, pieces = HISTORIES[history]
    clean, rough, random = products(matrices), products(matrices), np.random.default_rng(2)
    for block in rough.values():
        for value in 0, -9999, np.nan:
            block[MODES[0]][random.integers(SIZE) :][:11] = value
        block[MODES[1]][random.integers(SIZE, size=60), 1, 0] += 10 ** random.uniform(-11, -5, 60)
    flights.drop(rough, "egg_calibrated", slice(700, 750))
    found = estimate_esa_matrices(flights.tree(rough))
    assert found.details.sizes["piece"] == pieces
    assert found.details["residual"].max() < 1e-14
    assert worst_error(clean, found.config) < 1e-13


def test_sigmas_cover_the_errors_whatever_the_chunks():
    raw = flights.tree(products(HISTORIES["constant"][0]))
    found = estimate_esa_matrices(raw)
    assert (np.abs(found.details["matrix"] - A) < 5 * found.details["sigma"]).all()
    assert found.details["sigma"].max() < 1e-5
    assert (
        estimate_esa_matrices(flights.tree(products(A + 0 * ROW), 900), chunk_size=999).config == found.config
    )


def test_channels_that_move_together_are_poorly_determined():
    groups = products(HISTORIES["constant"][0])
    common = groups["egg"][MODES[1]]
    common[..., 2] = nine_digits(0.3 * common[..., 1])
    y = nine_digits(np.einsum("pij,npj->npi", A, np.concatenate([groups["egg"][MODES[0]], common], axis=-1)))
    groups["egg_calibrated"] |= {MODES[0]: y[..., :3], MODES[1]: y[..., 3:]}
    found = estimate_esa_matrices(flights.tree(groups))
    weak = found.details["sigma"].max(["piece", "pair", "output"]) > 1e-4
    assert weak["input"].values[weak].tolist() == ["cy", "cz"]
    assert worst_error(groups, found.config) < 1e-13


def test_an_offset_is_named_and_stays_out_of_the_matrices():
    with pytest.warns(DataWarning, match="offsets of up to 3e-08"):
        found = estimate_esa_matrices(flights.tree(products(A + 0 * ROW, lambda y: y + 3e-8)))
    np.testing.assert_allclose(found.details["matrix"][0], A, atol=1e-5)


@pytest.mark.parametrize("change", [lambda y: y + 1e3 * y**2, lambda y: np.roll(y, 1, axis=0)])
def test_what_no_matrix_explains_is_warned_of(change):
    with pytest.warns(DataWarning) as caught:
        estimate_esa_matrices(flights.tree(products(A + 0 * ROW, change)))
    assert "no matrix explains" in str(caught[0].message)


def test_groups_that_never_meet_are_refused():
    groups = products(A + 0 * ROW)
    groups["egg_calibrated"]["time"] = groups["egg"]["time"] + 1000
    with pytest.raises(DataError, match="too few epochs"):
        estimate_esa_matrices(flights.tree(groups))
