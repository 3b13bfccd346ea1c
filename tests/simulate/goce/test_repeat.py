import numpy as np
import pytest
from scipy import signal

from goce_dask import earth, simulate
from goce_dask.errors import ConfigError
from goce_dask.numerics import lagrange

MODEL = earth.kaula_field(8)


def cycle(**options):
    return simulate.gradiometry(MODEL, 47, 3, **{"step": 30.0} | options).compute()


def axes(tree):
    return earth.terrestrial_to_gradiometer(tree["l1b"]["time"].values, tree["l1b/attitude"].values)


def test_the_circular_orbit_repeats_and_its_axes_are_orbital():
    tree = cycle()
    position, matrices = tree["potential/position"].values, axes(tree)
    count, longer = len(position), tree["orbit/position"].values
    assert np.array_equal(longer[:40], longer[count:])
    u, node = np.outer([47, -3], 2 * np.pi * np.arange(count) / count)
    cos, sin = np.cos(np.radians(96.6)), np.sin(np.radians(96.6))
    plane = (np.cos(u) + 1j * cos * np.sin(u)) * np.exp(1j * node)
    up = np.column_stack([plane.real, plane.imag, sin * np.sin(u)])
    normal = np.column_stack([sin * np.sin(node), -sin * np.cos(node), cos + 0 * u])
    assert abs(position - position[0, 0] * up).max() < 1e-5
    assert abs(matrices - np.stack([np.cross(normal, up), normal, up], 1)).max() < 1e-12
    expected = earth.rotate_tensor(MODEL.gradient(position), matrices)
    assert abs(tree["l1b/gravity_gradient"].values - expected).max() < 2e-20


def test_the_realistic_cycle_is_near_the_nominal_one():
    tree = cycle(orbit="realistic", attitude="realistic")
    time, position = tree["orbit"]["time"].values.view("i8"), tree["orbit/position"].values
    rate = lagrange.interpolate(time, position, time[20:-20], 10, derivative=True)
    assert abs(rate - tree["potential/velocity"].values).max() < 1e-6
    assert 6e3 < np.ptp(np.linalg.norm(position, axis=1)) / 2 < 8.5e3
    cosine = (np.einsum("nij,nij->n", axes(tree), axes(cycle(orbit="realistic"))) - 1) / 2
    assert 2 < np.degrees(np.arccos(cosine.min())) < 3


def test_noise_has_its_spectrum_whatever_the_chunks():
    clean, noisy = cycle(step=5.0), cycle(step=5.0, noise=True)
    assert noisy.equals(cycle(step=5.0, noise=True, chunk_size=7001))
    error = noisy["l1b/gravity_gradient"].values - clean["l1b/gravity_gradient"].values
    f, power = signal.welch(error, 0.2, nperseg=4096, axis=0)
    for band in (f > 3e-4) & (f < 3e-3), f > 5e-3:
        level = np.sqrt((power[band] / (1 + (5e-3 / f[band, None]) ** 2)).mean(axis=0))
        assert level * 1e12 == pytest.approx([6, 6, 6, 400, 6, 600], rel=0.08)
    assert float((noisy["potential/potential"] - clean["potential/potential"]).std()) == pytest.approx(
        1.2, 0.02
    )


def test_goce_returns_to_its_track():
    orbit = simulate.goce(1.01, repeat=(16, 1), model="j2", tides=False)["orbit"]
    position = orbit["position"].values
    assert np.linalg.norm(position[40 + 8640] - position[40]) < 3e3  # the perigee has moved


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"revolutions": 32, "days": 2}, "Give 16/1"),
        ({"revolutions": 25, "days": 403}, "revolutions a day"),
        ({"orbit": "polar"}, '"circular" or "realistic"'),
        ({"step": 0}, "step is 0"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ConfigError, match=message):
        simulate.gradiometry(MODEL, **options)
