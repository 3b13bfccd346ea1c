"""An epoch with no flag is right, whatever the faults. The flights are closed forms, not the simulator's."""

import dask
import numpy as np
import pytest

from goce_dask import goce
from goce_dask.chunked.blocks import take
from goce_dask.chunked.variables import CHANNELS, Flag
from goce_dask.chunked.variables import Fault as Found
from goce_dask.numerics.gpstime import iso
from tests.goce import campaign, flights
from tests.goce.campaign import EGG, Fault, Trial, flagged
from tests.goce.closed_form import Flight
from tests.goce.flights import MILLI_EOTVOS, arrays, marked, tree

pytestmark = pytest.mark.filterwarnings("ignore:.*temperatures")

EXACT = Flight(hours=4, noise=False, trackers=(1, 2), biases=True)
NOISY = Flight(hours=4, seed=2, trackers=(1, 2))
XX, XZ = ("differential", 0, 0), ("differential", 0, 2)


def run(groups, config=None, **options):
    return arrays(goce.reprocess(tree(groups), config, **options).compute(scheduler="synchronous"))


def faulty(flight, *faults):
    return Trial(flight, faults).inputs()[0]


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        (Fault("wild", 1, 7000, 0.5, 0.0175), Found.GLITCH),
        (Fault("wild", 1, 7000, 0.5, shape="identity"), Found.GLITCH),
        (Fault("frozen_tracker", 1, 7000, 10), Found.FROZEN),
        (Fault("late_tags", 1, 7000, 600, 0.2), Found.OFFSET),
        (Fault("offset", 2, 7000, 5, 1.0), Found.GLITCH),
        (Fault("offset", 2, 7000, 100, 0.01), Found.OFFSET),
    ],
)
def test_a_faulty_tracker_is_left_out_at_no_cost(fault, kind):
    outcome, result = Trial(EXACT, (fault,)).run(), run(faulty(EXACT, fault))
    assert outcome.against_sound < 1 and outcome.cost == 0
    assert set(result["fault"][:, fault.sensor]) == {0, kind}
    assert not np.delete(result["fault"], fault.sensor, axis=1).any()


@pytest.mark.parametrize("shape", ["0", "-9999"])
@pytest.mark.parametrize("rows", [9, 10, 11])
def test_fill_values_count_as_missing(rows, shape):
    fault = Fault("fill", "all", 7000, rows, shape=shape)
    outcome, result = Trial(EXACT, (fault,)).run(), run(faulty(EXACT, fault))
    assert outcome.error < 1 and outcome.ended == (rows > 9)
    assert marked(result, Flag.NOT_PROCESSED if rows > 9 else Flag.GAP_BRIDGED) == [*range(7000, 7000 + rows)]
    flights.assert_same(result, run(faulty(EXACT, Fault("fill", "all", 7000, rows, shape="nan"))))


@pytest.mark.parametrize("size", [1e-10, 1e-8, 1e-6])
def test_a_bias_step_ends_the_segment(size):
    fault = Fault("step", XZ, 7000, np.inf, size)
    outcome, result = Trial(NOISY, (fault,)).run(), run(faulty(NOISY, fault))
    assert outcome.ended and outcome.error < 10 and outcome.cost < 4500
    assert result["fault"][7000, 0] == Found.STEP
    assert result["acceleration_fault"][7000] == pytest.approx(size, abs=1e-11, rel=1e-6)


