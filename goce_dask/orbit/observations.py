"""One arc of gradients as a function of its unknowns (the paper's section 3)."""

from dataclasses import dataclass

import numpy as np

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.usable import left_out, usable
from goce_dask.earth import EarthOrientation, GravityModel, frames
from goce_dask.earth.harmonics.derivatives import differentiate
from goce_dask.earth.harmonics.functionals import Functional
from goce_dask.numerics import quaternions
from goce_dask.numerics.gpstime import SECOND, to_datetime
from goce_dask.orbit.propagator import Propagator
from goce_dask.settings.orbit import OrbitDetermination

STATE, THRUST, BIAS, DRIFT, PERIODIC = slice(0, 6), 6, slice(7, 13), slice(13, 19), slice(19, 43)
"""Where each kind lies among the unknowns. Periodic are cos u, sin u, cos 2u and sin 2u, six of each."""
ORBITAL, LINEAR, SIZE = slice(0, 7), slice(7, 43), 43


class GradientField:
    """A model's tensor, and the tensor's derivatives, in the gradiometer's axes at inertial positions."""

    def __init__(self, model: GravityModel, to_earth: np.ndarray, to_body: np.ndarray) -> None:
        self._model, self._to_earth = model, to_earth
        self._turn = to_body @ to_earth.swapaxes(1, 2)
        series = model.c - 1j * model.s
        series[:, 0] = model.c[:, 0]
        self._slopes = [
            Functional.of("gradient", differentiate(series, axis), model.gm / model.radius, model.radius)
            for axis in "xyz"
        ]

    def tensor(self, position: np.ndarray) -> np.ndarray:
        """(n, 6) at the first n epochs."""
        fixed = frames.rotate_vector(position, self._to_earth[: len(position)])
        return frames.rotate_tensor(self._model.gradient(fixed), self._turn[: len(position)])

    def jacobian(self, position: np.ndarray) -> np.ndarray:
        """(n, 6, 3), by the inertial position."""
        fixed = frames.rotate_vector(position, self._to_earth)
        slopes = [frames.rotate_tensor(slope(fixed), self._turn) for slope in self._slopes]
        return np.stack(slopes, axis=-1) @ self._to_earth


@dataclass(frozen=True)
class Arc:
    settings: OrbitDetermination
    propagator: Propagator
    field: GradientField
    values: np.ndarray
    """(n, 6); 0 where the weight is."""
    weights: np.ndarray
    """One over sigma, (n, 6); 0 for what is missing or flagged."""

    @classmethod
    def of(
        cls,
        l1b: Block,
        every: int,
        model: GravityModel,
        settings: OrbitDetermination,
        orientation: EarthOrientation,
    ) -> "Arc":
        """From each `every`th row of a block."""
        length = np.linalg.norm(left_out(l1b["attitude"], usable(l1b)), axis=1, keepdims=True)
        good = np.isfinite(length) & (length > 0)
        unit = np.where(good, l1b["attitude"] / np.where(good, length, 1), [1.0, 0, 0, 0])
        measured = None
        if settings.measured_acceleration:
            body = np.where(good, l1b["acc_common"].mean(axis=1), np.nan)
            measured = l1b["time"], frames.rotate_vector(body, quaternions.to_matrix(unit).swapaxes(1, 2))
        time, values = l1b["time"][::every], l1b["gravity_gradient"][::every]
        known, model = good[::every] & np.isfinite(values), model.at(to_datetime(time[:1])[0])
        propagator = Propagator(
            model.truncate(settings.dynamics_degree),
            time,
            sun_and_moon=settings.sun_and_moon,
            measured=measured,
            orientation=orientation,
        )
        field = GradientField(
            model.truncate(settings.gradient_degree),
            frames.celestial_to_terrestrial(time, orientation),
            quaternions.to_matrix(np.ascontiguousarray(unit[::every])),
        )
        return cls(
            settings, propagator, field, np.where(known, values, 0.0), known / np.array(settings.sigma)
        )

    def states(self, unknowns: np.ndarray) -> np.ndarray:
        return self.propagator.states(unknowns[STATE], self._acceleration(unknowns))

    def transition(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states, and the derivatives (n, 3, 7) of the positions by the orbital unknowns."""
        states, partials = self.propagator.transition(unknowns[STATE], self._acceleration(unknowns))
        return states, partials[:, :3, ORBITAL]

    def _acceleration(self, unknowns: np.ndarray) -> np.ndarray:
        return np.add(self.settings.acceleration, (unknowns[THRUST], 0, 0))

    def errors(self, states: np.ndarray) -> np.ndarray:
        """The derivatives (n, 6, 36) by biases, drifts and periodic errors, in which the model is linear."""
        seconds = (self.propagator.time - self.propagator.time[0]) / SECOND
        normal = frames.to_orbital(states[:, :3], states[:, 3:])[:, 1]
        node = np.arctan2(normal[:, 0], -normal[:, 1])
        line = np.column_stack([np.cos(node), np.sin(node), 0 * node])
        u = np.arctan2(*((states[:, :3] * axis).sum(axis=1) for axis in (np.cross(normal, line), line)))
        terms = np.column_stack(
            [np.ones_like(u), seconds, np.cos(u), np.sin(u), np.cos(2 * u), np.sin(2 * u)]
        )
        return np.einsum("nk,ij->nikj", terms, np.eye(6)).reshape(len(u), 6, 36)

    def residuals(self, unknowns: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Measured less computed, (n, 6); NaN where nothing was used."""
        computed = self.field.tensor(states[:, :3]) + self.errors(states) @ unknowns[LINEAR]
        return np.where(self.weights > 0, self.values - computed, np.nan)

    def misfit(self, residuals: np.ndarray) -> float:
        """The RMS of the first residuals, each over its sigma."""
        weights = self.weights[: len(residuals)]
        return float(np.sqrt(np.nansum((residuals * weights) ** 2) / max(np.count_nonzero(weights), 1)))
