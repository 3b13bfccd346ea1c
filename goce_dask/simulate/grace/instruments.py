"""What the instruments of a GRACE pair record, and the truth behind it.

Each function gives fields as arrays (sample,) or (sample, row of the epoch), or as constants. Its samples
never straddle a gap, a reboot or a missed interrupt, so that one clock holds for all.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from goce_dask.chunked.grace_variables import EPOCH
from goce_dask.numerics.constants import LIGHT
from goce_dask.numerics.gpstime import SECOND
from goce_dask.simulate.grace import flight
from goce_dask.simulate.grace.flight import GPS, PRNS, TAG_KEYS, Clock, Pair, during
from goce_dask.simulate.signals import Samples, normal

Fields = dict[str, Any]
PARTS = "quatangle", "quaticoeff", "quatjcoeff", "quatkcoeff"
THRUST_STEP = 600 * SECOND

_NOMINAL, _BANDS, _WRAP = (4_832_000, 4_832_099), {"K": 5076, "Ka": 6768}, 10**8
_BUTTERWORTH_DELAY = 0.14
_L2_DELAY = (154 / 120) ** 2
_INSTRUMENT_AXES = {"x": 1, "y": 2, "z": 0}  # the SRF axis of each of the accelerometer's


def _first(samples: Samples) -> float:
    return (samples.offset + samples.first * samples.step) / SECOND


def _on_board(pair: Pair, side: int, samples: Samples) -> Clock:
    return pair.receiver(side, _first(samples)).later(float(pair.lag(side, _first(samples))))


def _noise(pair: Pair, name: str, samples: Samples, channels: int) -> np.ndarray:
    if not pair.noise:
        return np.zeros((channels, len(samples)))
    return normal(pair.seed, f"grace {name}", samples.first, samples.end, channels).T


def _oscillator(pair: Pair, side: int) -> Fraction:
    return _NOMINAL[side] / (1 + Fraction(pair.receiver(side).drift))


def _beat(frequency: Fraction, samples: Samples, clock: Clock) -> np.ndarray:
    """Frequency times GPS time, less whole wraps. Only the fractions of a cycle pass through floats."""
    rate = frequency * (1 + Fraction(clock.drift)) / SECOND
    whole, part = divmod(rate * samples.step, 1)
    start = (rate * samples.offset + frequency * Fraction(clock.offset)) % _WRAP
    number, coarse = np.arange(samples.first, samples.end), int(part * 2**24)
    carried = number * coarse
    cycles = (number * whole + (carried >> 24)) % _WRAP
    return cycles + (
        (carried & 2**24 - 1) / 2**24 + number * float(part - Fraction(coarse, 2**24)) + float(start)
    )


def _path(pair: Pair, side: int, samples: Samples, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """From antenna to antenna, and the ionosphere's advance of the Ka phase."""
    distance, excess = flight.one_way(pair, side, samples, clock)
    antennas = flight.antenna(pair, 0, samples, clock) + flight.antenna(pair, 1, samples, clock)
    return distance + (excess - antennas), pair.signal("ionosphere", samples, clock)[0]


