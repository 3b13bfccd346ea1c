"""Settings of GRACE Level-1B processing. "The ATBD" is Wu, Kruizinga and Bertiger 2006."""

from goce_dask.settings.base import Section
from goce_dask.settings.grace_acc import Acc
from goce_dask.settings.grace_gps import Gps
from goce_dask.settings.grace_housekeeping import Housekeeping
from goce_dask.settings.grace_kbr import Kbr
from goce_dask.settings.grace_sca import Sca
from goce_dask.settings.grace_timing import Clock, Smoothing, Timing


class Grace(Section):
    """One table for each module."""

    timing: Timing = Timing()
    clock: Clock = Clock()
    orbit: Smoothing = Smoothing()
    housekeeping: Housekeeping = Housekeeping()
    gps: Gps = Gps()
    acc: Acc = Acc()
    sca: Sca = Sca()
    kbr: Kbr = Kbr()
