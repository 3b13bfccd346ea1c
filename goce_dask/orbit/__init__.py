"""Orbits: interpolation."""

from goce_dask.orbit.interpolation import interpolate_orbit

__all__ = ["interpolate_orbit"]
