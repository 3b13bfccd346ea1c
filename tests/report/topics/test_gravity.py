import numpy as np
import pytest

from goce_dask.chunked.blocks import to_dataset
from goce_dask.chunked.variables import schema
from goce_dask.numerics.gpstime import SECOND
from goce_dask.report.context import Context
from goce_dask.report.topics import gravity

SECONDS = np.arange(12_000)


def series(seconds, **variables):
    return to_dataset({"time": (951_000_000 + seconds) * SECOND, **variables}, schema(*variables))


@pytest.mark.parametrize(("frequency", "gain"), [(0, 0), (3.7e-4, 0), (0.01, 1), (0.09, 1), (0.12, 0)])
def test_the_filter_keeps_the_band_alone(frequency, gain):
    wave = np.cos(2 * np.pi * frequency * SECONDS)[:, None]
    filtered = gravity.band_pass(wave, 1.0)
    assert np.abs(filtered - gain * wave)[1000:-1000].max() < 1e-5
    assert np.isnan(filtered).sum() == 2000


@pytest.mark.parametrize("chunk_size", [None, 2500])
def test_the_map_holds_a_wave_where_it_was_flown(chunk_size):
    def track(seconds):
        latitude, longitude = np.radians(seconds / 100 - 50.003), np.radians(-100)
        return 6.6e6 * np.column_stack(
            [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
        )

    wave = 1e-10 * np.sin(2 * np.pi * 0.0117 * SECONDS)
    gradient = np.outer(2.7e-6 + wave, [0, 0, 1, 0, 0, 0])
    tree = {
        "l1b": series(SECONDS, gravity_gradient=gradient),
        "orbit": series(SECONDS[::10], position=track(SECONDS[::10])),
    }
    count, total = gravity.measure_map(tree, Context(tree, chunk_size=chunk_size))
    latitude, edges = (SECONDS / 100 - 50.003)[1000:-1000], np.arange(-90, 91, 3)
    assert count.sum() == 10_000
    assert np.array_equal(count[:, 26], np.histogram(latitude, edges)[0])
    assert np.abs(total[:, 26] - np.histogram(latitude, edges, weights=wave[1000:-1000])[0]).max() < 1e-13


def test_white_residuals_have_their_level_and_short_series_say_so():
    noise = np.random.default_rng(0).normal(size=(12_000, 6)) * 1e-11
    model = series(
        SECONDS, residual=noise, gravity_gradient=noise, position=noise[:, :3], flags=np.zeros(12_000, "u2")
    )
    found = gravity.measure_residuals(model, Context({}, chunk_size=3000))
    np.testing.assert_allclose(found.rms["residual"], np.sqrt((noise**2).mean(axis=0)))
    np.testing.assert_allclose(found.spectrum.in_band(), 1e-11 * np.sqrt(2), rtol=0.06)
    short = {"model": model.isel(time=slice(500))}
    assert "no map" in gravity.gradient_map(short, Context(short)).text
