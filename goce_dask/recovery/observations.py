"""Observations as solvers see them: arcs that can be predicted, transposed and weighted.

Arcs are cut at gaps and on a fixed grid of GPS time, and each belongs to the chunk in which it starts.
They are taken as independent of each other. So every solver sees the same problem, whatever the chunks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import pairwise
from operator import add
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy import fft, linalg

from goce_dask.chunked.overlap import Window, map_windows, usual_step
from goce_dask.chunked.runner import current_runner
from goce_dask.chunked.segments import flat, usable_rows
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.timetable import GAP_FACTOR
from goce_dask.chunked.variables import LABELS, schema, schema_of
from goce_dask.earth import functionals, rotate_tensor
from goce_dask.earth.functionals import Functional
from goce_dask.errors import DataError
from goce_dask.numerics.gpstime import SECOND
from goce_dask.numerics.quaternions import to_matrix
from goce_dask.recovery.noise import Noise, NoiseSums
from goce_dask.recovery.unknowns import Unknowns
from goce_dask.settings.recovery import Recovery

Quantity = Literal["potential", "gradient"]

SHORTEST_ARC = 10
"""Epochs, beyond the arc's own parameters."""

_CHUNK_SIZE = 16_384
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


@dataclass(frozen=True)
class Arc:
    """Evenly sampled observations, less the reference model. Positions and velocities are Earth-fixed."""

    layout: Layout
    time: np.ndarray
    position: np.ndarray
    velocity: np.ndarray
    values: np.ndarray
    """(epoch, column)."""
    axes: np.ndarray | None
    """For gradients: matrices from Earth-fixed axes to the gradiometer's."""
    covariance: np.ndarray | None
    """For a potential with propagated errors: (epoch, lag). It replaces the layout's noise."""

    def predict(self, functional: Functional) -> np.ndarray:
        """A x, (epoch, column)."""
        values = functional(self.position)
        return flat(values if self.axes is None else rotate_tensor(values, self.axes))[:, self.layout.columns]

    def transposed(self, values: np.ndarray, unknowns: Unknowns) -> np.ndarray:
        """Aᵀ values."""
        if self.axes is None:
            weights = values[:, 0]
        else:
            full = np.zeros((len(values), 6))
            full[:, self.layout.columns] = values
            weights = rotate_tensor(full / _DOUBLED, self.axes.transpose(0, 2, 1)) * _DOUBLED
        sizes = unknowns.max_degree, unknowns.gm, unknowns.radius
        series = functionals.adjoint(self.layout.quantity, self.position, weights, *sizes)
        return unknowns.from_arrays(series.real, -series.imag)

    def whiten(self, values: np.ndarray, column: int) -> np.ndarray:
        """W values, for (epoch, any) of one column: unit white noise, less the arc's parameters."""
        white, basis = self._filter(values, column), self._bases[column]
        white -= basis @ (basis.T @ white)
        return white

    def squares(self, values: np.ndarray) -> list[float]:
        """|W values|² of each column, for values (epoch, column)."""
        return [float((self.whiten(values[:, [i]], i) ** 2).sum()) for i in range(values.shape[1])]

    def weigh(self, values: np.ndarray) -> np.ndarray:
        """Wᵀ W values, for values (epoch, column)."""
        white = np.hstack([self.whiten(values[:, [i]], i) for i in range(values.shape[1])])
        if self.covariance is not None:
            return linalg.lapack.dtbtrs(self._factor, white, uplo="L", trans="T")[0]
        return fft.idct(white * self._gains, axis=0, norm="ortho")

    def detrended(self, values: np.ndarray) -> np.ndarray:
        """Values (epoch, column) less the weighted fit of the arc's own parameters."""
        fits = [
            np.linalg.lstsq(self._filter(self._polynomials, i), self._filter(values[:, [i]], i))[0]
            for i in range(values.shape[1])
        ]
        return values - self._polynomials @ np.hstack(fits)

    @property
    def redundancy(self) -> int:
        """Of each column, before any coefficient is estimated."""
        return len(self.time) - self.layout.arc_parameters

    def _filter(self, values: np.ndarray, column: int) -> np.ndarray:
        if not values.size:
            return values
        if self.covariance is not None:
            return linalg.lapack.dtbtrs(self._factor, values, uplo="L")[0]
        white = fft.dct(values, axis=0, norm="ortho")
        white *= self._gains[:, [column]]
        return white

    @cached_property
    def _gains(self) -> np.ndarray:
        return self.layout.noise.gains(len(self.time), self.layout.step)

    @cached_property
    def _factor(self) -> np.ndarray:
        try:
            return linalg.cholesky_banded(np.asarray(self.covariance).T[: len(self.time)], lower=True)
        except linalg.LinAlgError:
            raise DataError("The propagated covariance of the potential is not positive definite.") from None

    @cached_property
    def _polynomials(self) -> np.ndarray:
        count = self.layout.arc_parameters
        return np.polynomial.legendre.legvander(np.linspace(-1, 1, len(self.time)), count)[:, :count]

    @cached_property
    def _bases(self) -> list[np.ndarray]:
        return [np.linalg.qr(self._filter(self._polynomials, i))[0] for i in range(len(self.layout.columns))]


