"""Gravity field recovery after Wermuth (2008), "the thesis"."""

from goce_dask.recovery.driver import recover
from goce_dask.recovery.gradients import gradient_observations
from goce_dask.recovery.solution import Solution

__all__ = ["Solution", "gradient_observations", "recover"]
