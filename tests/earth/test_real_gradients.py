"""Our synthesis against a grid of real GOCE gradients."""

import numpy as np
import pytest

from benchmarks import real_data


def test_the_time_wise_model_gives_the_goce_grid(shared):
    positions, _, given = real_data.goce_grid(shared / "data", every=31)
    model = real_data.time_wise_model(shared / "data")

    def misfit(field):
        return np.sqrt(np.mean((real_data.radial_gradient(field, positions, False) - given) ** 2))

    assert np.sqrt(np.mean(given**2)) == pytest.approx(285e-12, rel=0.1)
    assert misfit(model) < 1.6e-12
    assert misfit(model.truncate(120)) > 5e-12  # so the high degrees are checked too
