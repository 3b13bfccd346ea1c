"""The verdict on one rough or incomplete stretch of accelerations, and its repair."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from goce_dask.chunked.variables import Fault
from goce_dask.goce.rates import harm
from goce_dask.goce.screening.roughness import BETWEEN, DRAG, FIRST, SECOND, STILL, SYMMETRIC
from goce_dask.numerics import autoregression
from goce_dask.numerics.jit import kernel
from goce_dask.settings import Config

CONTEXT = 128
"""Epochs to either side from which a repair learns."""

_FIRST, _SECOND = FIRST.tolist(), SECOND.tolist()
_CHANNELS = [1 << a | 1 << b for a, b in zip(_FIRST, _SECOND, strict=True)]  # of each lane, as bits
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
    """(row, channel)."""
    missing: np.ndarray
    """Channels, as bits."""
    faulty: np.ndarray
    """Lanes, as bits."""
    first: int
    end: int
    config: Config
    step: float
    factors: np.ndarray
    _models: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def judge(self, rough: int) -> Verdict | None:
        """None if too little around is clean to tell. `rough` has a bit for each lane to look at."""
        absent = int(np.bitwise_or.reduce(self.missing[self.first : self.end]))
        lanes = set(bits(rough))
        lanes |= {lane for lane in STILL if absent & _CHANNELS[lane]}
        for lane in range(SYMMETRIC, BETWEEN):
            own = {_FIRST[lane], _SECOND[lane]}
            if own & lanes or lane in lanes:
                lanes |= {lane} if own & lanes else own
        found, steps, none = {}, {}, np.zeros(len(self.missing), bool)
        for lane in sorted(lanes):
            taps, errors = self._model(lane)
            if not len(taps):
                return None
            lacking = self.missing & _CHANNELS[lane] > 0 if absent else none
            a, b, step, sigma = autoregression.locate(taps, errors, lacking, self.first, self.end)
            if a == b or abs(step) > self.config.screening.sigmas * sigma > 0:
                steps[lane] = abs(step)
            if a <= b:
                found[lane] = min(a, self.end - 1), min(max(b, a + 1), self.end)
        if not found and not absent:  # the filters saw it, so it is too smooth to tell its ends
            told = int(np.bitwise_or.reduce(self.faulty[self.first : self.end]))
            found = {lane: (self.first, self.end) for lane in lanes if told >> lane & 1}
        spans = [span for lane, span in found.items() if lane < DRAG] or list(found.values())
        a, b = min((a for a, _ in spans), default=self.first), max((b for _, b in spans), default=self.end)
        if lasting := {lane: size for lane, size in steps.items() if lane in STILL}:
            return Verdict(Fault.STEP, range(a, b), culprits(steps), max(lasting.values()), cut=True)
        longest = self.config.gradiometer.max_gap / self.step + 0.5
        if not found or (found.keys().isdisjoint(STILL) and (steps or b - a > longest)):  # motion
            return self._repair(Verdict(), absent)
        verdict = self._repair(Verdict(Fault.GLITCH, range(a, b), culprits(found)), absent)
        if verdict.cut:  # its tails may have been missed
            rows = range(max(a - 2, self.first), min(b + 2, self.end))
            verdict = self._repair(Verdict(Fault.GLITCH, rows, culprits(found)), absent)
        verdict.cut |= b - a > 3 * longest or (b - a > longest and verdict.spoiled > 0)
        return verdict

    def _model(self, lane: int) -> tuple[np.ndarray, np.ndarray]:
        """Lanes beyond those of `roughness` are the common modes of the pairs 25 and 36."""
        if lane not in self._models:
            parts = (
                (_FIRST[lane], _SECOND[lane], self.factors[lane]) if lane < 24 else (lane - 12,) * 2 + (0.0,)
            )
            series, clean = _lane(self.values, self.missing, self.faulty, lane, *parts)
            noise = self.config.screening.min_noise
            self._models[lane] = autoregression.learn(series, clean, self.first, self.end, noise)
        return self._models[lane]

    def _repair(self, verdict: Verdict, absent: int) -> Verdict:
        """Fill each channel from its own past and future, or from a partner, whichever is surer."""
        bad = verdict.channels | absent
        for channel in bits(bad):
            unknown = self.missing >> channel & 1 > 0
            if verdict.channels >> channel & 1:
                unknown[verdict.rows.start : verdict.rows.stop] = True
            rows = self.first + np.flatnonzero(unknown[self.first : self.end])
            lanes = [lane for lane in range(SYMMETRIC, DRAG) if _CHANNELS[lane] & bad == 1 << channel]
            if channel < 9 or not lanes:
                lanes.append(channel if channel < 9 else channel + 12)
            fits = [(autoregression.fill(*m, rows), it) for it in lanes if len((m := self._model(it))[0])]
            if not fits:
                verdict.cut = True
                break
            (wrong, sigma, misfit), lane = min(fits, key=lambda fit: fit[0][1])
            if SYMMETRIC <= lane < DRAG and _SECOND[lane] == channel:
                wrong /= self.factors[lane]
            verdict.values[channel] = rows, self.values[rows, channel] - wrong
            if verdict.channels >> channel & 1:
                verdict.size = max(verdict.size, float(np.abs(wrong).max()))
                verdict.cut |= misfit > _MISFIT
            if channel in _AXES:
                rate = 3 * sigma * self.step / self.config.gradiometer.arm_lengths[channel // 3]
                verdict.spoiled = max(verdict.spoiled, harm.of_rate_step(rate, _AXES[channel], self.config))
        return verdict


@kernel
def _lane(
    values: np.ndarray, missing: np.ndarray, faulty: np.ndarray, lane: int, a: int, b: int, multiple: float
) -> tuple[np.ndarray, np.ndarray]:
    series, clean = np.empty(len(values)), np.empty(len(values), np.bool_)
    for n in range(len(values)):
        series[n] = values[n, a] + multiple * values[n, b]
        clean[n] = not (missing[n] >> a | missing[n] >> b | faulty[n] >> lane) & 1
    return series, clean


def bits(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def culprits(lanes: Collection[int]) -> int:
    """The fewest channels, as bits, that explain a fault in these lanes."""
    channels = sum(1 << lane for lane in lanes if lane < SYMMETRIC)
    for lane in range(SYMMETRIC, BETWEEN):
        if lane in lanes and not channels & _CHANNELS[lane]:
            channels |= _CHANNELS[lane]
    for axis in range(3):
        pairs = [_CHANNELS[lane] for lane in range(BETWEEN + axis, DRAG, 3) if lane in lanes]
        all_three = 0b1001001 << 9 + axis
        guilty = all_three if len(pairs) == 3 else pairs[0] & pairs[-1] if pairs else 0
        channels |= all_three if DRAG + axis in lanes and not guilty & _CHANNELS[DRAG + axis] else guilty
    return channels
