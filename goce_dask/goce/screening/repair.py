"""What to do about one rough or incomplete stretch of accelerations: which channels, which epochs, and how."""

from dataclasses import dataclass, field

import numpy as np

from goce_dask.chunked.variables import Fault
from goce_dask.goce.screening import harm
from goce_dask.goce.screening.roughness import BETWEEN, DRAG, FIRST, SECOND, STILL, SYMMETRIC, factors
from goce_dask.numerics import autoregression
from goce_dask.settings import Config

CONTEXT = 128
"""Epochs to either side from which a repair learns."""

_CHANNELS = [
    1 << first | 1 << second for first, second in zip(FIRST.tolist(), SECOND.tolist(), strict=True)
]  # of each lane, as bits
_AXES = {1: 2, 3: 2, 2: 1, 6: 1, 5: 0, 7: 0}  # about which a channel feels the angular acceleration
_MISFIT = 4.0  # the mean square, in variances, that a repair may leave


@dataclass
class Verdict:
    """`rows` count from the start of the context. With `cut` they are to be dropped, and not repaired."""

    kind: Fault = Fault.NONE
    rows: range = range(0)
    channels: int = 0
    size: float = 0.0
    cut: bool = False
    spoiled: int = 0
    """Epochs to either side that an uncertain repair can spoil."""
    values: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    """For each channel, the rows to replace and their new values."""


@dataclass
class Stretch:
    """The rows first:end of a context, whose missing values are interpolated linearly."""

    values: np.ndarray
    """(channel, row)."""
    missing: np.ndarray
    """Channels, as bits."""
    faulty: np.ndarray
    """Lanes, as bits."""
    first: int
    end: int
    config: Config
    step: float
    _models: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def judge(self, rough: int) -> Verdict | None:
        """None if too little around is clean to tell. `rough` has a bit for each lane to look at."""
        absent = int(np.bitwise_or.reduce(self.missing[self.first : self.end]))
        lanes = {lane for lane in range(len(FIRST)) if rough >> lane & 1}
        lanes |= {lane for lane in STILL if absent & _CHANNELS[lane]}
        lanes |= {int(c[lane]) for lane in lanes if SYMMETRIC <= lane < BETWEEN for c in (FIRST, SECOND)}
        found, steps = {}, {}
        for lane in sorted(lanes):
            taps, errors = self._model(lane)
            if not len(taps):
                return None
            lacking = self.missing & _CHANNELS[lane] > 0
            a, b, step, sigma = autoregression.locate(taps, errors, lacking, self.first, self.end)
            if a == b or abs(step) > self.config.screening.sigmas * sigma > 0:
                steps[lane] = abs(step)
            if a <= b:
                found[lane] = a, max(b, a + 1)
        if not found and not absent:  # the filters saw it, so it is too smooth to tell its ends
            told = int(np.bitwise_or.reduce(self.faulty[self.first : self.end]))
            found = {lane: (self.first, self.end) for lane in lanes if told >> lane & 1}
        a = min((a for a, _ in found.values()), default=self.first)
        b = max((b for _, b in found.values()), default=self.end)
        if lasting := {lane: size for lane, size in steps.items() if lane < DRAG}:
            return Verdict(Fault.STEP, range(a, b), culprits(lasting), max(lasting.values()), cut=True)
        moved = all(lane >= DRAG for lane in found)  # all three pairs felt it
        longest = self.config.gradiometer.max_gap / self.step + 0.5
        if not found or (moved and (steps or b - a > longest)):
            return self._repair(Verdict(), absent)
        margin = self.config.outliers.margin
        verdict = Verdict(Fault.GLITCH, range(a - margin, b + margin), culprits(found))
        self._repair(verdict, absent)
        verdict.cut |= b - a > 3 * longest or (b - a > longest and verdict.spoiled > 0)
        return verdict

    def _model(self, lane: int) -> tuple[np.ndarray, np.ndarray]:
        if lane not in self._models:
            first, second = (FIRST[lane], SECOND[lane]) if lane < len(FIRST) else (lane - 15, lane - 15)
            multiple = factors(self.config)[lane] if first != second else 0.0
            series = self.values[first] + multiple * self.values[second]
            clean = (self.missing & (1 << first | 1 << second) == 0) & (self.faulty >> lane & 1 == 0)
            noise = self.config.screening.min_noise
            self._models[lane] = autoregression.learn(series, clean, self.first, self.end, noise)
        return self._models[lane]

    def _repair(self, verdict: Verdict, absent: int) -> Verdict:
        """Fill each channel from its own past and future, or from a partner, whichever is surer."""
        bad = verdict.channels | absent
        for channel in bits(bad):
            unknown = self.missing >> channel & 1 > 0
            if verdict.channels >> channel & 1:
                unknown[max(verdict.rows.start, 0) : verdict.rows.stop] = True
            rows = self.first + np.flatnonzero(unknown[self.first : self.end])
            lanes = [lane for lane in range(SYMMETRIC, DRAG) if _CHANNELS[lane] & bad == 1 << channel]
            if channel < 9 or not lanes:
                lanes.append(channel if channel < 9 else channel + 15)
            fits = [(autoregression.fill(*m, rows), it) for it in lanes if len((m := self._model(it))[0])]
            if not fits:
                verdict.cut = True
                break
            (wrong, sigma, misfit), lane = min(fits, key=lambda fit: fit[0][1])
            if SYMMETRIC <= lane < DRAG and SECOND[lane] == channel:
                wrong /= factors(self.config)[lane]
            verdict.values[channel] = rows, self.values[channel, rows] - wrong
            if verdict.channels >> channel & 1:
                verdict.size = max(verdict.size, float(np.abs(wrong).max()))
                verdict.cut |= misfit > _MISFIT
            if channel in _AXES:
                rate = 3 * sigma * self.step / self.config.gradiometer.arm_lengths[channel // 3]
                verdict.spoiled = max(verdict.spoiled, harm.of_rate_step(rate, _AXES[channel], self.config))
        return verdict


def bits(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def culprits(lanes: dict[int, object] | list[int]) -> int:
    """The fewest channels, as bits, that explain a fault in these lanes."""
    channels = sum(1 << lane for lane in lanes if lane < SYMMETRIC)
    for lane in range(SYMMETRIC, BETWEEN):
        if lane in lanes and not channels & _CHANNELS[lane]:
            channels |= _CHANNELS[lane]
    for axis in range(3):
        pairs = [_CHANNELS[lane] for lane in range(BETWEEN + axis, DRAG, 3) if lane in lanes]
        all_three = 0b1001001 << 9 + axis
        guilty = (0, *pairs[:1])[-1] & (pairs or [0])[-1] if len(pairs) < 3 else all_three
        channels |= all_three if DRAG + axis in lanes and not guilty & _CHANNELS[DRAG + axis] else guilty
    return channels
