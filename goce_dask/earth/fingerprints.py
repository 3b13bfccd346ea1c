"""Digests that tell one gravity model or orientation table from another."""

import hashlib

import numpy as np

from goce_dask.earth.model import GravityModel
from goce_dask.earth.orientation import EarthOrientation


def fingerprint(item: GravityModel | EarthOrientation) -> str:
    """Of the numbers that results depend on. Names play no part."""
    if isinstance(item, EarthOrientation):
        parts = [item.time, item.values]
    else:
        parts = [np.array([item.gm, item.radius], float), item.c, item.s]
        if (terms := item.variation) is not None:
            parts += [terms[name] for name in terms.dtype.names or ()]
    return hashlib.blake2b(b"".join(part.tobytes() for part in parts), digest_size=16).hexdigest()