def arcs(layout: Layout, window: Window) -> Iterator[Arc]:
    """The arcs that start in a chunk."""
    epochs, gradient = window.epochs, layout.quantity == "gradient"
    values = flat(epochs["residual" if gradient else "disturbing_potential"])[:, layout.columns].copy()
    needed = [epochs[name] for name in epochs.keys() & {"position", "velocity", "earth_attitude"}]
    rows = np.flatnonzero(usable_rows(epochs["time"], values, *needed))
    time = epochs["time"][rows]
    cuts = (np.diff(time) > GAP_FACTOR * layout.step * SECOND) | (np.diff(rows) > 1)
    cuts |= np.diff(time // round(layout.arc_length * SECOND)) > 0
    for first, end in pairwise([0, *np.flatnonzero(cuts) + 1, len(rows)]):
        if (
            end - first >= SHORTEST_ARC + layout.arc_parameters
            and window.core.start <= rows[first] < window.core.stop
        ):
            own = slice(rows[first], rows[end - 1] + 1)
            axes = to_matrix(epochs["earth_attitude"][own]) if gradient else None
            covariance = epochs["potential_covariance"][own] if "potential_covariance" in epochs else None
            state = epochs["position"][own], epochs["velocity"][own]
            yield Arc(layout, epochs["time"][own], *state, values[own], axes, covariance)


@dataclass(frozen=True)
class Observations:
    """One time series of observations. It is read once in every pass, so it should be stored or in memory.

    Gradients have `residual`, `earth_attitude`, `position` and `velocity`. A potential has
    `disturbing_potential`, `position`, `velocity` and perhaps `potential_covariance`. A NaN row is a gap.
    """

    stream: Stream
    layout: Layout
    chunk_size: int

    @classmethod
    def of(cls, series: xr.Dataset, settings: Recovery, chunk_size: int | None = None) -> "Observations":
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
        layout = Layout(quantity, columns, step, own.arc_length, own.arc_parameters, noise)
        return cls(stream, layout, chunk_size or _CHUNK_SIZE)

    @property
    def names(self) -> tuple[str, ...]:
        """Of the columns."""
        gradient = self.layout.quantity == "gradient"
        return tuple(LABELS["component"][i] for i in self.layout.columns) if gradient else ("potential",)

    def with_noise(self, noise: Noise) -> "Observations":
        return replace(self, layout=replace(self.layout, noise=noise))

    def per_chunk(self, function: Callable[[Iterator[Arc]], Any]) -> Any:
        """The lazy results of a function of each chunk's arcs, for `Runner.reduce` or `Runner.collect`."""
        kernel, overlap = (
            partial(_of_arcs, function, self.layout),
            self.layout.arc_length + 2 * self.layout.step,
        )
        return map_windows(kernel, self.stream, overlap=overlap, chunk_size=self.chunk_size)

    def total(self, function: Callable[[Arc], Any], label: str) -> Any:
        """The sum of a function over all arcs, in one pass. Tuples are summed element by element."""
        found = current_runner().reduce(self.per_chunk(partial(_summed, function)), _plus, label)
        if found is None:
            raise DataError(
                f"There is too little data: {self.stream.place} has no arc of "
                f"{SHORTEST_ARC + self.layout.arc_parameters} usable epochs without a gap."
            )
        return found

    def functional(self, unknowns: Unknowns, vector: np.ndarray) -> Functional:
        c, s = unknowns.to_arrays(vector)
        return Functional.of(self.layout.quantity, c - 1j * s, unknowns.gm, unknowns.radius)

    def residual_noise(self, unknowns: Unknowns, vector: np.ndarray) -> Noise:
        """The spectrum of the residuals of a solution."""
        functional = self.functional(unknowns, vector) if vector.any() else None
        return self.total(partial(_noise_sums, functional), "noise spectrum").noise()


def noise_sums(arc: Arc, residuals: np.ndarray) -> NoiseSums:
    return NoiseSums.of(arc.detrended(residuals), arc.layout.step, max(arc.layout.arc_parameters, 1))


def _noise_sums(functional: Functional | None, arc: Arc) -> NoiseSums:
    return noise_sums(arc, arc.values - arc.predict(functional) if functional else arc.values)


def _of_arcs(function: Callable[[Iterator[Arc]], Any], layout: Layout, window: Window) -> Any:
    return function(arcs(layout, window))


def _summed(function: Callable[[Arc], Any], found: Iterator[Arc]) -> Any:
    return reduce(_plus, map(function, found), None)


def _plus(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return second if first is None else first
    return tuple(map(add, first, second)) if isinstance(first, tuple) else first + second
