"""Observations as solvers see them: arcs that can be predicted, transposed and weighted.

Arcs are cut at gaps and on a fixed grid of GPS time.
They are taken as independent of each other. So every solver sees the same problem, whatever the chunks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial, reduce
from itertools import pairwise
from operator import add
from typing import Any, Literal

import numpy as np
import psutil
import xarray as xr
from scipy import fft, linalg

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.cluster.connection import active_client
from goce_dask.chunked.epochs.timetable import GAP_FACTOR
from goce_dask.chunked.overlap import usual_step
from goce_dask.chunked.pieces import Pieces
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.segments import flat, usable_rows
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import LABELS, schema, schema_of
from goce_dask.earth import rotate_tensor
from goce_dask.earth.harmonics.gridded import Adjoint, Synthesis, pays
from goce_dask.errors import DataError
from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.quaternions import to_matrix
from goce_dask.recovery import outliers
from goce_dask.recovery.noise import Noise, NoiseSums
from goce_dask.recovery.unknowns import Unknowns
from goce_dask.settings.recovery import Recovery

Quantity = Literal["potential", "gradient"]

SHORTEST_ARC = 10
"""Epochs, beyond the arc's own parameters."""

_THREAD_BYTES = 600e6  # for the grid of an adjoint
_DOUBLED = np.array([1, 1, 1, 2, 2, 2])  # how often each component stands in the full tensor


@dataclass(frozen=True)
class Layout:
    """All that a worker needs to cut and weigh arcs."""

    quantity: Quantity
    columns: tuple[int, ...]
    """The tensor components that are used; (0,) for the potential."""
    step: float
    arc_length: float
    arc_parameters: int
    """The number of Legendre polynomials in time that each arc and column has to itself."""
    noise: Noise
    noise_period: float = 86_400.0
    outliers: tuple[float, float] = (0.0, 0.0)
    """From how many σ, and from what size, a residual is an outlier. With no σ, none is."""


@dataclass(frozen=True)
class Arc:
    """Evenly sampled observations, less the reference model. Positions and velocities are Earth-fixed."""

    layout: Layout
    time: np.ndarray
    """An arc that starts at 0 stands for an average one."""
    position: np.ndarray
    velocity: np.ndarray
    values: np.ndarray
    """(epoch, column)."""
    axes: np.ndarray | None
    """For gradients: matrices from Earth-fixed axes to the gradiometer's."""
    covariance: np.ndarray | None
    """For a potential with propagated errors: (epoch, lag). It replaces the layout's noise."""

    def predict(self, functional: Synthesis) -> np.ndarray:
        """A x, (epoch, column)."""
        values = functional(self.position)
        return flat(values if self.axes is None else rotate_tensor(values, self.axes))[:, self.layout.columns]

    def lifted(self, values: np.ndarray) -> np.ndarray:
        """The transpose of the turn and the choice of columns in `predict`."""
        if self.axes is None:
            return values[:, 0]
        full = np.zeros((len(values), 6))
        full[:, self.layout.columns] = values / _DOUBLED[list(self.layout.columns)]
        return rotate_tensor(full, self.axes.transpose(0, 2, 1)) * _DOUBLED

    def residuals(self, functional: Synthesis | None) -> tuple[np.ndarray, int]:
        """l - A x with its outliers taken out, and how many those are."""
        residuals, count = self.values - (self.predict(functional) if functional else 0), 0
        sigmas, least = self.layout.outliers
        sigmas *= 1 if functional else 3  # signal has longer tails than noise
        for column in residuals.T if sigmas else ():
            if (found := outliers.offsets(column, sigmas, least)) is not None:
                column -= found
                count += int(np.count_nonzero(found))
        return residuals, count

    def whiten(self, values: np.ndarray, column: int) -> np.ndarray:
        """W values, for (epoch, any) of one column: unit white noise, less the arc's parameters."""
        white, basis = self._filter(values, column), self._bases[column]
        white -= basis @ (basis.T @ white)
        return white

    def whitened(self, values: np.ndarray) -> np.ndarray:
        """W values, for values (epoch, column)."""
        return self._projected(self._filter(values, slice(None)))

    def coloured(self, white: np.ndarray) -> np.ndarray:
        """Wᵀ white, for (epoch, column)."""
        white = self._projected(white)
        if self.covariance is not None:
            return linalg.lapack.dtbtrs(self._factor, white, uplo="L", trans="T")[0]
        return fft.idct(white * self._gains, axis=0, norm="ortho", overwrite_x=True)

    def squares(self, values: np.ndarray) -> list[float]:
        """|W values|² of each column, for values (epoch, column)."""
        return (self.whitened(values) ** 2).sum(axis=0).tolist()

    def weigh(self, values: np.ndarray) -> np.ndarray:
        """Wᵀ W values, for values (epoch, column)."""
        return self.coloured(self._filter(values, slice(None)))

    def detrended(self, values: np.ndarray) -> np.ndarray:
        """Values (epoch, column) less the weighted fit of the arc's own parameters."""
        white, filtered = self._filter(values, slice(None)).T[..., np.newaxis], self._filtered_polynomials
        bases = self._bases.swapaxes(1, 2)
        return (
            values
            - _polynomials(len(values), self.layout.arc_parameters)[0]
            @ np.linalg.solve(bases @ filtered, bases @ white)[..., 0].T
        )

    @property
    def redundancy(self) -> int:
        """Of each column, before any coefficient is estimated."""
        return len(self.time) - self.layout.arc_parameters

    def _projected(self, white: np.ndarray) -> np.ndarray:
        columns = np.ascontiguousarray(white.T)[..., np.newaxis]
        return (columns - self._bases @ (self._bases.swapaxes(1, 2) @ columns))[..., 0].T

    def _filter(self, values: np.ndarray, column: int | slice) -> np.ndarray:
        if not values.size:
            return values
        if self.covariance is not None:
            return linalg.lapack.dtbtrs(self._factor, values, uplo="L")[0]
        white = fft.dct(values, axis=0, norm="ortho")
        white *= flat(self._gains[:, column])
        return white

    @cached_property
    def _gains(self) -> np.ndarray:
        return self.layout.noise.gains(len(self.time), self.layout.step, int(self.time[0]) or None)

    @cached_property
    def _factor(self) -> np.ndarray:
        try:
            return linalg.cholesky_banded(np.asarray(self.covariance).T[: len(self.time)], lower=True)
        except linalg.LinAlgError:
            raise DataError("The propagated covariance of the potential is not positive definite.") from None

    @cached_property
    def _filtered_polynomials(self) -> np.ndarray:
        """(column, epoch, parameter)."""
        plain, transformed = _polynomials(len(self.time), self.layout.arc_parameters)
        if self.covariance is not None:
            return self._filter(plain, 0)[np.newaxis]
        return self._gains.T[..., np.newaxis] * transformed

    @cached_property
    def _bases(self) -> np.ndarray:
        return _orthonormal(np.ascontiguousarray(self._filtered_polynomials.swapaxes(1, 2))).swapaxes(1, 2)