@pytest.mark.parametrize("channel", range(18))
def test_a_small_spike_is_repaired_in_its_own_channel_only(channel):
    mode, place = ("acc_differential", "acc_common")[channel // 9], divmod(channel % 9, 3)
    groups = faulty(NOISY, Fault("spike", (mode[4:], *place), 7000, 1, 9e-8))
    result = arrays(goce.screen_accelerations(tree(groups)[EGG]))
    assert marked(result, 0xFFFF) == marked(result, Flag.OUTLIER) == [*range(6998, 7003)]
    assert result["faulty_channels"][7000] == 1 << channel, CHANNELS[channel]
    assert abs(result[mode][7000, *place] - NOISY.groups()[EGG][mode][7000, *place]) < 2e-9
    changed = np.hstack([result[name] != groups[EGG][name] for name in ("acc_differential", "acc_common")])
    assert np.flatnonzero(changed.any(axis=0)).tolist() == [channel]


@pytest.mark.parametrize("rows", [5, 6, 10])
@pytest.mark.parametrize("sensor", [XX, XZ, "all"])
def test_a_glitch_of_up_to_ten_seconds_does_not_cut_the_segment(sensor, rows):
    outcome = Trial(NOISY, (Fault("glitch", sensor, 7000, rows, 1e-6, shape="box"),)).run()
    assert not outcome.ended and outcome.cost <= 6 and outcome.error < 2


def test_a_briefly_held_value_is_no_step():
    trial = Trial(Flight(seed=5, trackers=(1,), biases=True), (Fault("frozen_rows", "all", 7886, 2),))
    assert trial.passes(trial.run())


@pytest.mark.parametrize("shaken", [(-np.inf, np.inf), (6000, 6200)])
@pytest.mark.parametrize("size", [2e-7, 1e-6])
def test_shaking_is_no_fault_and_hides_none(size, shaken):
    flight = Flight(hours=3, trackers=(1, 2), shaking=size, shaken=shaken)
    result, trusting = (
        run(flight.groups()),
        run(flight.groups(), flights.NOTE | {"outliers": {"threshold": 1e-5}}),
    )
    flights.assert_same(result, trusting)
    assert not result["fault"].any()
    outcome = Trial(flight, (Fault("glitch", XZ, 6100, 8, 1e-8, shape="box"),)).run()
    assert outcome.caught and outcome.error < 2 and outcome.cost <= 10


def test_the_gradiometer_bridges_an_outage_under_the_filter():
    trial = Trial(NOISY, (Fault("outage", "all", 7200, 55, shape="invalid"),))
    assert trial.run().error < 5 and trial.run(screening=False).error > 15


def test_where_no_culprit_can_be_told_the_epochs_are_suspect():
    groups = faulty(NOISY, Fault("jump", 2, 0, np.inf, 3e-3))
    assert len(marked(run(groups), Flag.SUSPECT)) == len(groups[EGG]["time"])
    result = run(faulty(Flight(hours=4), Fault("jump", 2, 0, np.inf, 3e-3)))
    assert not marked(result, Flag.SUSPECT) and set(result["trackers"][10:-10]) == {0b101}


def test_a_dead_channel_is_missing_however_long():
    groups = faulty(NOISY, Fault("frozen_rows", XX, 3000, 9000))
    assert flagged(run(groups))[3000:12_000].all()


def test_missing_epochs_under_shaking_are_bridged_well():
    groups = dict(Flight(hours=3, shaking=2e-7).groups())
    sound = take(run(groups), np.r_[:5000, 5008 : len(groups[EGG]["time"])])
    flights.drop(groups, EGG, slice(5000, 5008))
    result = run(groups)
    assert marked(result, Flag.GAP_BRIDGED) == [4999, 5000] and flagged(result).sum() < 4010
    errors = (result["gravity_gradient"] - sound["gravity_gradient"])[~flagged(result)][:, [0, 1, 2, 4]]
    assert np.abs(errors).max() < 10 * MILLI_EOTVOS


def test_what_the_products_report_is_acted_on():
    groups = NOISY.groups()
    time, raw = groups[EGG]["time"], tree(groups)
    status = {name: np.zeros(len(time), "u1") for name in ("saturated", "time_origin")}
    status["saturated"][5000], status["time_origin"][6000] = 0b10, 4
    status["clock_step"] = np.arange(len(time)) == 9000
    raw["egg_status"] = raw[EGG].to_dataset()[["time"]].assign({k: ("time", v) for k, v in status.items()})
    result = arrays(goce.reprocess(raw))
    assert result["fault"][[5000, 6000, 9000], 0].tolist() == [Found.REPORTED, Found.TIME_TAG, Found.TIME_TAG]
    assert result["faulty_channels"][5000] == sum(
        1 << bit for bit, name in enumerate(CHANNELS) if "25" in name
    )
    assert marked(result, Flag.GAP_BRIDGED) == [5000] and marked(result, Flag.SUSPECT) == [6000]
    assert {8990, 9010} <= set(marked(result, Flag.SEGMENT_EDGE))


@pytest.mark.parametrize(
    "flight",
    [EXACT, NOISY, Flight(4, 3, offsets=3e-4, blinding=True), Flight(4, noise=False, simulated=True)],
)
def test_a_sound_flight_raises_no_alarm(flight):
    result, trusting = run(flight.groups()), run(flight.groups(), flights.NOTE)
    assert not result["fault"].any()
    np.testing.assert_array_equal(result["trackers"], trusting["trackers"])
    assert not (flagged(result) & ~flagged(trusting)).any()


@pytest.mark.parametrize("number", range(len(campaign.KINDS)))
def test_a_small_campaign(number):
    trial = campaign.draw(7, number, bases=campaign.FLIGHTS[1:5])
    assert trial.passes(outcome := trial.run()), (trial, outcome)


def rough(hours, boundaries):
    flight, random = Flight(hours, 5, biases=True, offsets=1e-4, blinding=True), np.random.default_rng(3)
    kinds = [kind for kind in campaign.KINDS if kind != "jump"]
    places = [random.choice(boundaries) + int(random.normal() ** 3 * 1500) for _ in kinds]
    places = np.clip(places, 100, hours * 3500).tolist()
    return faulty(
        flight, *(campaign.draw_fault(random, k, flight, at) for k, at in zip(kinds, places, strict=True))
    )


def test_verdicts_do_not_depend_on_chunks_scheduler_or_range():
    groups = rough(20, [18_000, 36_000, 54_000])
    whole, time = run(groups), groups[EGG]["time"]
    assert 0.3 < flagged(whole).mean() < 0.8
    lazy = goce.reprocess(tree(groups, 9973), chunk_size=18_000)
    assert len(lazy.chunks["time"]) >= 4
    with dask.config.set(scheduler="threads"):
        parts = [(arrays(lazy), whole)]
    for first, end in (17_000, 19_000), (30_000, 30_010), (44_000, 60_000):
        parts.append(
            (run(groups, start=iso(time[first]), stop=iso(time[end])), take(whole, slice(first, end)))
        )
    for found, expected in parts:
        np.testing.assert_allclose(found["attitude_fault"], expected["attitude_fault"], rtol=1e-4, atol=1e-8)
        flights.assert_same(found, {k: v for k, v in expected.items() if k != "attitude_fault"})


def test_the_stages_compose_to_the_chain():
    faults = Fault("spike", XZ, 5000, 1, 1e-8), Fault("step", XX, 9000, np.inf, 1e-8)
    raw = tree(faulty(NOISY, *faults, Fault("late_tags", 2, 3000, 100, 1.0)))
    clean = goce.screen_accelerations(raw[EGG], raw=raw).persist()
    combined = goce.combine_star_trackers(goce.screen_star_trackers(raw, clean))
    staged = arrays(goce.gravity_gradients(clean, goce.reconstruct_angular_rates(clean, combined)))
    whole = arrays(goce.reprocess(raw))
    flights.assert_same(whole, {"gravity_gradient": staged["gravity_gradient"]})
    for bit in Flag.OUTLIER, Flag.SEGMENT_EDGE, Flag.NOT_PROCESSED:
        assert marked(staged, bit) == marked(whole, bit)
