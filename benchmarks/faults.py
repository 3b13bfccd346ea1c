"""Random faults against the screening: the harm to epochs with no flag, and the epochs that are lost."""

import argparse
import sys
from collections import defaultdict
from dataclasses import fields, replace

import numpy as np

from goce_dask import goce, load_config, simulate
from tests.goce import campaign
from tests.goce.campaign import KINDS, Fault, Outcome, Trial
from tests.goce.closed_form import Flight

MAX_FALSE_ALARMS = 5e-4


def described(trial: Trial) -> str:
    """The trial as Python."""
    values = {field.name: (getattr(trial.flight, field.name), field.default) for field in fields(Flight)}
    flight = ", ".join(f"{name}={value}" for name, (value, default) in values.items() if value != default)
    faults = "".join(f"Fault{tuple(vars(fault).values())}, " for fault in trial.faults)
    return f"Trial(Flight({flight}), ({faults.strip()}), {trial.chunk_size})"


def run_campaign(faults: int, seed: int, kinds: tuple[str, ...], only: list[int], screening: bool) -> bool:
    trials = {number: campaign.draw(seed, number, kinds) for number in only}
    while not only and sum(len(trial.faults) for trial in trials.values()) < faults:
        trials[len(trials)] = campaign.draw(seed, len(trials), kinds)
    by_kind, failures = defaultdict(list), 0
    for number, trial in trials.items():
        try:
            outcome = trial.run(screening)
        except Exception as error:  # a fault must not stop a run, so this is a failure like any other
            if only:
                raise
            print(f"trial {number} raised {error!r}")
            outcome = Outcome(np.inf, 0, 0, 0, False, False, np.inf)
        failures += not trial.passes(outcome)
        if only or not trial.passes(outcome):
            print(
                f"trial {number}: {outcome.error:.3g} mE at {outcome.at} ({outcome.spoiled} epochs; "
                f"{outcome.against_sound:.3g} mE from the sound flight), cost {outcome.cost}"
                f"{', ended' * outcome.ended}{', unseen' * (not outcome.caught)}: {described(trial)}",
                flush=True,
            )
        for fault in trial.faults:
            by_kind[fault.kind].append((trial, outcome))
    print("A trial counts for each fault in it.")
    print(f"{'kind':20}{'count':>6}{'failed':>7}{'ended':>6}{'worst mE':>10}{'cost':>7}{'if brief':>9}")
    for kind in (kind for kind in kinds if kind in by_kind):
        rows = by_kind[kind]
        brief = max((o.cost for t, o in rows if np.isfinite(t.allowance)), default="-")
        print(
            f"{kind:20}{len(rows):6}{sum(not t.passes(o) for t, o in rows):7}"
            f"{sum(o.ended for _, o in rows):6}"
            f"{max(o.error for _, o in rows):10.3g}{max(o.cost for _, o in rows):7}{brief:>9}"
        )
    print(f"{sum(map(len, by_kind.values()))} faults in {len(trials)} trials, of which {failures} failed.")
    return not failures


def threshold(flight: Flight, fault: Fault) -> tuple[float, float]:
    """The smallest size that is caught, to 10%, and the harm in mE of the largest that is not."""
    kind = KINDS[fault.kind]
    name = "size" if kind.sizes else "length"
    low, high = (kind.sizes[0] / 300, kind.sizes[1]) if kind.sizes else (0.4, kind.seconds[1])

    def run(value: float) -> Outcome:
        return Trial(flight, (replace(fault, **{name: value}),)).run()

    if not (largest := run(high)).caught:
        return np.inf, largest.against_sound
    harm = 0.0
    while high > 1.1 * low:
        middle = float(np.sqrt(low * high))
        if (outcome := run(middle)).caught:
            high = middle
        else:
            low, harm = middle, outcome.against_sound
    return high, harm


def thresholds(kinds: tuple[str, ...], seed: int) -> None:
    print("The harm is against the flight with no fault.")
    print(f"{'kind':20}{'seconds':>8}  {'where':34}{'caught from':>16}{'harm below, mE':>16}")
    for name in (name for name in kinds if name != "outage"):
        kind = KINDS[name]
        length = float(np.round(np.sqrt(np.prod(kind.seconds)))) or 0.5
        fault = Fault(name, "all", 10_000, length, direction=(0.6, 0.6, 0.53), shape=kind.shapes[0])
        if kind.sensor == "tracker":
            fault = fault if name.startswith("all_") else replace(fault, sensor=1)
            cases = {
                f"{n} of 3 trackers working": (Flight(6, seed, True, (1, 2, 3)[:n]), fault) for n in (3, 2, 1)
            }
        else:
            channels = {"in line (14 x)": 0, "less sensitive, across (14 y)": 1, "across (14 z)": 2}
            cases = {
                label: (Flight(6, seed), replace(fault, sensor=("differential", 0, axis)))
                for label, axis in channels.items()
            }
        for label, case in cases.items():
            size, harm = threshold(*case)
            seconds = f"{length:g}" if kind.sizes else ""
            print(f"{name:20}{seconds:>8}  {label:34}{size:11.2g} {kind.unit:4}{harm:16.3g}", flush=True)


def false_alarms(days: float, seed: int) -> bool:
    passed = True
    for noise in (True, False):
        raw = simulate.goce(days, seed, tides=False, noise=noise, spikes=False)
        calibration = simulate.goce_calibration(days, seed)
        on, off = (
            goce.reprocess(raw, load_config(calibration, {"screening": {"enabled": enabled}}))
            for enabled in (True, False)
        )
        flags, trackers = (on[name].data != off[name].data for name in ("flags", "trackers"))
        counts = np.stack([flags, trackers, flags | trackers]).sum(axis=1).compute()
        share = counts[2] / len(flags)
        print(
            f"{days:g} days {'with' if noise else 'without'} noise: screening alters flags at {counts[0]} "
            f"and trackers at {counts[1]} of {len(flags)} epochs, {share:.4%} in all",
            flush=True,
        )
        passed &= share < MAX_FALSE_ALARMS if noise else share == 0
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--kinds", nargs="+", choices=KINDS, default=KINDS, metavar="KIND", help=" ".join(KINDS)
    )
    parser.add_argument(
        "--only", nargs="+", type=int, default=[], metavar="TRIAL", help="same seed and kinds"
    )
    parser.add_argument("--no-screening", action="store_true", help="see what the faults do unhindered")
    parser.add_argument("--thresholds", action="store_true", help="find the smallest faults that are caught")
    parser.add_argument("--false-alarms", type=float, metavar="DAYS", help="screen flights with no fault")
    given = parser.parse_args()
    kinds = tuple(given.kinds)
    if given.thresholds:
        thresholds(kinds, given.seed)
    elif given.false_alarms:
        sys.exit(not false_alarms(given.false_alarms, given.seed))
    else:
        sys.exit(not run_campaign(given.faults, given.seed, kinds, given.only, not given.no_screening))


if __name__ == "__main__":
    main()
