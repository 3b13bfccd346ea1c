"""The coefficients to estimate, as one vector: order by order, cosines before sines, then by degree."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goce_dask.errors import UsageError
from goce_dask.settings.recovery import Recovery


@dataclass(frozen=True)
class Unknowns:
    """Corrections to a reference model with this GM and radius."""

    min_degree: int
    max_degree: int
    gm: float
    radius: float

    def __post_init__(self) -> None:
        if not 0 <= self.min_degree <= self.max_degree:
            raise UsageError(
                f"The maximum degree is {self.max_degree}; it must be at least {self.min_degree}."
            )

    def __len__(self) -> int:
        return (self.max_degree + 1) ** 2 - self.min_degree**2

    @cached_property
    def _labels(self) -> np.ndarray:
        orders, sine, degrees = np.indices((self.max_degree + 1, 2, self.max_degree + 1))
        kept = (degrees >= np.maximum(orders, self.min_degree)) & (sine <= orders)
        return np.array([degrees[kept], orders[kept], sine[kept]])

    @property
    def degrees(self) -> np.ndarray:
        return self._labels[0]

    @property
    def orders(self) -> np.ndarray:
        return self._labels[1]

    @property
    def sine(self) -> np.ndarray:
        """1 for an S coefficient, 0 for a C."""
        return self._labels[2]

    def to_arrays(self, vector: np.ndarray) -> np.ndarray:
        """C and S, (2, n, m)."""
        arrays = np.zeros((2, self.max_degree + 1, self.max_degree + 1))
        arrays[self.sine, self.degrees, self.orders] = vector
        return arrays

    def from_arrays(self, c: np.ndarray, s: np.ndarray) -> np.ndarray:
        return np.where(self.sine, s[self.degrees, self.orders], c[self.degrees, self.orders])

    def prior_weights(self, settings: Recovery) -> np.ndarray:
        """The diagonal of the regularisation: 1 / σ² by Kaula's rule (Eq. 2.68), or zero."""
        sigma = settings.kaula_constant / np.maximum(self.degrees, 1) ** 2
        chosen: dict[str, bool | np.ndarray] = {
            "auto": False,  # where the polar gap needs more, the driver has said so
            "none": False,
            "kaula": True,
            "low_orders": self.orders <= settings.regularised_orders,
        }
        return chosen[settings.regularisation] * (self.degrees >= settings.regularised_from_degree) / sigma**2
