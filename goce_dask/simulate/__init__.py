"""Seeded missions with known truth. They share only the Earth model with the chains that process them."""

from goce_dask.simulate.champ.mission import champ
from goce_dask.simulate.goce.drifting import drifting_gradients, free_flight
from goce_dask.simulate.goce.mission import goce, goce_calibration, goce_faults
from goce_dask.simulate.goce.repeat import gradiometry
from goce_dask.simulate.grace.mission import grace

__all__ = [
    "champ",
    "drifting_gradients",
    "free_flight",
    "goce",
    "goce_calibration",
    "goce_faults",
    "grace",
    "gradiometry",
]