def kbr1a(pair: Pair, side: int, samples: Samples) -> Fields:
    """The satellite's own phase less the one it receives."""
    clock, faults = pair.receiver(side, _first(samples)), pair.faults_of(side, "kbr1a")
    own, other = _oscillator(pair, side), _oscillator(pair, 1 - side)
    late = {
        TAG_KEYS[f.kind]: f.size for f in faults if f.kind in TAG_KEYS and f.start <= _first(samples) < f.stop
    }
    clock = clock._replace(offset=clock.offset + late.get("KTOFF", 0.0))
    clocks = {"K": clock.later(late.get("K_MI", 0.0)), "Ka": clock.later(late.get("KAMI", 0.0))}
    errors = 1e-4 * _noise(pair, f"kbr {side}", samples, 2)
    paths = {used: _path(pair, side, samples, used) for used in set(clocks.values())}
    number = np.arange(samples.first, samples.end)
    snr, flags = np.where(number % 100 == 0, 700, 0), np.zeros(len(samples), np.uint8)
    for fault in faults:
        if fault.kind in ("outlier", "phase break"):
            errors[0] += fault.size * during(fault, samples)
        elif fault.kind == "low SNR":
            low = during(fault, samples)
            errors[0] += fault.size * (low & (number // 5 % 2 == 1))
            snr[low & (snr > 0)], flags[low] = 340, 0b11000000
    fields: Fields = {"prn_id": 51 - side, "ant_id": 9 if pair.follow_on and not side else 11}
    for (band, factor), error in zip(_BANDS.items(), errors, strict=True):
        path, advance = paths[clocks[band]]
        delay = (path - advance * (_BANDS["Ka"] / factor) ** 2) * (factor * float(other) / LIGHT)
        phase = _beat(factor * (own - other), samples, clocks[band]) + (delay + error)
        fields |= {f"{band}_phase": phase - _WRAP * np.rint(phase / _WRAP), f"{band}_SNR": snr}
    return fields | {"qualflg": flags, "prod_flag": np.where(snr > 0, 0xF000, 0x3000)}


def true_kbr(pair: Pair, _: int, samples: Samples) -> Fields:
    share, step = float(_oscillator(pair, 1) / (_oscillator(pair, 0) + _oscillator(pair, 1))), 0.5
    terms = []
    for clock in (GPS.later(n * step) for n in range(-2, 3)):
        first, second = (flight.one_way(pair, side, samples, clock)[1] for side in (0, 1))
        antennas = sum(flight.antenna(pair, side, samples, clock) for side in (0, 1))
        terms.append(np.array([-share * first - (1 - share) * second, antennas]))
    a, b, c, d, e = terms
    derivatives = c, (8 * (d - b) - (e - a)) / (12 * step), (16 * (b + d) - a - e - 30 * c) / (12 * step**2)
    fields = {"iono_corr": pair.signal("ionosphere", samples)[0]}
    for n, (plain, term) in enumerate((("", "_corr"), ("_rate", "_rate"), ("_accl", "_accl"))):
        distance, (light, antennas) = pair.signal("orbit", samples, GPS, n)[2], derivatives[n]
        fields |= {f"range{plain}": distance, f"dual_one_way{plain}": distance - light - antennas}
        fields |= {f"lighttime{term}": light, f"ant_centr{term}": antennas}
    return fields


def acc1a(pair: Pair, side: int, samples: Samples) -> Fields:
    clock = _on_board(pair, side, samples).later(-_BUTTERWORTH_DELAY * (not pair.follow_on))
    linear = pair.signal(f"linear {side}", samples, clock) + 2e-10 * _noise(pair, f"acc {side}", samples, 3)
    angular = flight.angular_acceleration(pair, side, samples, clock)
    flags, number = np.zeros(len(samples), np.uint8), np.arange(samples.first, samples.end)
    for fault in pair.faults_of(side, "acc1a"):
        if fault.kind in ("outlier", "invalid"):
            hit = during(fault, samples)
            linear[0, hit] += fault.size
            flags[hit] |= 2 * (fault.kind == "invalid")
    turning = (number % 10 == 0) | pair.follow_on
    fields = {"time_ref": ord("R"), "qualflg": flags, "icu_blk_nr": number // 10 % 2**16}
    for axis, row in _INSTRUMENT_AXES.items():
        fields |= {
            f"lin_accl_{axis}": linear[row],
            f"ang_accl_{axis}": np.where(turning, angular[row], np.nan),
        }
    return fields | {"prod_flag": 1 << 26 | np.where(turning, 0b111111, 0b111)}


def true_acc(pair: Pair, side: int, samples: Samples) -> Fields:
    linear = pair.signal(f"linear {side}", samples)
    return _axes("lin_accl_{}", linear) | _axes(
        "ang_accl_{}", flight.angular_acceleration(pair, side, samples, GPS)
    )


def _axes(pattern: str, vectors: np.ndarray) -> Fields:
    return {pattern.format(axis): values for axis, values in zip("xyz", vectors, strict=True)}


def sca1a(pair: Pair, side: int, samples: Samples) -> Fields:
    true, heads = (
        flight.attitude(pair, side, samples, pair.receiver(side, _first(samples))),
        2 + pair.follow_on,
    )
    seen, flags = np.empty((4, len(samples), heads)), np.full((len(samples), heads), 0b11000000)
    for head in range(heads):
        angles = _noise(pair, f"sca {side} {head}", samples, 3) * [[1e-5], [1e-5], [8e-5]]
        for fault in pair.faults_of(side, "sca1a"):
            if head == 0 and fault.kind in ("outlier", "invalid"):
                angles[0] += fault.size * (hit := during(fault, samples))
                flags[hit, 0] |= fault.kind == "invalid"
        error = np.vstack([np.sqrt(1 - (angles**2).sum(axis=0) / 4), angles / 2])
        seen[..., head] = flight.product(flight.product(true, flight.mounting(head) * [1, -1, -1, -1]), error)
    fields = {"sca_id": np.arange(heads) + 1, "sca_desig": list(b"PPP" if pair.follow_on else b"PS")}
    fields |= {"nlocks": 30, "nstars": 40, "sca_mode": 0b11000001 - (flags & 1), "qualflg": flags}
    return fields | dict(zip(PARTS, seen, strict=True))


def true_attitude(pair: Pair, side: int, samples: Samples) -> Fields:
    return dict(zip(PARTS, flight.attitude(pair, side, samples), strict=True))


def gps1a(pair: Pair, side: int, samples: Samples) -> Fields:
    clock, shape = pair.receiver(side, _first(samples)), (len(samples), len(PRNS))
    ranges = (pair.signal(f"ranges {side}", samples, clock) - LIGHT * clock.error(samples.seconds)).T
    delay = pair.signal(f"delays {side}", samples, clock).T
    coded = (samples.nanoseconds % (10 * SECOND) == 0)[:, np.newaxis]
    errors = _noise(pair, f"gps {side}", samples, 6 * len(PRNS)).T.reshape(*shape, 6)
    fields: Fields = {"prn_id": PRNS, "prod_flag": np.where(coded, 0xFFF, 0xFF8)}
    for n, (band, factor, snr) in enumerate((("CA", 1, 600), ("L1", 1, 300), ("L2", _L2_DELAY, 250))):
        fields[f"{band}_range"] = np.where(coded, ranges + factor * delay + 0.2 * errors[..., n], np.nan)
        fields[f"{band}_phase"] = ranges - factor * delay + 1e3 * (n + 1) + 1e-3 * errors[..., n + 3]
        fields |= {f"{band}_SNR": np.full(shape, snr), f"{band}_chan": 3 * np.arange(len(PRNS)) + n}
    for fault in pair.faults_of(side, "gps1a"):
        if fault.kind == "phase break":
            fields["L2_phase"][:, 0] += fault.size * during(fault, samples)
        elif fault.kind == "low SNR":
            fields["L2_SNR"][during(fault, samples), 0] = 1
    return fields


def true_gps(pair: Pair, side: int, samples: Samples) -> Fields:
    ranges, delays = (pair.signal(f"{name} {side}", samples).T for name in ("ranges", "delays"))
    return {"prn_id": PRNS, "range": ranges, "L1_delay": delays}


def mag1a(pair: Pair, side: int, samples: Samples) -> Fields:
    x, y, z = pair.signal(f"magnetic {side}", samples, _on_board(pair, side, samples))
    cosine, sine = np.cos(np.radians(25)), np.sin(np.radians(25))
    fields = {f"torque{rod}{branch}": 0.0 for rod in "123" for branch in "AB"}
    fields |= dict.fromkeys(("MF_BCalX", "MF_BCalY", "MF_BCalZ", "torque_cal"), 0.0)
    measured = {"MfvX_RAW": cosine * x - sine * y, "MfvY_RAW": -sine * x - cosine * y, "MfvZ_RAW": -z}
    return {"time_ref": ord("R"), **fields, **measured}


def true_mag(pair: Pair, side: int, samples: Samples) -> Fields:
    return _axes("field_{}", pair.signal(f"magnetic {side}", samples))


def thr1a(pair: Pair, side: int, samples: Samples) -> Fields:
    """The six attitude thrusters of the first branch fire in turn, for 50 ms."""
    number, place = np.arange(samples.first, samples.end)[:, np.newaxis, np.newaxis], np.arange(14)
    count = (number - place + 6) // 6 * (place < 6)
    fields = {"thrust_count": count, "on_time": 50 * (number % 6 == place), "accum_dur": 50 * count}
    return {"time_ref": ord("R"), **fields}


def tim1b(pair: Pair, side: int, samples: Samples) -> Fields:
    lag, block = pair.lag(side, samples.seconds).astype(np.int64), samples.nanoseconds // SECOND
    return {
        "TS_suppid": np.where(lag, 3, 7),
        "gpstime_intg": (pair.start - EPOCH) // SECOND + block + lag,
        "first_icu_blknr": -1,
        "final_icu_blknr": -1,
    }


def clk1b(pair: Pair, side: int, samples: Samples) -> Fields:
    clock, tag = pair.receiver(side, _first(samples)), samples.seconds
    closes, opens = tag == flight.REBOOT.start - samples.step / SECOND, tag == flight.REBOOT.stop
    fields = {"eps_time": clock.error(tag), "eps_err": 1e-11, "eps_drift": clock.drift, "drift_err": 1e-15}
    return fields | {
        "clock_id": -1 if pair.follow_on else 3,
        "qualflg": pair.reboots(side) * (closes + 2 * opens),
    }


def gni1b(pair: Pair, side: int, samples: Samples) -> Fields:
    position, velocity = flight.state(pair, side, samples)
    errors = _axes("{}pos_err", np.full(3, 0.01)) | _axes("{}vel_err", np.full(3, 1e-5))
    return {"coord_ref": ord("I")} | _axes("{}pos", position) | _axes("{}vel", velocity) | errors