@lru_cache(maxsize=16)
def _polynomials(epochs: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """An arc's own parameters (epoch, parameter), and their cosine transform."""
    plain = np.polynomial.legendre.legvander(np.linspace(-1, 1, epochs), count)[:, :count]
    return plain, fft.dct(plain, axis=0, norm="ortho") if count else plain


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    """Gram and Schmidt's method, twice over, on the rows of (column, parameter, epoch)."""
    rows = rows.copy()
    for i in range(rows.shape[1]):
        own, before = rows[:, i : i + 1], rows[:, :i]
        for _ in range(2 * bool(i)):
            own -= own @ before.swapaxes(1, 2) @ before
        own /= np.sqrt(own @ own.swapaxes(1, 2))
    return rows


def arcs(layout: Layout, epochs: Block) -> Iterator[Arc]:
    """Those of one piece."""
    gradient = layout.quantity == "gradient"
    values = flat(epochs["residual" if gradient else "disturbing_potential"]).take(layout.columns, axis=1)
    needed = [epochs[name] for name in epochs.keys() & {"position", "velocity", "earth_attitude"}]
    rows = np.flatnonzero(usable_rows(epochs["time"], values, *needed))
    time = epochs["time"][rows]
    cuts = (np.diff(time) > GAP_FACTOR * layout.step * SECOND) | (np.diff(rows) > 1)
    cuts |= np.diff(time // round(layout.arc_length * SECOND)) > 0
    for first, end in pairwise([0, *np.flatnonzero(cuts) + 1, len(rows)]):
        if end - first >= SHORTEST_ARC + layout.arc_parameters:
            own = slice(rows[first], rows[end - 1] + 1)
            axes = to_matrix(epochs["earth_attitude"][own]) if gradient else None
            covariance = epochs["potential_covariance"][own] if "potential_covariance" in epochs else None
            state = epochs["position"][own], epochs["velocity"][own]
            yield Arc(layout, epochs["time"][own], *state, values[own], axes, covariance)


@dataclass(frozen=True)
class Observations:
    """One time series of observations. It is read once in every pass.

    Gradients have `residual`, `earth_attitude`, `position` and `velocity`. A potential has
    `disturbing_potential`, `position`, `velocity` and perhaps `potential_covariance`. A NaN row is a gap.
    """

    stream: Stream
    layout: Layout
    pieces: Pieces
    synthesis: str = "auto"
    """The setting `earth.synthesis`."""

    @classmethod
    def of(
        cls, series: xr.Dataset, settings: Recovery, chunk_size: int | None = None, synthesis: str = "auto"
    ) -> "Observations":
        if "disturbing_potential" in series.data_vars:
            variables = schema("disturbing_potential", "position", "velocity")
            if "potential_covariance" in series.data_vars:
                variables |= schema_of(series[["potential_covariance"]])
            stream, own = Stream(series, variables, "the potential"), settings.potential
            quantity: Quantity = "potential"
            columns: tuple[int, ...] = (0,)
        else:
            stream = Stream(
                series, schema("residual", "earth_attitude", "position", "velocity"), "the gradients"
            )
            quantity, own = "gradient", settings.gradients  # type: ignore[assignment]
            columns = tuple(LABELS["component"].index(name) for name in settings.gradients.components)
        step = usual_step(stream)
        noise = Noise.white(np.full(len(columns), own.sigma), step)
        layout = Layout(
            quantity,
            columns,
            step,
            own.arc_length,
            own.arc_parameters,
            noise,
            settings.noise_period,
            (settings.outlier_sigmas, own.sigma),
        )
        return cls(stream, layout, Pieces(stream, round(own.arc_length * SECOND), chunk_size), synthesis)

    @property
    def names(self) -> tuple[str, ...]:
        """Of the columns."""
        gradient = self.layout.quantity == "gradient"
        return tuple(LABELS["component"][i] for i in self.layout.columns) if gradient else ("potential",)

    def with_noise(self, noise: Noise) -> "Observations":
        return replace(self, layout=replace(self.layout, noise=noise))

    def gridded(self, unknowns: Unknowns) -> bool:
        return pays(self.stream.size, unknowns.max_degree, self.synthesis)

    def shared_out(
        self,
        function: Callable[[Iterator[Arc]], Any],
        label: str,
        combine: Callable[[Any, Any], Any] | None = None,
        width: int | None = None,
    ) -> Any:
        """The sum of a function of each worker's arcs, in one pass. Tuples add up element by element."""
        found = self.pieces.total(partial(_of_arcs, function, self.layout), combine or plus, label, width)
        if found is None:
            raise DataError(
                f"There is too little data: {self.stream.place} has no arc of "
                f"{SHORTEST_ARC + self.layout.arc_parameters} usable epochs without a gap."
            )
        return found

    def total(self, function: Callable[[Arc], Any], label: str) -> Any:
        """The sum of a function over all arcs."""
        return self.shared_out(partial(_summed, function), label)

    def transposed(self, function: Callable[[Arc], tuple], unknowns: Unknowns, label: str) -> tuple:
        """The same for a function that gives (v, ...), with Aᵀ v in the place of v."""
        gridded, threads = self.gridded(unknowns), current_runner().workers
        width = (
            min(threads, max(int(psutil.virtual_memory().available / _THREAD_BYTES), 1))
            if gridded and not active_client()
            else None
        )
        adjoint = partial(
            Adjoint, self.layout.quantity, unknowns.max_degree, unknowns.gm, unknowns.radius, gridded
        )
        return self.shared_out(partial(_transposed, function, adjoint, replace(unknowns)), label, width=width)

    def functional(self, unknowns: Unknowns, vector: np.ndarray) -> Synthesis:
        c, s = unknowns.to_arrays(vector)
        return Synthesis(
            self.layout.quantity, c - 1j * s, unknowns.gm, unknowns.radius, self.gridded(unknowns)
        )

    def residual_noise(self, unknowns: Unknowns, vector: np.ndarray) -> Noise:
        """The spectrum of the residuals of a solution."""
        functional = self.functional(unknowns, vector) if vector.any() else None
        return self.total(partial(_noise_sums, functional), "noise spectrum").noise()


def noise_sums(arc: Arc, residuals: np.ndarray) -> NoiseSums:
    layout, period = arc.layout, round(arc.layout.noise_period * SECOND)
    start = int(arc.time[0]) // period * period
    return NoiseSums.of(arc.detrended(residuals), layout.step, max(layout.arc_parameters, 1), start)


def _noise_sums(functional: Synthesis | None, arc: Arc) -> NoiseSums:
    return noise_sums(arc, arc.residuals(functional)[0])


def _of_arcs(function: Callable[[Iterator[Arc]], Any], layout: Layout, blocks: Iterator[Block]) -> Any:
    return function(arc for block in blocks for arc in arcs(layout, block))


def _summed(function: Callable[[Arc], Any], found: Iterator[Arc]) -> Any:
    return reduce(plus, map(function, found), None)


def _transposed(
    function: Callable[[Arc], tuple], start: Callable[[], Adjoint], unknowns: Unknowns, found: Iterator[Arc]
) -> tuple | None:
    adjoint, sums = start(), None
    for arc in found:
        values, *more = function(arc)
        adjoint.add(arc.position, arc.lifted(values))
        sums = plus(sums, tuple(more))
    series = adjoint.result()
    return None if sums is None else (unknowns.from_arrays(series.real, -series.imag), *sums)


def plus(first: Any, second: Any) -> Any:
    """A sum in which None counts as nothing, and tuples add up element by element."""
    if first is None or second is None:
        return second if first is None else first
    return tuple(map(add, first, second)) if isinstance(first, tuple) else first + second
