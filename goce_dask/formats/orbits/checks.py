"""The checks that every orbit gets, whatever its format, and the rotation of inertial ones."""

from dataclasses import replace

import erfa
import numpy as np

from goce_dask.chunked.blocks import Block, take
from goce_dask.earth import frames
from goce_dask.errors import DataError
from goce_dask.formats.orbits import motion
from goce_dask.formats.product import Product, can_spare
from goce_dask.numerics.gpstime import iso

GROUPS = ("orbit", "orbit_kinematic", "gps_orbit")

_UNIT_FACTORS = (10.0, 0.1, 100.0, 0.01, 1e3, 1e-3, 1e4, 1e-4)
_MOST_JUMPS = 0.25
"""The share of epochs off their neighbours' arc beyond which a series is not one orbit."""


def checked(product: Product, place: str) -> Product:
    """The product with its orbits Earth-fixed and without flawed epochs. Each change gives a note."""
    series, notes = dict(product.series), list(product.notes)
    for group in GROUPS:
        if group not in series:
            continue
        orbit = _Orbit(series[group].block, place, notes)
        if low := "position" in orbit.block and orbit.block["position"].ndim == 2:
            orbit.check_radius()
        inertial = orbit.is_inertial(product)
        if low:
            rate = 0.0 if inertial else frames.ROTATION_RATE
            orbit.check_jumps(rate)
            if "velocity" in orbit.block:
                orbit.check_velocity(rate)
        if inertial:
            orbit.rotate(product.frame)
        series[group] = replace(series[group], block=orbit.block)
    return replace(product, series=series, notes=tuple(notes))


