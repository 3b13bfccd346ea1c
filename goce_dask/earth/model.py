"""A gravity field as fully normalised spherical harmonic coefficients."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import dask.array as da
import numpy as np

from goce_dask.earth import functionals
from goce_dask.earth.functionals import Functional
from goce_dask.errors import UsageError

Quantity = Literal["potential", "acceleration", "gradient"]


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
    _prepared: dict[str, tuple[np.ndarray, Functional]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        for name in ("c", "s", "c_sigma", "s_sigma"):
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
        return f"GravityModel({self.name!r}, max_degree={self.max_degree}, gm={self.gm!r}, radius={self.radius!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_prepared": {}}

    @property
    def max_degree(self) -> int:
        return len(self.c) - 1

    def truncate(self, max_degree: int) -> "GravityModel":
        """The model up to this degree, or all of it if it ends earlier."""
        if max_degree < 0:
            raise UsageError(f"The degree is {max_degree}; it must not be negative.")
        arrays = {name: getattr(self, name) for name in ("c", "s", "c_sigma", "s_sigma")}
        kept = {name: a[: max_degree + 1, : max_degree + 1] for name, a in arrays.items() if a is not None}
        return replace(self, **kept)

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


def point_table(model: GravityModel, quantity: Literal["acceleration", "gradient"]) -> Any:
    """What `single_point.evaluate` needs to give ax ay az, or Vxx Vyy Vxy Vxz Vyz, inside a kernel."""
    return model._functional(quantity).for_one_point()
