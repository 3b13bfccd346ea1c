"""What the faults of a rough flight, and the accelerometers' biases, do to the data."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from goce_dask.chunked.blocks import Block
from goce_dask.numerics.gpstime import SECOND
from goce_dask.simulate.goce import faults
from goce_dask.simulate.signals import Samples, Waves, generator

_BIASES, _DRIFT, _DRIFT_DAYS = (1e-7, 1e-5), 0.01, (200, 600)


def biases(seed: int, samples: Samples) -> np.ndarray:
    """With their drift and their steps, as modes."""
    return _as_modes((_biases(seed).at(samples) + faults.stepped(seed, samples)).T)


@lru_cache(maxsize=8)
def _biases(seed: int) -> Waves:
    random, count = generator(seed, "biases"), len(faults.AXES)
    low, high = np.log(_BIASES)
    mean = np.exp(random.uniform(low, high, count)) * random.choice([-1, 1], count)
    frequency, phase = 1 / (86400 * random.uniform(*_DRIFT_DAYS, count)), random.uniform(0, 2 * np.pi, count)
    return Waves(mean, np.zeros(count), np.column_stack([np.arange(count), frequency, _DRIFT * mean, phase]))


def _as_modes(values: np.ndarray) -> np.ndarray:
    """From (epoch, axis of `faults.AXES`) to (epoch, pair, differential xyz + common xyz)."""
    one, other = values.reshape(-1, 2, 3, 3).swapaxes(0, 1)
    return np.concatenate([one - other, one + other], axis=2) / 2


def add_glitches(seed: int, samples: Samples, modes: np.ndarray) -> None:
    for fault, rows in faults.among(seed, samples, "spike", "glitch"):
        modes[rows] += _as_modes(fault.size * (np.array(faults.AXES) == fault.sensor))


def fill_rows(seed: int, samples: Samples, modes: np.ndarray) -> None:
    for fault, rows in faults.among(seed, samples, "zeros", "fill_value"):
        modes[rows] = fault.size


def spoil_tracker(seed: int, samples: Samples, tracker: int, sound: Callable[[Samples], Block]) -> Block:
    """The records of `sound`, with this tracker's faults. Only an outage shows in their flags."""
    block = sound(samples)
    q, valid = block["quaternion"], block["valid"]
    for fault, rows in faults.among(seed, samples, "wild_record", "frozen", "late", "outage"):
        if fault.kind == "outage":
            q[rows], valid[rows] = (1, 0, 0, 0), False
        elif fault.sensor != faults.TRACKERS[tracker]:
            continue
        elif fault.kind == "wild_record":
            axis = generator(seed, "wild record", fault.begin).normal(size=3)
            turn = Rotation.from_rotvec(fault.size * axis / np.linalg.norm(axis))
            q[rows] = (Rotation.from_quat(q[rows], scalar_first=True) * turn).as_quat(scalar_first=True)
        else:
            if fault.kind == "frozen":
                last = (fault.begin - 1 - samples.offset) // samples.step
                source = samples.cut(last, last + 1)
            else:
                source = samples.cut(samples.first + rows.start, samples.first + rows.stop)
                source = replace(source, offset=samples.offset - round(fault.size * SECOND))
            for name, values in sound(source).items():
                block[name][rows] = values
    return block
