"""Seeded missions with known truth. They share only the Earth model with the chains that process them."""

from goce_dask.simulate.mission import goce, goce_calibration
from goce_dask.simulate.repeat import gradiometry

__all__ = ["goce", "goce_calibration", "gradiometry"]
