"""Each stage, and the chain, against the transcription of the note."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from goce_dask import goce
from goce_dask.chunked.variables import Flag
from goce_dask.errors import DataError
from goce_dask.goce.combination import cameras
from goce_dask.goce.rates import filters
from goce_dask.settings import Config
from tests.goce import flights
from tests.goce import transcription as note
from tests.goce.flights import MILLI_EOTVOS, angle, arrays, dataset, marked, short, tree


@pytest.fixture(scope="module")
def case():
    """Spikes, every set of trackers, and science intervals that meet and end within the flight."""
    groups = flights.flight()
    time = groups["egg"]["time"]
    groups["egg"]["acc_differential"][[1, 400, 403, 1498], [0, 1, 2, 0], [0, 2, 1, 1]] += 3e-6
    flights.blind(groups, 100, 600, ["str1"])
    flights.blind(groups, 300, 900, ["str2"])
    flights.blind(groups, 500, 508, ["str3"])
    flights.blind(groups, 150, 160, ["str3"])
    flights.blind(groups, 800, 1100, ["str3"])
    calibration = flights.calibration(time, (0, 700), (700, 1300))
    calibration["calibration"]["shaking"][0]["time"] = flights.iso(time[200])
    calibration["calibration"]["shaking"][1]["time"] = flights.iso(time[1200])
    config = short(calibration, {"attitude": {"fit_outages": False}})
    done = flights.stages(tree(groups), config, lambda series: series.compute())
    results = {name: arrays(series) for name, series in done.items()}
    return SimpleNamespace(groups=groups, time=time, config=config, settings=config.model_dump(), **results)


def modes(block):
    return block["acc_differential"], block["acc_common"]


def usable(block):
    return (block["trackers"][:, None] >> np.arange(3) & 1).astype(bool)


def test_shaking_calibration(case):
    expected = note.calibrate_shaking(case.time, *modes(case.groups["egg"]), case.settings)
    assert_allclose(modes(case.shaken), expected, rtol=0, atol=1e-20)


def test_outliers(case):
    *expected, outlier = note.remove_outliers(case.time, *modes(case.shaken), case.settings)
    assert_allclose(modes(case.clean), expected, rtol=0, atol=1e-19)
    assert marked(case.clean, Flag.OUTLIER) == np.flatnonzero(outlier).tolist()
    assert outlier[[0, 400, 405, 1499]].all()


def test_resampling(case):
    for i in range(3):
        streams = case.groups[f"str{i + 1}"], case.groups[f"temperature{i + 1}"]
        q, temperature, good = note.resample_tracker(case.time, *streams, case.settings)
        assert_array_equal(usable(case.resampled)[:, i], good)
        assert angle(case.resampled["tracker_quaternion"][good, i], q[good]).max() < 1e-12
        assert_allclose(case.resampled["tracker_temperature"][:, i], temperature, rtol=0, atol=1e-12)
    assert set(case.resampled["trackers"]) == set(range(8))


def test_combination_and_variance_factor(case):
    rows, seen = case.resampled, case.resampled["trackers"] > 0
    q, square_sum, sigma = note.combine_trackers(
        rows["tracker_quaternion"], rows["tracker_temperature"], usable(rows), case.settings
    )
    assert angle(case.combined["attitude"][seen], q[seen]).max() < 1e-11
    assert np.isnan(case.combined["attitude"][~seen]).all()
    assert_allclose(case.combined["tracker_misfit"], square_sum, rtol=1e-5)
    for size in None, 100:
        found = goce.estimate_star_tracker_sigma(dataset(case.combined), chunk_size=size)
        assert found == pytest.approx(sigma, rel=1e-6)
    # A parabola through seven samples leaves a third of the variance of one.
    assert sigma == pytest.approx(13e-6 / np.sqrt(3), rel=0.1)


def test_variance_factor_needs_two_trackers(case):
    alone = {**case.combined, "trackers": case.combined["trackers"] & 1}
    assert np.isnan(goce.estimate_star_tracker_sigma(dataset(alone)))


@pytest.mark.parametrize(
    ("used", "upper"),
    [
        (1, [1.000121521460, 0.095222836108, -0.054435478193,
             75.615532876845, -42.655022458413, 25.384345601751]),
        (2, [1.001561466394, -0.131503870039, 0.370525932944,
             12.075017626226, -31.205022613483, 88.923420907434]),
        (4, [41.413359274607, 42.610626719062, -23.495051626510,
             45.927359219360, -24.772473572405, 14.659281505936]),
        (3, [0.500011447421, -0.002903273148, 0.004247636496,
             1.919411345174, -1.616662280335, 2.502024213487]),
        (5, [0.965936848197, 0.968247299648, -0.543564953526,
             2.879509027620, -1.339618855085, 1.254213201186]),
        (6, [0.790153006186, 0.391922949490, -0.408574304413,
             1.085989398656, -0.709773601283, 1.515784721964]),
        (7, [0.436398899448, 0.214237386367, -0.179540976548,
             0.986366903460, -0.587553396581, 0.931510054952]),
    ],
)  # fmt: skip
def test_cofactors_are_eqs_99_to_105(used, upper):
    """The centre of Eq. 104 has the digit back that our copy of the note lacks."""
    matrix = cameras(Config().star_trackers).cofactors[used]
    assert_allclose(matrix[np.triu_indices(3)], upper, rtol=0, atol=1e-9)


def test_star_tracker_rates(case):
    _, expected = note.star_tracker_rates(case.time, case.combined["attitude"], case.combined["trackers"] > 0)
    assert_allclose(case.tracker_rates["angular_rate"], expected, rtol=0, atol=2e-9)  # the 1 ms difference


def test_gradiometer_angular_acceleration(case):
    integral = note.integrate(note.seconds(case.time), case.euler["angular_acceleration"])
    expected = note.gradiometer_rates(case.time, case.clean["acc_differential"], case.settings)
    assert_allclose(integral, expected, rtol=0, atol=1e-17)


def test_angular_rates(case):
    gradiometer = note.gradiometer_rates(case.time, case.clean["acc_differential"], case.settings, 200)
    rate, acceleration = note.reconstruct_rates(
        case.time, case.tracker_rates["angular_rate"], gradiometer, case.settings
    )
    assert_allclose(case.proxy["angular_rate"], rate, rtol=0, atol=1e-12)
    assert_allclose(case.proxy["angular_acceleration"], acceleration, rtol=0, atol=1e-12)


def test_science_calibration(case):
    proxy = case.proxy["angular_acceleration"]
    expected = note.calibrate_science(case.time, *modes(case.clean), proxy, case.settings)
    assert_allclose(modes(case.calibrated), expected, rtol=0, atol=1e-20)
    assert marked(case.calibrated, Flag.NO_SCIENCE_CALIBRATION) == list(range(1301, 1500))


def test_misalignment(case):
    expected = note.adjust_misalignment(case.time, case.combined["attitude"], case.settings)
    assert np.nanmax(angle(case.aligned["attitude"], expected)) < 1e-14


@pytest.mark.parametrize("half_window", [0, 1, 12, 70])
def test_attitude_with_common_and_rare_sets_of_trackers(case, half_window):
    config = short({"attitude": {"half_window": half_window, "fit_outages": False}})
    found = arrays(goce.reconstruct_attitude(dataset(case.aligned), dataset(case.rates), config))
    expected = note.reconstruct_attitude(
        case.time,
        case.aligned["attitude"],
        usable(case.aligned),
        case.rates["angular_rate"],
        config.model_dump(),
    )
    assert angle(found["attitude"], expected).max() < 1e-10


def test_fitting_outages_is_far_closer_to_the_truth():
    groups = flights.flight()
    flights.blind(groups, 700, 750)
    combined = goce.combine_star_trackers(goce.resample_star_trackers(tree(groups), dataset(groups["egg"])))
    truth, errors = groups["truth"], {}
    for fit in False, True:
        found = arrays(
            goce.reconstruct_attitude(combined, dataset(truth), {"attitude": {"fit_outages": fit}})
        )
        # The misalignment is left in, so compare with the error before the outage.
        turn = note.multiply(note.conjugate(truth["attitude"]), found["attitude"])
        errors[fit] = angle(turn[700:751], turn[690]).max()
    assert errors[True] < 2e-6
    assert errors[False] > 50e-6


def test_gradients(case):
    expected = note.gravity_gradients(
        case.calibrated["acc_differential"], case.rates["angular_rate"], case.settings
    )
    assert_allclose(case.gradients["gravity_gradient"], expected, rtol=0, atol=1e-20)


def test_stages_compose_to_the_chain(case):
    expected = {**case.calibrated, **case.rates, **case.attitude, **case.gradients, **case.quality}
    expected["tracker_misfit"] = case.combined["tracker_misfit"]
    flights.assert_same(arrays(goce.reprocess(tree(case.groups), case.config)), expected)


def test_chain(case):
    found = arrays(goce.reprocess(tree(case.groups), case.config))
    expected = note.reprocess(case.groups, case.settings)
    assert np.abs(found["gravity_gradient"] - expected["gravity_gradient"]).max() < 0.1 * MILLI_EOTVOS
    assert angle(found["attitude"], expected["attitude"]).max() < 1e-9
    assert_array_equal(usable(found), expected["trackers"])
    assert marked(found, Flag.OUTLIER) == np.flatnonzero(expected["outlier"]).tolist()


def test_unknown_tracker_bits_are_refused(case):
    wrong = dataset({**case.resampled, "trackers": case.resampled["trackers"] | 8})
    with pytest.raises(DataError, match="only bits 0 to 2"):
        goce.combine_star_trackers(wrong).compute()


@pytest.mark.parametrize("slopes", [(2, -4), (2, -3), (1.5, -2.2), (0, -2)])
@pytest.mark.parametrize(("size", "edge"), [(4, 0), (5, 2), (41, 20), (70, 20), (300, 0), (1300, 20)])
@pytest.mark.parametrize("crossing", [0.1, 0.01])
def test_filters_up_to_the_ends(slopes, size, edge, crossing):
    settings = {"star_tracker_slope": slopes[0], "gradiometer_slope": slopes[1], "edge_epochs": edge}
    config = short({"angular_rates": settings})
    values = np.random.default_rng(size).normal(size=size)
    expected = note._reconstruct_component(values, np.zeros(size), crossing, config.model_dump(), True)
    found = filters.low_pass(values, crossing, config.angular_rates, slice(0, size))
    assert_allclose(found, expected, rtol=0, atol=1e-11)


def test_default_filters_take_the_fast_way_to_the_same_short_filters():
    config, values = Config(), np.random.default_rng(0).normal(size=6001)
    for crossing in config.angular_rates.crossing_frequencies[:2]:
        assert filters._impulse_response(crossing, 6) is not None
        found = filters.low_pass(values, crossing, config.angular_rates, slice(0, len(values)))
        for n in 200, 777, 2499:
            weights = note.design_filter(crossing, 2 * n + 1, config.model_dump())
            assert found[n] == pytest.approx(weights @ values[: 2 * n + 1], abs=1e-12)


@pytest.mark.parametrize("size", [150, 430, 1000])
@pytest.mark.parametrize("crossing", [0.2, 0.02])
def test_any_part_of_a_filtered_segment_equals_the_whole(size, crossing):
    """Also where the blend reaches further than the filter."""
    settings, values = Config().angular_rates, np.random.default_rng(1).normal(size=size)
    whole = filters.low_pass(values, crossing, settings, slice(0, size))
    for first in range(0, size, 29):
        part = slice(first, min(first + 10, size))
        found = filters.low_pass(values, crossing, settings, part)
        assert_allclose(found[part], whole[part], rtol=0, atol=1e-12)
