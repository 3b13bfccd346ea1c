"""The quick-look solutions (2.5): strict residuals, corrected as if they lay on a circular orbit.

Each iteration is one pass over the chunks: synthesis, weighting along the track, and gridding.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from math import acos, degrees, inf, sqrt

import numpy as np

from goce_dask.earth.harmonics.gridded import Synthesis
from goce_dask.errors import DataError, UsageError
from goce_dask.recovery.circular.blocks import Blocks, Transfer
from goce_dask.recovery.circular.geometry import Geometry, check_coverage
from goce_dask.recovery.circular.torus import RepeatCycle, Torus
from goce_dask.recovery.noise import Noise
from goce_dask.recovery.observations import Arc, noise_sums, plus
from goce_dask.recovery.solution import Problem, Solution, by_name

_PASSES_PER_WEIGHTING = 3
_MOST_REWEIGHTINGS = 4
_SETTLED = 0.2  # the change in the logarithm of a density below which the weights stay
_MEMORY = 50
_PATIENCE = 10
_LEAST_ALIGNMENT = 0.9


@dataclass(frozen=True)
class Iterate:
    """One solution on the way, and its residuals."""

    vector: np.ndarray
    blocks: Blocks
    left: float
    """The square sum of what is still to correct, with each part in its own sigma."""
    square_sum: float
    signal: float
    """The square sum of the observations themselves."""
    count: int
    noise: dict[str, Noise]
    final_weights: bool
    outliers: int = 0

    @property
    def variance_factor(self) -> float:
        return self.square_sum / max(self.count - len(self.vector), 1)


def solve(problem: Problem, method: str) -> Solution:
    """By "fft1d" or "torus". Raises a DataError unless the iteration converges."""
    settings, size = problem.settings, len(problem.unknowns)
    history: list[float] = []
    recent: list[float] = []
    for state in islice(iterates(problem, method), settings.max_iterations + 1):
        history.append(sqrt(state.left / state.signal) if state.signal else 0.0)
        if not state.final_weights:
            continue
        goal = max(settings.accuracy**2 * size * state.variance_factor, settings.tolerance**2 * state.signal)
        at_rounding = (
            len(recent) >= 4 and recent[-4] / 2 < state.left < problem.precision**2 / 100 * state.signal
        )
        if state.left <= goal or at_rounding:
            if state.square_sum > 2 * state.signal:  # a fixed point, but worse than no correction at all
                break
            return Solution(
                problem.model(state.vector, state.variance_factor * state.blocks.variances()),
                method,
                state.count,
                state.variance_factor,
                state.noise,
                tuple(value / (history[0] or 1) for value in history),
                state.blocks.contributions(),
                unknowns=problem.unknowns,
                outliers=state.outliers,
            )
        recent.append(state.left)
        if min(recent[-_PATIENCE:]) > 0.9 * min(recent[:-_PATIENCE], default=inf):
            break
    raise _failure(method, len(history) - 1)


def _failure(method: str, steps: int) -> DataError:
    return DataError(
        f"The {method} iteration has not converged after {steps} steps. The orbit may be too far from a "
        "circle, or the tracks too uneven. Use --method iterative, lower --max-degree, set "
        'recovery.regularisation ("low_orders" for a polar gap), or raise recovery.max_iterations.'
    )


def iterates(problem: Problem, method: str) -> Iterator[Iterate]:
    """The endless series of solutions, from the reference model on."""
    if method not in ("fft1d", "torus"):
        raise UsageError(f"{method!r} is not a semi-analytical method. Choose fft1d or torus.")
    geometries, degree = [Geometry.of(item) for item in problem.observations], problem.unknowns.max_degree
    check_coverage(problem, geometries)
    _check_alignment(geometries)
    domains = [RepeatCycle.of(item, degree) if method == "fft1d" else Torus(degree) for item in geometries]
    # The settings give the first weights. The data's own spectrum is mostly signal, and slows the start.
    vector = np.zeros(len(problem.unknowns))
    reweightings = _MOST_REWEIGHTINGS if problem.settings.noise == "estimated" else 0
    blocks, mixer, passes, signal = Blocks.of(problem, geometries), _Anderson(), 0, 0.0
    while True:
        right, square_sum, outliers, noises = -problem.prior_weights * vector, 0.0, 0, []
        signal = signal if mixer.points else 0.0
        for item, geometry, domain in zip(problem.observations, geometries, domains, strict=True):
            functional = item.functional(problem.unknowns, vector) if vector.any() else None
            gridding = partial(_gridded, functional, domain, not mixer.points)
            grid, squares, wrong, sums = item.shared_out(gridding, f"iteration {passes}")
            right += Transfer(problem.unknowns, item.layout, geometry).transposed(domain.lumped(grid))
            square_sum, signal, outliers = square_sum + squares[0], signal + squares[1], outliers + wrong
            noises.append(sums.noise())
        if not np.isfinite(right).all():
            raise _failure(method, passes)
        parts, pairs = blocks.standardise(right), list(zip(problem.observations, noises, strict=True))
        named = {name: own for item, noise in pairs for name, own in by_name(item, noise).items()}
        count = sum(geometry.count for geometry in geometries)
        yield Iterate(
            vector, blocks, float(parts @ parts), square_sum, signal, count, named, not reweightings, outliers
        )
        vector, passes = mixer.mix(vector + blocks.solve(right), parts), passes + 1
        if reweightings and passes % _PASSES_PER_WEIGHTING == 0:
            if all(_settled(item.layout.noise, noise) for item, noise in pairs):
                reweightings = 0
            else:
                problem = replace(problem, observations=tuple(item.with_noise(own) for item, own in pairs))
                blocks, mixer, reweightings = Blocks.of(problem, geometries), _Anderson(), reweightings - 1


def _settled(used: Noise, found: Noise) -> bool:
    return bool(np.abs(np.log(used.at(found.frequencies) / found.density)).max() < _SETTLED)


def _check_alignment(geometries: list[Geometry]) -> None:
    if (worst := min(np.abs(geometry.alignment).min() for geometry in geometries)) < _LEAST_ALIGNMENT:
        raise DataError(
            "The quick-look methods need a gradiometer with x along the track and z vertical, but an axis is "
            f"about {degrees(acos(worst)):.0f}° off. Use --method iterative or direct."
        )


class _Anderson:
    """Combines the last corrected solutions so that the correction they leave is least."""

    def __init__(self) -> None:
        self.points: list[np.ndarray] = []
        self._errors: list[np.ndarray] = []

    def mix(self, point: np.ndarray, error: np.ndarray) -> np.ndarray:
        self.points, self._errors = [*self.points[-_MEMORY:], point], [*self._errors[-_MEMORY:], error]
        if len(self.points) == 1:
            return point
        changes = np.diff(self._errors, axis=0)
        sizes = np.linalg.norm(changes, axis=1)
        sizes[sizes == 0] = 1
        shares = np.linalg.lstsq(changes.T / sizes, error, rcond=1e-10)[0] / sizes
        return point - shares @ np.diff(self.points, axis=0)


def _gridded(
    functional: Synthesis | None, domain: Torus | RepeatCycle, with_signal: bool, arcs: Iterator[Arc]
) -> tuple | None:
    """The weighted residuals on the grid, the square sums of residuals and signal, outliers and spectrum."""
    grid, found = None, None
    for arc in arcs:
        residuals, outliers = arc.residuals(functional)
        grid = domain.grid(residuals.shape[1]) if grid is None else grid
        domain.add(grid, arc, arc.weigh(residuals))
        squares = np.array([sum(arc.squares(residuals)), sum(arc.squares(arc.values)) if with_signal else 0])
        found = plus(found, (squares, outliers, noise_sums(arc, residuals)))
    return None if found is None else (grid, *found)
