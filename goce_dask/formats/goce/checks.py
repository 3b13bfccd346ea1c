"""`Qual_Flag` of an exported EGG_NOM_1b: a check passes only if it was made, here or by ESA."""

import numpy as np

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.usable import as_checks
from goce_dask.formats.goce.data_sets import CHECKS, UNKNOWN

DETECTORS = ("unhealthy", "saturated", "readout_failed", "failed")
STATUS = ("failed_checks", *DETECTORS)
"""The variables of `egg_status` that bear on the checks."""
_CONTROL, _COMMON = (CHECKS.split().index(it) for it in ("ctr", "acc_ncm"))


def quality_flags(block: Block, esa: Block) -> np.ndarray:
    """The nine checks for rows with our `flags`. `esa` has what ESA's products say of the same rows."""
    checks = as_checks(block["flags"])
    checks[:, :_COMMON] = esa["quality_flags"][:, :_COMMON] if "quality_flags" in esa else UNKNOWN
    if "acc_common" in block:
        lacking = ~np.isfinite(block["acc_common"]).all(axis=(1, 2))
        checks[lacking & (checks[:, _COMMON] == 0), _COMMON] = UNKNOWN
    for name in DETECTORS:
        if name in esa:
            checks[(esa[name] != 0) & (checks[:, _CONTROL] == UNKNOWN), _CONTROL] = 1
    if "failed_checks" in esa:
        checks[esa["failed_checks"][:, None] >> np.arange(checks.shape[1]) & 1 == 1] = 1
    return checks