class _Orbit:
    def __init__(self, block: Block, place: str, notes: list[str]) -> None:
        self.block, self._place, self._notes = dict(block), place, notes

    def _rows(self, *vectors: np.ndarray) -> np.ndarray:
        """Those that have all these vectors, in order of time, with the first of any repeated epoch."""
        rows = np.flatnonzero(np.isfinite(np.hstack(vectors)).all(axis=1))
        return rows[np.unique(self.block["time"][rows], return_index=True)[1]]

    def _when(self, rows: np.ndarray) -> str:
        return iso(self.block["time"][rows[0]])

    def _drop(self, rows: np.ndarray, cause: str) -> None:
        self._notes.append(f"{len(rows)} epochs were left out: {cause}. The first is {self._when(rows)}.")
        self.block = take(self.block, np.delete(np.arange(len(self.block["time"])), rows))

    def check_radius(self) -> None:
        radius = motion.length(self.block["position"])
        rows = np.flatnonzero((radius < motion.RADII[0]) | (radius > motion.RADII[1]))
        if not rows.size:
            return
        if not can_spare(len(rows), np.isfinite(radius).sum()):
            raise DataError(
                f"{self._place}: the position at {self._when(rows)} is {radius[rows[0]]:.6g} m from the "
                "Earth's centre, which is no orbit. Correct the units."
            )
        self._drop(rows, "the position is within the Earth or far beyond any orbit")

    def is_inertial(self, product: Product) -> bool:
        time, found = self.block["time"], None
        if "position" in self.block and len(time):
            satellites = self.block["position"].reshape(len(time), -1, 3)
            position = satellites[:, np.argmax(np.isfinite(satellites).sum(axis=(0, 2)))]
            rows = self._rows(position)
            found = motion.is_inertial(time[rows], position[rows])
        if found is None or found == product.inertial:
            return product.inertial
        axes = "inertial" if found else "Earth-fixed"
        if product.frame:
            raise DataError(
                f"{self._place}: the frame is given as {product.frame!r}, but the satellite moves as in "
                f"{axes} axes. Correct the name of the frame, or rotate the orbit."
            )
        self._notes.append(f"No known frame is named. The satellite moves as in {axes} axes.")
        return found

    def check_jumps(self, rate: float) -> None:
        rows = self._rows(self.block["position"])
        found, allowed = motion.departures(self.block["time"][rows], self.block["position"][rows], rate)
        off, tested = found > allowed, np.isfinite(found)
        if not off.any():
            return
        # One wrong position puts itself and both its neighbours off their arcs, and no others.
        near = np.lib.stride_tricks.sliding_window_view(np.pad(off, 2), 5)
        clear = np.lib.stride_tricks.sliding_window_view(np.pad(tested & ~off, 1), 3)
        alone = near[:, 1:4].any(axis=1) & ~clear.any(axis=1) & ~near[:, 0] & ~near[:, 4]
        alone &= np.convolve(alone, [1, 1, 1], "same") == 1
        if not can_spare(alone.sum(), len(rows)):
            alone[:] = False
        off &= np.convolve(alone, [1, 1, 1], "same") == 0
        if off.any():
            what = (
                f"{off.sum()} of {len(rows)} positions are up to {found[off].max():.0f} m off the arc "
                f"through their neighbours, first at {self._when(rows[off])}"
            )
            if off.sum() > _MOST_JUMPS * tested.sum():
                raise DataError(
                    f"{self._place}: {what}. Keep each satellite and each solution in a file of its own, "
                    "and check the times."
                )
            self._notes.append(f"The orbit jumps: {what}. It may join two satellites or solutions.")
        if alone.any():
            self._drop(rows[alone], "the position is far off the arc through its neighbours")

    def check_velocity(self, rate: float) -> None:
        rows = self._rows(self.block["position"], self.block["velocity"])
        time, position, velocity = (self.block[name][rows] for name in ("time", "position", "velocity"))
        found, allowed = motion.velocity_misfits(time, position, velocity, rate)
        tested, factor = np.isfinite(found), 1.0
        if tested.any() and np.median((found / allowed)[tested]) > 1:
            misfit = np.median(found[tested])
            for factor in _UNIT_FACTORS:
                found = motion.velocity_misfits(time, position, velocity * factor, rate)[0]
                if np.median((found / allowed)[tested]) <= 1:
                    break
            else:
                raise DataError(
                    f"{self._place}: the velocities differ from the differenced positions by {misfit:.4g} "
                    "m/s. Give both in one frame and in the stated units, or leave the velocities out."
                )
            self._notes.append(
                f"The velocities are not in the format's unit. They were multiplied by {factor:g}, "
                "and then agree with the differenced positions."
            )
        ratio = motion.speed_ratio(position, velocity * factor, rate)
        wrong = (ratio < motion.SPEED_RATIOS[0]) | (ratio > motion.SPEED_RATIOS[1])
        if wrong.any() and not can_spare(wrong.sum(), len(rows)):
            raise DataError(
                f"{self._place}: the speed at {self._when(rows[wrong])} is "
                f"{motion.length(velocity[wrong])[0]:.6g} m/s, which does not fit the orbit. "
                "Correct the units, or leave the velocities out."
            )
        if tested.any():
            off = np.pad(found > 4 * allowed, 1)
            clear = np.pad(tested, 1) & ~off
            wrong |= (off[1:] | off[:-1]) & ~clear[1:] & ~clear[:-1]
        self.block["velocity"] = self.block["velocity"] * factor
        if wrong.any():
            self.block["velocity"][rows[wrong]] = np.nan
            self._notes.append(
                f"{wrong.sum()} velocities do not fit the positions, and became NaN. "
                f"The first is at {self._when(rows[wrong])}."
            )

    def rotate(self, frame: str) -> None:
        block, time = self.block, self.block["time"]
        bias = erfa.bp06(erfa.DJ00, 0.0)[0] if frame.startswith("EME") else np.eye(3)
        try:
            matrices = frames.celestial_to_terrestrial(time) @ bias.T
        except DataError as error:
            raise DataError(f"{self._place} is inertial, and cannot be rotated: {error}") from None
        if "velocity" in block:
            state = block["position"] @ bias, block["velocity"] @ bias
            block["velocity"] = frames.state_to_terrestrial(time, *state)[1]
        if "position" in block:
            block["position"] = np.einsum("nij,n...j->n...i", matrices, block["position"])
        if "position_covariance" in block:
            block["position_covariance"] = frames.rotate_tensor(block["position_covariance"], matrices)
        source = "EME2000" if frame.startswith("EME") else "the GCRS"
        self._notes.append(
            f"The axes were taken as {source}, and rotated to Earth-fixed ones with the packaged IERS table."
        )
