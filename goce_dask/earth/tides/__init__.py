"""Tides and other changes of the gravity field in time, after the IERS Conventions (2010)."""

from goce_dask.earth.tides.bodies import GM_MOON, GM_SUN, sun_and_moon
from goce_dask.earth.tides.effects import Tides
from goce_dask.earth.tides.oceans import Dealiasing, OceanTides

__all__ = ["GM_MOON", "GM_SUN", "Dealiasing", "OceanTides", "Tides", "sun_and_moon"]
