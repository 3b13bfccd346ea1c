"""Steps 1 to 9 of GPS_compress on one block: editing, phase continuity and resampling (ATBD 5.1.4)."""

import numpy as np

from goce_dask.chunked.blocks import Block, take
from goce_dask.grace.kbr.corrections import LIGHT
from goce_dask.grace.timing import clock
from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.jit import kernel
from goce_dask.settings.grace import Gps

BANDS = ("CA", "L1", "L2")
RANGES = tuple(f"{band}_range" for band in BANDS)
PHASES = (*(f"{band}_phase" for band in BANDS), "K_phase")
"""In GPS files the last is the unsmoothed L2 phase."""
RECEIVER = tuple(f"{band}_{kind}" for kind in ("SNR", "chan") for band in BANDS)
WAVELENGTHS = LIGHT / (10.23e6 * np.array([154, 154, 120, 120]))
MAX_PAUSE = 100 * SECOND
MAX_SHIFT = 60
"""Seconds. A larger clock correction is not valid."""

_IONOSPHERE = 120**2 / (154**2 - 120**2)  # the ATBD's 1.546
_MAX_DRIFT = 1e-5  # a faster change of the clock correction is a reset
_BREAKS, _SLIPS = 3, 12  # bits of qualflg


def resample(raw: Block, corrections: Block, settings: Gps, step: int) -> Block:
    """Rows at multiples of `step` seconds, with no phase bias. `opens` marks the first of each pass."""
    offset, valid = clock.correction(raw["time"], corrections)
    channel = raw["prn_id"].astype(np.uint8).astype(np.uint16) << 8 | raw["ant_id"].astype(np.uint8)
    order = np.argsort(channel, kind="stable")
    good = (_strong(raw, settings) & valid & (np.abs(offset) < MAX_SHIFT))[order]
    # A break that the receiver reports counts even if its record is discarded.
    reported = np.cumsum(raw["qualflg"][order] & _BREAKS != 0)[good]
    rows = order[good]
    time, offset, channel = raw["time"][rows], offset[rows], channel[rows]
    phases = np.array([raw[name][rows] for name in PHASES])

    breaks, apart = np.ones(len(rows), bool), np.diff(time)
    breaks[1:] = (np.diff(channel) != 0) | (np.diff(reported) != 0) | (apart > MAX_PAUSE)
    breaks[1:] |= np.abs(np.diff(offset)) > _MAX_DRIFT * apart / SECOND
    jumps = np.zeros(len(rows), bool)
    _find_jumps(time, phases[0] - phases[2], breaks, settings.tolerance_ca, jumps)
    _find_jumps(time, phases[1] - phases[2], breaks, settings.tolerance_l1, jumps)
    arc = np.cumsum(breaks | jumps)

    ranges = np.array([raw[name][rows] for name in RANGES])
    ranged = np.isfinite(ranges[2]) & (np.isfinite(ranges[0]) | np.isfinite(ranges[1]))
    gps = time + np.rint(offset * SECOND).astype(np.int64)
    before, epoch = _brackets(gps, arc, step * SECOND)
    fitted, nearest, coded, slips = _fit(
        gps, arc, phases, offset, ranged, raw["qualflg"][rows], before, epoch, step * SECOND
    )
    # Steps 5, 6, 8 and 9 in one: a range moves as its negative-ion phase does.
    moved = fitted - phases[:, coded]
    first, second = np.where(np.isnan(moved[1]), moved[0], moved[1]), moved[2]
    twice = 2 * (first - second)
    carried = [first + _IONOSPHERE * twice] * 2 + [second + (1 + _IONOSPHERE) * twice]
    values = np.where(coded >= 0, ranges[:, coded] + carried, np.nan)

    usable = np.isfinite(fitted[2]) & (np.isfinite(fitted[0]) | np.isfinite(fitted[1]))
    anchors = np.isfinite(values[2] + np.fmax(values[0] + fitted[0], values[1] + fitted[1]))
    latest = np.maximum.accumulate(np.where(anchors, np.arange(len(epoch)), -1))
    latest = np.append(-1, latest)[:-1]
    continues = (latest >= 0) & (arc[before][latest] == arc[before]) & (epoch - epoch[latest] <= MAX_PAUSE)

    block = {"time": epoch, "channel": channel[before], "opens": anchors & ~continues, "qualflg": slips}
    block |= {name: raw[name][rows[nearest]] for name in ("prn_id", "ant_id", *RECEIVER)}
    block |= dict(zip((*RANGES, *PHASES), (*values, *fitted), strict=True))
    kept = np.flatnonzero(anchors | usable & continues)
    return take(block, kept[np.argsort(epoch[kept], kind="stable")])


