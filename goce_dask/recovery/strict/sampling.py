"""Formal errors of the real geometry, from solutions of pure noise."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from goce_dask.recovery.observations import Arc
from goce_dask.recovery.solution import Problem

_WANTED = 50  # squares in each mean; its root is then good to 10%


def sampled_variances(
    problem: Problem, predicted: np.ndarray, solve: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The diagonal of the inverse normal matrix. `solve` applies that inverse to a vector.

    Few samples scatter, so their ratio to the `predicted` variances is averaged over neighbouring degrees
    and orders. From 26 samples on, each coefficient stands alone.
    """
    unknowns, count = problem.unknowns, problem.settings.error_samples
    squares = np.zeros(len(unknowns))
    for sample in range(count):
        right = np.sqrt(problem.prior_weights) * np.random.default_rng(sample).normal(size=len(unknowns))
        for number, item in enumerate(problem.observations):
            right += item.transposed(partial(_noise, sample, number), unknowns, f"sample {sample + 1}")[0]
        squares += solve(right) ** 2
    ratios, present = (unknowns.to_arrays(it) for it in (squares / count / predicted, np.ones(len(unknowns))))
    # The polar gap makes errors change quickly with the order, so the mean runs mostly along the degree.
    orders = 3 if count < _WANTED / 10 else 1
    size = (1, 2 * (_WANTED // (count * orders) // 2) + 1, orders)
    sums, weights = (ndimage.uniform_filter(it, size, mode="constant") for it in (ratios, present))
    return predicted * unknowns.from_arrays(*sums) / unknowns.from_arrays(*weights)


def _noise(sample: int, number: int, arc: Arc) -> tuple[np.ndarray]:
    """Wᵀ of unit white noise, seeded by the arc's start so that no chunking shows."""
    random = np.random.default_rng([sample, number, abs(int(arc.time[0]))])
    return (arc.coloured(random.normal(size=arc.values.shape)),)
