"""Seeded missions with known truth. They share only the Earth model with the chains that process them."""

from goce_dask.simulate.drifting import drifting_gradients, free_flight
from goce_dask.simulate.grace_mission import grace
from goce_dask.simulate.mission import goce, goce_calibration, goce_faults
from goce_dask.simulate.repeat import gradiometry
from goce_dask.simulate.tracking import champ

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