def _strong(raw: Block, settings: Gps) -> np.ndarray:
    """Step 1. Where there is no L1 phase, CA stands in, and the limits of L1 do not apply."""
    ca, l1, l2 = (np.isfinite(raw[name]) for name in PHASES[:3])
    least = np.maximum(settings.min_snr_l1, 0.4 * raw["CA_SNR"].astype(float) ** 2 / 1000)
    return l2 & (raw["L2_SNR"] >= settings.min_snr_l2) & np.where(l1, raw["L1_SNR"] >= least, ca)


@kernel
def _find_jumps(
    time: np.ndarray, y: np.ndarray, breaks: np.ndarray, tolerance: float, jumps: np.ndarray
) -> None:
    """Step 4, on a difference of two phases. No verdict depends on an earlier one."""
    run = 0
    for i in range(1, len(y)):
        seconds = (time[i] - time[i - 1]) / SECOND
        run = run + 1 if abs(seconds - 1) < 0.01 and not breaks[i] else 0
        miss, allowed = y[i] - y[i - 1], tolerance * max(seconds, 1.0)
        if run >= 5:
            a, b, c, d = y[i - 5] - y[i - 1], y[i - 4] - y[i - 1], y[i - 3] - y[i - 1], y[i - 2] - y[i - 1]
            # What a parabola leaves of five points lies along the orthogonal cubic and quartic.
            squares = (2 * b - a - 2 * d) ** 2 / 10 + (a - 4 * b + 6 * c - 4 * d) ** 2 / 70
            if squares / 5 <= (tolerance / 4) ** 2:
                miss -= 0.6 * a - 0.6 * b - 0.8 * c
        if abs(miss) > allowed:
            jumps[i] = True


def _brackets(gps: np.ndarray, arc: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The epochs that fall on a record, or between it and the next of its arc, and that record."""
    epoch = -(-gps // step) * step
    inside = epoch == gps
    inside[:-1] |= (epoch[:-1] < gps[1:]) & (arc[:-1] == arc[1:])
    return np.flatnonzero(inside), epoch[inside]


@kernel
def _fit(
    gps: np.ndarray,
    arc: np.ndarray,
    phases: np.ndarray,
    offset: np.ndarray,
    ranged: np.ndarray,
    flags: np.ndarray,
    before: np.ndarray,
    epoch: np.ndarray,
    step: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Steps 3 and 7: a least-squares cubic through the corrected phases around each epoch.

    Also the nearest record, the nearest one with ranges or -1, and the receiver's cycle slip bits.
    """
    fitted, slips = np.full((len(phases), len(epoch)), np.nan), np.zeros(len(epoch), np.uint8)
    nearest, coded = before.copy(), np.full(len(epoch), -1)
    half, fewest, most = max(step // 2, 2 * SECOND), 4 if step > SECOND else 3, 64
    x, weight, older, newer = np.empty(most), np.empty(most), np.empty(most), np.empty(most)
    for n in range(len(epoch)):
        at, first, end = epoch[n], before[n] + 1, before[n] + 1
        while first > 0 and arc[first - 1] == arc[before[n]] and at - gps[first - 1] <= half:
            first -= 1
        while end < len(gps) and arc[end] == arc[before[n]] and gps[end] - at <= half:
            end += 1
        count = end - first
        if not fewest <= count <= most or gps[first] > at or gps[end - 1] < at:
            continue
        for i in range(first, end):
            away = abs(gps[i] - at)
            if away < abs(gps[nearest[n]] - at):
                nearest[n] = i
            if -step // 2 <= gps[i] - at < step // 2:
                slips[n] |= flags[i] & _SLIPS
                if ranged[i] and (coded[n] < 0 or away < abs(gps[coded[n]] - at)):
                    coded[n] = i
            j = i - first
            x[j], weight[j], older[j], newer[j] = (gps[i] - at) / SECOND, 0.0, 0.0, 1.0
        # The fit's value at x = 0 as weights, by the recurrence of orthogonal polynomials.
        older_at, newer_at, older_norm = 0.0, 1.0, 1.0
        for _ in range(min(count, 4)):
            norm, moment = 0.0, 0.0
            for j in range(count):
                norm += newer[j] ** 2
                moment += x[j] * newer[j] ** 2
            alpha, beta, scale = moment / norm, norm / older_norm, newer_at / norm
            for j in range(count):
                weight[j] += scale * newer[j]
                older[j], newer[j] = newer[j], (x[j] - alpha) * newer[j] - beta * older[j]
            older_at, newer_at, older_norm = newer_at, -alpha * newer_at - beta * older_at, norm
        for band in range(len(phases)):
            base, total = phases[band, first], 0.0
            for i in range(first, end):
                total += weight[i - first] * (phases[band, i] - base + LIGHT * (offset[i] - offset[first]))
            fitted[band, n] = base + (total + LIGHT * offset[first])
    return fitted, nearest, coded, slips
