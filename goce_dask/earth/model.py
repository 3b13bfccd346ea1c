"""A gravity field as fully normalised spherical harmonic coefficients."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import dask.array as da
import numpy as np

from goce_dask.earth.harmonics import functionals
from goce_dask.earth.harmonics.functionals import Functional
from goce_dask.earth.harmonics.gridded import Synthesis
from goce_dask.earth.timescales import nanoseconds
from goce_dask.earth.variation import values_at
from goce_dask.errors import DataWarning, UsageError
from goce_dask.numerics.gpstime import TimeLike

Quantity = Literal["potential", "acceleration", "gradient"]

TIDE_SYSTEMS = ("tide_free", "zero_tide", "mean_tide")
_PERMANENT_TIDE = 4.4228e-8 * -0.31460  # in C20: A0 H0 of the IERS Conventions (2010), 6.2.2
_ARRAYS = ("c", "s", "c_sigma", "s_sigma")


@dataclass(frozen=True, eq=False, repr=False)
class GravityModel:
    """V = GM / R Σ (R / r)^(n+1) P̄_nm(cos θ) (c[n, m] cos mλ + s[n, m] sin mλ), with 4π normalisation.

    Positions are Earth-fixed x, y, z in metres, (..., 3), as NumPy or Dask arrays. Results are in SI units
    along the same axes, without the centrifugal term. A position with NaN gives NaN.
    """

    c: np.ndarray
    s: np.ndarray
    gm: float = 3.986004415e14
    radius: float = 6378136.3
    name: str = ""
    tide_system: str = "unknown"
    """"tide_free", "zero_tide", "mean_tide" or "unknown"."""
    c_sigma: np.ndarray | None = None
    s_sigma: np.ndarray | None = None
    variation: np.ndarray | None = None
    """Time-variable terms, which `at` applies. Until then `c` and `s` hold the latest offsets."""
    _prepared: dict[str, tuple[np.ndarray, Functional]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        for name in _ARRAYS:
            if getattr(self, name) is not None:
                values = np.array(getattr(self, name), float)
                if values.ndim != 2 or values.shape != (len(self.c),) * 2 or not values.size:
                    raise UsageError(f"`{name}` has the shape {values.shape}; it must be square.")
                if np.triu(values, 1).any():
                    raise UsageError(f"`{name}` has values with m > n. The first index is the degree.")
                object.__setattr__(self, name, values)
        if not (0 < self.gm < np.inf and 0 < self.radius < np.inf):
            raise UsageError(f"GM ({self.gm}) and the radius ({self.radius}) must be greater than 0.")

    def __repr__(self) -> str:
        constants = f"gm={self.gm!r}, radius={self.radius!r}"
        return f"GravityModel({self.name!r}, max_degree={self.max_degree}, {constants})"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_prepared": {}}

    @property
    def max_degree(self) -> int:
        return len(self.c) - 1

    def truncate(self, max_degree: int) -> "GravityModel":
        """The model up to this degree, or all of it if it ends earlier."""
        if max_degree < 0:
            raise UsageError(f"The degree is {max_degree}; it must not be negative.")
        kept = {name: a[: max_degree + 1, : max_degree + 1] for name, a in self._arrays().items()}
        if self.variation is not None:
            terms = self.variation[self.variation["n"] <= max_degree]
            kept["variation"] = terms if len(terms) else None
        return replace(self, **kept)

    def at(self, epoch: TimeLike) -> "GravityModel":
        """The static model at one GPS time. A static model returns itself."""
        time = nanoseconds(epoch)
        if time.size != 1:
            raise UsageError(f"A model is taken at one epoch, not at {time.size}.")
        if self.variation is None:
            return self
        n, m, values = values_at(self.variation, time.item(), self.name)
        model = replace(self, variation=None)
        for name, array in model._arrays().items():
            array[n, m] = values[:, _ARRAYS.index(name)]
        return model

    def rescale(self, gm: float | None = None, radius: float | None = None) -> "GravityModel":
        """The same field, with coefficients that refer to another GM and radius."""
        require_static(self)
        model = replace(
            self, gm=self.gm if gm is None else gm, radius=self.radius if radius is None else radius
        )
        factors = self.gm / model.gm * (self.radius / model.radius) ** np.arange(len(self.c))
        for array in model._arrays().values():
            array *= factors[:, np.newaxis]
        return model

    def to_tide_system(self, tide_system: str, *, love_number: float = 0.3) -> "GravityModel":
        """The model with the C20 of "tide_free", "zero_tide" or "mean_tide"."""
        require_static(self)
        shares = dict(zip(TIDE_SYSTEMS, (0.0, love_number, 1 + love_number), strict=True))
        if tide_system not in shares:
            raise UsageError(f"{tide_system!r} is not one of {', '.join(shares)}.")
        if self.tide_system not in shares:
            raise UsageError(
                f"The tide system of {self!r} is {self.tide_system}. "
                "State it first: dataclasses.replace(model, tide_system=...)."
            )
        model = replace(self, tide_system=tide_system)
        model.c[2:3, 0] += (shares[tide_system] - shares[self.tide_system]) * _PERMANENT_TIDE
        return model

    def degree_variances(self, *, errors: bool = False) -> np.ndarray:
        """Σ (C² + S²) over the orders of each degree, or with `errors` the same of the sigmas."""
        c, s = (self.c_sigma, self.s_sigma) if errors else (self.c, self.s)
        if c is None or s is None:
            raise UsageError(f"{self!r} has no sigmas.")
        return np.asarray((c**2).sum(axis=1) + (s[:, 1:] ** 2).sum(axis=1))

    def __add__(self, other: "GravityModel") -> "GravityModel":
        return self._combine(other, 1) if isinstance(other, GravityModel) else NotImplemented

    def __sub__(self, other: "GravityModel") -> "GravityModel":
        """In the left model's GM, radius and tide system, up to the higher of the two degrees."""
        return self._combine(other, -1) if isinstance(other, GravityModel) else NotImplemented

    def _combine(self, other: "GravityModel", sign: int) -> "GravityModel":
        require_static(self)
        other = other.rescale(self.gm, self.radius)
        system = other.tide_system if is_whole(other) and not is_whole(self) else self.tide_system
        if is_whole(self) and is_whole(other) and self.tide_system != other.tide_system:
            if {self.tide_system, other.tide_system} <= set(TIDE_SYSTEMS):
                other = other.to_tide_system(system)
            elif self.c[:, 1:].any() and other.c[:, 1:].any():  # a normal field has no tide system
                message = f"The tide system of {self!r} or {other!r} is unknown, so C20 is taken as it is."
                warnings.warn(message, DataWarning, stacklevel=3)
        size = max(len(self.c), len(other.c))
        left, right = (
            {name: np.pad(a, (0, size - len(a))) for name, a in model._arrays().items()}
            for model in (self, other)
        )
        arrays: dict[str, Any] = {name: left[name] + sign * right[name] for name in _ARRAYS[:2]}
        for name in {*left, *right} - {*arrays}:
            arrays[name] = np.hypot(left.get(name, 0.0), right.get(name, 0.0))
        title = f"{self.name}{'+' if sign > 0 else '-'}{other.name}" if other.name else self.name
        return replace(self, name=title, tide_system=system, **arrays)

    def _arrays(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _ARRAYS if getattr(self, name) is not None}

    def potential(self, positions: Any) -> Any:
        """The gravitational potential in m²/s², (...)."""
        return self._evaluate("potential", positions)

    def acceleration(self, positions: Any) -> Any:
        """The gradient of the potential in m/s², (..., 3)."""
        return self._evaluate("acceleration", positions)

    def gradient(self, positions: Any) -> Any:
        """The gravity gradient tensor in 1/s², (..., 6): xx yy zz xy xz yz."""
        return self._evaluate("gradient", positions)

    def adjoint(self, quantity: Quantity, positions: Any, values: Any) -> tuple[np.ndarray, np.ndarray]:
        """Aᵀ values as arrays like `c` and `s`, where A maps coefficients to `quantity` at the positions.

        Only the model's degree, GM and radius matter. Arrays are NumPy's: sum the results of the chunks.
        """
        series = functionals.adjoint(quantity, positions, values, self.max_degree, self.gm, self.radius)
        return series.real.copy(), -series.imag

    def _functional(self, quantity: Quantity) -> Functional:
        """The quantity's table, made anew if the coefficients were changed in place."""
        if self.variation is not None:
            message = f"{self!r} varies with time, and only its offsets are used. Take model.at(epoch)."
            warnings.warn(message, DataWarning, stacklevel=4)
        series = self.c - 1j * self.s
        series[:, 0] = self.c[:, 0]
        known = self._prepared.get(quantity)
        if known is None or not np.array_equal(known[0], series):
            known = self._prepared[quantity] = series, Functional.of(quantity, series, self.gm, self.radius)
        return known[1]

    def _evaluate(self, quantity: Quantity, positions: Any) -> Any:
        functional = self._functional(quantity)
        data = positions.data if hasattr(positions, "dims") else positions
        if not isinstance(data, da.Array):
            return functional(data)
        if data.shape[-1:] != (3,):
            return functional(np.empty((0, *data.shape[-1:])))  # raises
        last = data.ndim - 1
        data = data.rechunk({last: -1})
        return data.map_blocks(
            functional,
            chunks=(*data.chunks[:-1], *functional.shape),
            drop_axis=[] if functional.shape else last,
            meta=np.empty((0,) * (last + len(functional.shape))),
        )


def is_whole(model: GravityModel) -> bool:
    """Whether it holds the central term, unlike a difference or a correction."""
    return bool(abs(model.c[0, 0]) > 0.5)


def require_static(model: GravityModel) -> None:
    if model.variation is not None:
        raise UsageError(f"{model!r} varies with time. Take model.at(epoch) first.")


def along_orbit(model: GravityModel, quantity: Quantity, positions: np.ndarray, gridded: bool) -> np.ndarray:
    """A static model's quantity at positions (n, 3), from grids if `gridded.pays` has said so."""
    if not gridded:
        return model._functional(quantity)(positions)
    series = model.c - 1j * model.s
    series[:, 0] = model.c[:, 0]
    return Synthesis(quantity, series, model.gm, model.radius, gridded=True)(positions)


def point_table(model: GravityModel, quantity: Literal["acceleration", "gradient"]) -> Any:
    """What `single_point.evaluate` needs to give ax ay az, or Vxx Vyy Vxy Vxz Vyz, inside a kernel."""
    return model._functional(quantity).for_one_point()
