"""Gaps, faults and missing inputs. Warnings are errors here, so none may come from NumPy."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from goce_dask import goce
from goce_dask.chunked.blocks import take
from goce_dask.chunked.variables import Flag
from goce_dask.errors import DataError, DataWarning
from goce_dask.goce.chain import EVENTS
from tests.goce import flights
from tests.goce.flights import TEMPERATURES, TRACKERS, arrays, assert_same, dataset, marked, short, tree

EGG = "egg_calibrated"


@pytest.fixture
def groups():
    return flights.flight()


pytestmark = pytest.mark.filterwarnings("ignore:.*have no calibrated accelerations")


def run(groups, config=None, **options):
    """Reprocess, and check what must hold for any input."""
    before = copy.deepcopy(groups)
    result = arrays(goce.reprocess(tree(groups), config or short(), **options))
    np.testing.assert_equal(groups, before)
    skipped = result["flags"] & int(Flag.NOT_PROCESSED) > 0
    for name, values in result.items():
        if values.dtype.kind == "f" and name not in EVENTS:
            assert np.isnan(values[skipped]).all() and np.isfinite(values[~skipped]).all(), name
    return result


def rows(*ranges):
    return [row for first, end in ranges for row in range(first, end)]


def test_good_data_are_flagged_only_near_their_ends():
    result = run(flights.flight(6000), flights.load_config())
    assert marked(result, 0xFFFF) == marked(result, Flag.SEGMENT_EDGE) == rows((0, 2000), (4000, 6000))


def test_short_gap_is_bridged_like_missing_values(groups):
    holed = copy.deepcopy(groups)
    holed[EGG]["acc_common"][700:709] = np.nan
    flights.drop(groups, EGG, slice(700, 709))
    gap, hole = run(groups), run(holed)
    assert marked(gap, Flag.GAP_BRIDGED) == [699, 700]
    assert marked(hole, Flag.GAP_BRIDGED) == rows((700, 709))
    assert len(marked(gap, Flag.SEGMENT_EDGE)) == 100
    del gap["flags"]
    assert_same(take(hole, np.r_[:700, 709:1500]), gap)


@pytest.mark.parametrize("defaults", [False, True])
@pytest.mark.parametrize("size", [1, 3, 4, 5, 50, 300])
def test_segment_between_long_gaps_stands_alone(groups, size, defaults):
    config = flights.load_config() if defaults else short()
    alone = {**groups, EGG: take(groups[EGG], slice(500, 500 + size))}
    flights.drop(groups, EGG, np.r_[490:500, 500 + size : 510 + size])
    result = run(groups, config)
    assert marked(result, Flag.NOT_PROCESSED) == (rows((490, 490 + size)) if size < 4 else [])
    assert {489, 490 + size} <= set(marked(result, Flag.SEGMENT_EDGE))
    assert_same(take(result, slice(490, 490 + size)), run(alone, config))


def test_long_run_of_outliers_is_a_gap(groups):
    groups[EGG]["acc_differential"][700:730] += np.random.default_rng(0).normal(0, 1e-5, (30, 3, 3))
    result = run(groups)
    assert marked(result, Flag.OUTLIER) == marked(result, Flag.NOT_PROCESSED) == rows((698, 732))
    assert marked(result, Flag.SEGMENT_EDGE) == rows((0, 50), (648, 698), (732, 782), (1450, 1500))


@pytest.mark.parametrize(("last", "bridged"), [(710, True), (730, False)])
def test_outage_of_all_trackers(groups, last, bridged):
    flights.blind(groups, 700, last)
    result = run(groups)
    assert marked(result, Flag.NO_STAR_TRACKER) == rows((700, last + 1))
    assert marked(result, Flag.NOT_PROCESSED) == ([] if bridged else rows((700, last + 1)))


def test_no_attitude_is_extrapolated(groups):
    flights.blind(groups, 0, 5)
    assert marked(run(groups), Flag.NOT_PROCESSED) == rows((0, 6))


def test_chunks_without_tracker_rows():
    groups = flights.flight(6000)
    for name in TRACKERS + TEMPERATURES:
        flights.drop(
            groups, name, slice(*np.searchsorted(groups[name]["time"], groups[EGG]["time"][[900, 5100]]))
        )
    result = run(groups, chunk_size=800)
    assert set(rows((900, 5100))) <= set(marked(result, Flag.NOT_PROCESSED)) <= set(rows((880, 5120)))
    assert marked(result, Flag.NO_STAR_TRACKER) == marked(result, Flag.NOT_PROCESSED)
    assert_same(result, run(groups))


def test_missing_trackers(groups):
    del groups["str1"], groups["str3"]
    assert set(run(groups)["trackers"]) == {2}
    groups["str2"]["valid"][:] = False
    assert marked(run(groups), Flag.NOT_PROCESSED) == rows((0, 1500))
    del groups["str2"]
    with pytest.raises(DataError, match="no star tracker data"):
        run(groups)


def test_no_temperatures(groups):
    for name in TEMPERATURES:
        groups[name]["temperature"][:] = -10
    expected = run(groups)
    expected["flags"] |= np.uint16(Flag.DEFAULT_TEMPERATURE)
    with pytest.warns(DataWarning, match="default temperature"):
        assert_same(run({name: groups[name] for name in (EGG, *TRACKERS)}), expected)


def test_partial_temperatures(groups):
    del groups["temperature1"]
    groups["temperature2"] = take(groups["temperature2"], slice(70))
    cold = groups[EGG]["time"] >= groups["temperature2"]["time"][-1]
    with pytest.warns(DataWarning, match="str1, str2"):
        result = run(groups)
    assert_array_equal(result["trackers"], np.where(cold, 4, 6))
    assert not marked(result, Flag.DEFAULT_TEMPERATURE)
    result = run(groups, short({"star_trackers": {"missing_temperature": "default"}}))
    assert set(result["trackers"]) == {7}
    assert marked(result, Flag.DEFAULT_TEMPERATURE) == rows((0, 1500))


def test_choice_of_accelerations(groups):
    assert_array_equal(run(groups)["acc_common"], groups[EGG]["acc_common"])
    with pytest.raises(DataError, match="no uncalibrated accelerations"):
        run({n: v for n, v in groups.items() if n != "egg"}, short(flights.calibration(None)))
    del groups[EGG]
    with pytest.warns(DataWarning, match="uncalibrated"):
        result = run(groups)
    assert marked(result, Flag.UNCALIBRATED) == rows((0, 1500))
    assert_array_equal(result["acc_common"], groups["egg"]["acc_common"])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_non_finite_values_in_every_input(groups, bad):
    groups["egg"]["acc_differential"][[0, 300], 2, 1] = bad
    groups["egg"]["acc_common"][600:620] = bad
    for name in TRACKERS:
        groups[name]["quaternion"][::11, 2] = bad
        groups[name]["quaternion"][2000] = 0
    for name in TEMPERATURES:
        groups[name]["temperature"][::5] = bad
    result = run(groups, short(flights.calibration(groups["egg"]["time"], (0, -1))))
    assert marked(result, Flag.NOT_PROCESSED) == [0, *range(600, 620)]
    assert marked(result, Flag.GAP_BRIDGED) == [300]
    assert not marked(result, Flag.NO_STAR_TRACKER | Flag.OUTLIER)


def test_nothing_but_nan(groups):
    groups[EGG]["acc_differential"][:] = np.nan
    assert set(run(groups)["flags"]) == {Flag.NOT_PROCESSED}


def test_first_of_duplicate_epochs_counts(groups):
    expected = run(groups)
    for name, row in (EGG, 700), ("str1", 2000), ("temperature2", 60):
        flights.repeat(groups, name, row)
    result = run(groups)
    assert marked(result, Flag.NOT_PROCESSED) == [701]
    assert_same(take(result, np.r_[:701, 702:1501]), expected)


def test_calibration_intervals_that_end_mid_run(groups):
    time = groups["egg"]["time"]
    result = run(groups, short(flights.calibration(time, (100, 500), (500, 800), (1000, 1200))))
    outside = rows((0, 100), (801, 1000), (1201, 1500))
    assert marked(result, Flag.NO_SCIENCE_CALIBRATION) == outside
    shaken = run(groups, short(flights.calibration(time)))
    same = (result["acc_common"] == shaken["acc_common"]).all(axis=(1, 2))
    assert np.flatnonzero(same).tolist() == outside


def test_single_precision_and_transposed_input(groups):
    for name in "acc_differential", "acc_common":
        groups[EGG][name] = groups[EGG][name].astype("f4").astype("f8")
    raw = tree(groups)
    raw[EGG] = raw[EGG].to_dataset().astype("f4").transpose("axis", "time", "pair")
    raw["str1"] = raw["str1"].to_dataset().transpose("q", "time")
    assert_same(arrays(goce.reprocess(raw, short())), run(groups))


def test_quality_flags_find_faults_too_small_for_outliers(groups):
    groups[EGG]["acc_differential"][400, 0, 0] += 1e-9
    groups[EGG]["acc_common"][900, 1, 2] += 5e-8
    groups[EGG]["acc_common"][1100, :, 2] += 5e-8  # all pairs agree: drag
    result = run(groups, flights.load_config(flights.NOTE))
    assert marked(result, Flag.TRACE) == [400]
    assert marked(result, Flag.COMMON_MODE) == [900]
    assert not marked(result, Flag.OUTLIER)


def test_stages_leave_their_input_alone(groups):
    groups["egg"]["acc_differential"][400] += 1e-5
    flights.blind(groups, 700, 705)
    before, kept = copy.deepcopy(groups), []

    def settle(series):
        block = arrays(series)
        kept.append((block, copy.deepcopy(block)))
        return dataset(block)

    flights.stages(tree(groups), short(flights.calibration(groups["egg"]["time"], (0, -1))), settle)
    for actual, expected in (groups, before), *kept:
        np.testing.assert_equal(actual, expected)


def test_a_stage_flags_what_it_bridges_and_clears_not_processed(groups):
    groups[EGG]["acc_differential"][400] = np.nan
    flights.drop(groups, EGG, slice(700, 703))
    shaken = goce.calibrate_shaking(dataset(groups[EGG]))
    assert marked(arrays(shaken), Flag.NOT_PROCESSED) == [400]
    combined = goce.combine_star_trackers(goce.resample_star_trackers(tree(groups), dataset(groups["truth"])))
    rates = arrays(goce.reconstruct_angular_rates(shaken, combined, short()))
    assert not marked(rates, Flag.NOT_PROCESSED)
    assert marked(rates, Flag.GAP_BRIDGED) == [400, 699, 700]
