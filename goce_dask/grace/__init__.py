"""GRACE and GRACE-FO, from Level-1A to Level-1B: `process`, and each of the ATBD's modules alone."""

from goce_dask.grace.acc import acc_compress
from goce_dask.grace.chain import process
from goce_dask.grace.clock_solution import tdp2clk1b
from goce_dask.grace.gps import gps_compress
from goce_dask.grace.housekeeping import time_corr_hk
from goce_dask.grace.kbr import kbr_compress
from goce_dask.grace.navigation import gni1a2gnv1b
from goce_dask.grace.oscillator import clk1b2uso1b
from goce_dask.grace.sca import sca_compress
from goce_dask.grace.time_mapping import tim1a2tim1b

__all__ = [
    "acc_compress",
    "clk1b2uso1b",
    "gni1a2gnv1b",
    "gps_compress",
    "kbr_compress",
    "process",
    "sca_compress",
    "tdp2clk1b",
    "tim1a2tim1b",
    "time_corr_hk",
]
