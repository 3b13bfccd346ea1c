import tracemalloc
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from goce_dask import DataError, UsageError
from goce_dask.earth.geoid import geoid_at
from goce_dask.earth.kaula import kaula_field
from goce_dask.recovery import validation

FIELD = kaula_field(12)


def changed(n, m, amount):
    c = FIELD.c.copy()
    c[n, m] += amount
    return replace(FIELD, c=c)


def points_of(model, count):
    rng = np.random.default_rng(1)
    return geoid_at(model, rng.uniform(30, 50, count), rng.uniform(-120, -70, count))


def test_degree_measures_count_each_coefficient_once():
    values = np.abs(np.r_[FIELD.c[7, :8], FIELD.s[7, 1:8]])
    assert validation.degree_rms(FIELD)[7] / np.sqrt(np.mean(values**2)) == pytest.approx(1)
    assert validation.degree_median(FIELD)[7] == np.median(values)
    sigmas = np.tri(13) * 1e-9
    model = replace(FIELD, c_sigma=sigmas, s_sigma=sigmas)
    np.testing.assert_allclose(validation.degree_rms(model, errors=True), 1e-9)
    total = validation.cumulative_geoid_error(model, errors=True)
    assert total[-1] == pytest.approx(FIELD.radius * 1e-9 * np.sqrt(13**2 - 4))
    with pytest.raises(UsageError, match="no sigmas"):
        validation.degree_rms(FIELD, errors=True)


def test_differences_end_at_the_common_degree_and_share_constants():
    other = kaula_field(20).to_tide_system("zero_tide").rescale(radius=6378137.0)
    assert validation.degree_rms(FIELD, other).shape == (13,)
    assert validation.geoid_rms(FIELD, other) < 1e-9


@pytest.mark.parametrize("latitude", [30, 83, 90])
def test_geoid_rms_of_a_zonal_term_has_a_closed_form(latitude):
    t = np.sin(np.radians(latitude))
    expected = FIELD.radius * 1e-8 * np.sqrt(5 / 4 * (9 * t**4 / 5 - 2 * t**2 + 1))
    assert validation.geoid_rms(changed(2, 0, 1e-8), FIELD, latitude) == pytest.approx(expected, rel=0.01)


def test_levelling_takes_off_the_datum_and_the_omitted_degrees():
    points = points_of(FIELD, 50)
    points["geoid_height"] += 0.7
    fit = validation.compare_levelling(FIELD.truncate(4), points, omitted=FIELD)
    assert fit.mean == pytest.approx(-0.7)
    assert fit.rms < 1e-9 < 1 < validation.compare_levelling(FIELD.truncate(4), points).rms
    with pytest.raises(DataError, match="1 levelling points"):
        validation.compare_levelling(FIELD, points.isel(point=[0]))


def test_slopes_equal_a_loop_over_pairs(monkeypatch):
    monkeypatch.setattr(validation, "_PAIRS_AT_ONCE", 200)
    points = points_of(FIELD, 30)
    fit = validation.compare_levelling(changed(9, 5, 1e-7), points, class_width=1e6)
    lat = np.arctan(0.99330562 * np.tan(np.radians(points.latitude.values)))
    lon, classes = np.radians(points.longitude.values), {}
    for i, j in combinations(range(30), 2):
        half = np.sin((lat[i] - lat[j]) / 2) ** 2
        half += np.cos(lat[i]) * np.cos(lat[j]) * np.sin((lon[i] - lon[j]) / 2) ** 2
        square = (fit.residuals[i] - fit.residuals[j]) ** 2
        classes.setdefault(int(2 * 6.371 * np.arcsin(np.sqrt(half))), []).append(square)
    assert fit.pairs.tolist() == [len(classes[k]) for k in sorted(classes)]
    np.testing.assert_allclose(fit.slopes, [np.sqrt(np.mean(classes[k])) for k in sorted(classes)])


def test_ten_thousand_points_need_little_memory():
    points = points_of(FIELD, 10_000)
    tracemalloc.start()
    fit = validation.compare_levelling(FIELD, points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.pairs.sum() == 10_000 * 9_999 // 2
    assert peak < 40e6
