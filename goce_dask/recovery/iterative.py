"""The strict solution by conjugate gradients, with no normal matrix.

Each iteration is one pass over the data: synthesis, weighting, and the adjoint. The semi-analytical blocks
of a circular orbit precondition it, and give the formal errors.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf, sqrt

import numpy as np

from goce_dask.earth.harmonics.gridded import Synthesis
from goce_dask.errors import DataError
from goce_dask.recovery.circular.blocks import Blocks
from goce_dask.recovery.circular.geometry import Geometry, check_coverage
from goce_dask.recovery.noise import Noise
from goce_dask.recovery.observations import Arc, noise_sums
from goce_dask.recovery.solution import Problem, Solution, by_name
from goce_dask.recovery.strict.checkpoint import Checkpoint
from goce_dask.recovery.strict.sampling import sampled_variances

_MOST_ROUNDS, _ITERATIONS_PER_ROUND = 10, 3
_SIGNAL_SHARE = 0.1  # of the residuals' square sum, below which they are taken for noise
_SETTLED = 0.05  # of a variance, still to correct, below which the weights are final
_FINAL = _MOST_ROUNDS + 1  # in place of the number of weightings
_SAMPLE_ACCURACY = 0.05  # of a sigma


@dataclass(frozen=True)
class _Misfit:
    """Of one solution."""

    gradient: np.ndarray
    """Aᵀ P (l - A x) - R x."""
    square_sum: float
    count: int
    outliers: int
    noise: list[Noise]


def estimate_noise(
    problem: Problem, geometries: list[Geometry], checkpoint: Checkpoint | None = None
) -> tuple[Problem, np.ndarray, list[float]]:
    """The problem weighted by the spectra of its residuals, the solution so far, and any later history.

    Residuals count as noise only once little of them is signal that is still to be fitted. So noise-free
    data keep their white weights.
    """
    checkpoint = checkpoint or Checkpoint()
    history: list[float] = []
    start = problem, np.zeros(len(problem.unknowns)), _FINAL * (problem.settings.noise == "white"), history
    problem, vector, weightings, history = checkpoint.load(problem) or start
    if weightings == _FINAL:
        return problem, vector, history
    blocks, signal = Blocks.of(problem, geometries), 0.0
    for _ in range(_MOST_ROUNDS):
        misfit = _misfit(problem, vector)
        signal = signal or misfit.square_sum
        if not weightings and misfit.square_sum <= max(1e-16, problem.precision**2) * signal:
            break
        left = misfit.gradient @ blocks.solve(misfit.gradient)
        if left < _SIGNAL_SHARE * misfit.square_sum:
            pairs = zip(problem.observations, misfit.noise, strict=True)
            problem = replace(problem, observations=tuple(item.with_noise(noise) for item, noise in pairs))
            # With many observations for each unknown, what is left cannot colour the residuals any more.
            if weightings and left < misfit.square_sum * max(_SETTLED * len(vector) / misfit.count, 1e-3):
                break
            blocks, misfit, weightings = (
                Blocks.of(problem, geometries),
                _misfit(problem, vector),
                weightings + 1,
            )
        keep = partial(_keep, checkpoint, problem, vector, weightings, [])
        vector = vector + _conjugate_gradients(
            problem, blocks, misfit.gradient, 0, _ITERATIONS_PER_ROUND, [], keep
        )
    return problem, vector, []


def solve(problem: Problem, checkpoint: Checkpoint | None = None) -> Solution:
    settings, size, checkpoint = problem.settings, len(problem.unknowns), checkpoint or Checkpoint()
    geometries = [Geometry.of(item) for item in problem.observations]
    check_coverage(problem, geometries)
    problem, vector, history = estimate_noise(problem, geometries, checkpoint)
    blocks, before, precision = Blocks.of(problem, geometries), inf, problem.precision
    # rᵀ M⁻¹ r is about the square sum of what is still to correct, with each part in its own sigma.
    signal = sum(item.total(_signal, "signal") for item in problem.observations)
    while True:
        misfit = _misfit(problem, vector)
        left = misfit.gradient @ blocks.solve(misfit.gradient)
        variance = misfit.square_sum / max(misfit.count - size, 1)
        goal = max(settings.accuracy**2 * size * variance, settings.tolerance**2 * signal)
        if left <= goal or before / 4 < left < precision**2 * signal:  # the second: down to rounding
            break
        if len(history) >= settings.max_iterations or not np.isfinite(left):
            raise DataError(
                f"The iteration has not converged after {len(history)} steps: "
                f"{sqrt(left / size / variance):.2g} sigma are still to correct. "
                "Lower --max-degree, regularise, or raise recovery.max_iterations."
            )
        goal = max(goal / 2, max(1e-7, 10 * precision) ** 2 * left)
        keep = partial(_keep, checkpoint, problem, vector, _FINAL, history)
        steps, before = settings.max_iterations - len(history), left
        vector = vector + _conjugate_gradients(problem, blocks, misfit.gradient, goal, steps, history, keep)
    variances = blocks.variances()
    if settings.error_samples:
        variances = sampled_variances(problem, variances, partial(_inverse, problem, blocks))
    pairs = zip(problem.observations, misfit.noise, strict=True)
    return Solution(
        problem.model(vector, variance * variances),
        "iterative",
        misfit.count,
        variance,
        {name: own for item, noise in pairs for name, own in by_name(item, noise).items()},
        tuple(sqrt(value / history[0]) for value in history),
        blocks.contributions(),
        unknowns=problem.unknowns,
        outliers=misfit.outliers,
    )


def _keep(
    checkpoint: Checkpoint,
    problem: Problem,
    start: np.ndarray,
    weightings: int,
    history: list[float],
    more: np.ndarray,
) -> None:
    checkpoint.save(problem, start + more, weightings, history)


def _inverse(problem: Problem, blocks: Blocks, right: np.ndarray) -> np.ndarray:
    goal, steps, history = _SAMPLE_ACCURACY**2 * len(right), problem.settings.max_iterations, list[float]()
    solution = _conjugate_gradients(problem, blocks, right, goal, steps, history, lambda _: None)
    if len(history) == steps:
        raise DataError(
            f"An error sample has not converged after {steps} steps. Raise recovery.max_iterations."
        )
    return solution


def _conjugate_gradients(
    problem: Problem,
    blocks: Blocks,
    right: np.ndarray,
    goal: float,
    steps: int,
    history: list[float],
    keep: Callable[[np.ndarray], None],
) -> np.ndarray:
    solution, residual = np.zeros_like(right), right.copy()
    direction = blocks.solve(residual)
    left = float(residual @ direction)
    for _ in range(steps):
        if left <= goal:
            break
        history.append(left)
        image = normal_product(problem, direction, f"iteration {len(history)}")
        if not (curvature := direction @ image) > 0:
            raise DataError("The normal equations are singular. Lower --max-degree, add data or regularise.")
        solution += left / curvature * direction
        residual -= left / curvature * image
        better = blocks.solve(residual)
        before, left = left, float(residual @ better)
        direction = better + left / before * direction
        keep(solution)
    return solution


def normal_product(problem: Problem, vector: np.ndarray, label: str) -> np.ndarray:
    """The normal matrix times a vector, in one pass."""
    image = problem.prior_weights * vector
    for item in problem.observations:
        image += item.transposed(
            partial(_weighted, item.functional(problem.unknowns, vector)), problem.unknowns, label
        )[0]
    return image


def _weighted(functional: Synthesis, arc: Arc) -> tuple[np.ndarray]:
    return (arc.weigh(arc.predict(functional)),)


def _signal(arc: Arc) -> float:
    return sum(arc.squares(arc.values))


def _misfit(problem: Problem, vector: np.ndarray) -> _Misfit:
    totals, noise = [-problem.prior_weights * vector, 0.0, 0, 0], []
    for item in problem.observations:
        functional = item.functional(problem.unknowns, vector) if vector.any() else None
        *sums, spectra = item.transposed(partial(_arc_misfit, functional), problem.unknowns, "residuals")
        totals = [total + part for total, part in zip(totals, sums, strict=True)]
        noise.append(spectra.noise())
    return _Misfit(*totals, noise)  # type: ignore[arg-type, call-arg]


def _arc_misfit(functional: Synthesis | None, arc: Arc) -> tuple:
    residuals, outliers = arc.residuals(functional)
    white = arc.whitened(residuals)
    count = arc.redundancy * residuals.shape[1] - outliers
    return arc.coloured(white), float((white**2).sum()), count, outliers, noise_sums(arc, residuals)
