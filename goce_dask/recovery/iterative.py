"""The strict solution by conjugate gradients, with no normal matrix.

Each iteration is one pass over the chunks: synthesis, weighting, and the adjoint. The semi-analytical blocks
of a circular orbit precondition it, and give the formal errors.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import inf, sqrt

import numpy as np

from goce_dask.earth.functionals import Functional
from goce_dask.errors import DataError
from goce_dask.recovery.circular.blocks import Blocks
from goce_dask.recovery.circular.geometry import Geometry, check_coverage
from goce_dask.recovery.noise import Noise
from goce_dask.recovery.observations import Arc, noise_sums
from goce_dask.recovery.solution import Problem, Solution, by_name
from goce_dask.recovery.unknowns import Unknowns

_MOST_ROUNDS, _ITERATIONS_PER_ROUND = 10, 4
_SIGNAL_SHARE = 0.1  # of the residuals' square sum, below which they are taken for noise
_SETTLED = 0.05  # of a variance, still to correct, below which the weights are final
_NOISE_FREE = 1e-16  # of the observations' square sum
_DROP_PER_ROUND = 1e-7  # after that, the residuals are computed anew


@dataclass(frozen=True)
class _Misfit:
    """Of one solution."""

    gradient: np.ndarray
    """Aᵀ P (l - A x) - R x."""
    square_sum: float
    count: int
    noise: list[Noise]


def estimate_noise(problem: Problem, geometries: list[Geometry]) -> tuple[Problem, np.ndarray]:
    """The problem weighted by the spectra of its residuals, and the rough solution that gave them.

    Residuals count as noise only once little of them is signal that is still to be fitted. So noise-free
    data keep their white weights.
    """
    vector = np.zeros(len(problem.unknowns))
    if problem.settings.noise == "white":
        return problem, vector
    blocks, weightings, signal = Blocks.of(problem, geometries), 0, 0.0
    for _ in range(_MOST_ROUNDS):
        misfit = _misfit(problem, vector)
        signal = signal or misfit.square_sum
        if not weightings and misfit.square_sum <= _NOISE_FREE * signal:
            break
        left = misfit.gradient @ blocks.solve(misfit.gradient)
        if left < _SIGNAL_SHARE * misfit.square_sum:
            pairs = zip(problem.observations, misfit.noise, strict=True)
            problem = replace(problem, observations=tuple(item.with_noise(noise) for item, noise in pairs))
            if weightings and left < _SETTLED * misfit.square_sum * len(vector) / misfit.count:
                break
            blocks, misfit, weightings = (
                Blocks.of(problem, geometries),
                _misfit(problem, vector),
                weightings + 1,
            )
        vector = vector + _conjugate_gradients(problem, blocks, misfit.gradient, 0, _ITERATIONS_PER_ROUND, [])
    return problem, vector


def solve(problem: Problem) -> Solution:
    settings, size = problem.settings, len(problem.unknowns)
    geometries = [Geometry.of(item) for item in problem.observations]
    check_coverage(problem, geometries)
    problem, vector = estimate_noise(problem, geometries)
    blocks = Blocks.of(problem, geometries)
    # rᵀ M⁻¹ r is about the square sum of what is still to correct, with each part in its own sigma.
    signal = _misfit(problem, np.zeros(size)).square_sum
    history: list[float] = []
    before = inf
    while True:
        misfit = _misfit(problem, vector)
        left, variance = (
            misfit.gradient @ blocks.solve(misfit.gradient),
            misfit.square_sum / max(misfit.count - size, 1),
        )
        goal = max(settings.accuracy**2 * size * variance, settings.tolerance**2 * signal)
        if left <= goal or (left > before / 4 and left < 1e-20 * signal):  # the second: down to rounding
            break
        if len(history) >= settings.max_iterations or not np.isfinite(left):
            raise DataError(
                f"The iteration has not converged after {len(history)} steps: "
                f"{sqrt(left / size / variance):.2g} sigma are still to correct. "
                "Lower --max-degree, regularise, or raise recovery.max_iterations."
            )
        goal = max(goal / 2, _DROP_PER_ROUND**2 * left)
        steps = settings.max_iterations - len(history)
        vector, before = (
            vector + _conjugate_gradients(problem, blocks, misfit.gradient, goal, steps, history),
            left,
        )
    noise = {
        k: v
        for item, n in zip(problem.observations, misfit.noise, strict=True)
        for k, v in by_name(item, n).items()
    }
    return Solution(
        problem.model(vector, variance * blocks.variances()),
        "iterative",
        misfit.count,
        variance,
        noise,
        tuple(sqrt(value / history[0]) for value in history),
        blocks.contributions(),
        unknowns=problem.unknowns,
    )


def _conjugate_gradients(
    problem: Problem, blocks: Blocks, right: np.ndarray, goal: float, steps: int, history: list[float]
) -> np.ndarray:
    solution, residual = np.zeros_like(right), right.copy()
    direction = blocks.solve(residual)
    left = float(residual @ direction)
    for _ in range(steps):
        if left <= goal:
            break
        history.append(left)
        image = problem.prior_weights * direction
        for item in problem.observations:
            product = partial(_normal_product, item.functional(problem.unknowns, direction), problem.unknowns)
            image += item.total(product, f"iteration {len(history)}")
        if not (curvature := direction @ image) > 0:
            raise DataError("The normal equations are singular. Lower --max-degree, add data or regularise.")
        solution += left / curvature * direction
        residual -= left / curvature * image
        better = blocks.solve(residual)
        before, left = left, float(residual @ better)
        direction = better + left / before * direction
    return solution


def _normal_product(functional: Functional, unknowns: Unknowns, arc: Arc) -> np.ndarray:
    return arc.transposed(arc.weigh(arc.predict(functional)), unknowns)


def _misfit(problem: Problem, vector: np.ndarray) -> _Misfit:
    misfit = _Misfit(-problem.prior_weights * vector, 0.0, 0, [])
    for item in problem.observations:
        functional = item.functional(problem.unknowns, vector) if vector.any() else None
        gradient, squares, count, sums = item.total(
            partial(_arc_misfit, functional, problem.unknowns), "residuals"
        )
        misfit = replace(misfit, gradient=misfit.gradient + gradient, square_sum=misfit.square_sum + squares)
        misfit = replace(misfit, count=misfit.count + count, noise=[*misfit.noise, sums.noise()])
    return misfit


def _arc_misfit(functional: Functional | None, unknowns: Unknowns, arc: Arc) -> tuple:
    residuals = arc.values - arc.predict(functional) if functional else arc.values
    squares = sum(arc.squares(residuals))
    gradient = arc.transposed(arc.weigh(residuals), unknowns)
    return gradient, squares, arc.redundancy * residuals.shape[1], noise_sums(arc, residuals)
