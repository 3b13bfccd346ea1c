"""Orbits: interpolation, propagation, and determination from gravity gradients."""

from goce_dask.orbit.comparison import compare_orbits
from goce_dask.orbit.determination import Determination, determine_orbit
from goce_dask.orbit.interpolation import interpolate_orbit
from goce_dask.orbit.propagator import OrbitFit, Propagator, fit_orbit

__all__ = [
    "Determination",
    "OrbitFit",
    "Propagator",
    "compare_orbits",
    "determine_orbit",
    "fit_orbit",
    "interpolate_orbit",
]
