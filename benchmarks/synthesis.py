"""Spherical harmonic synthesis at scattered points against pyharm, on one thread in one process."""

import os
from functools import partial

os.environ["OMP_NUM_THREADS"] = "1"  # pyharm reads it as it loads

import numpy as np
import pyharm

from benchmarks.common import side_by_side
from goce_dask.earth import GravityModel

POINTS = 8000
PEERS = {
    "gradient": pyharm.shs.point_grad2,
    "acceleration": pyharm.shs.point_grad1,
    "potential": pyharm.shs.point,
}


def main() -> None:
    rng = np.random.default_rng(0)
    latitude, longitude = np.arcsin(rng.uniform(-1, 1, POINTS)), rng.uniform(0, 2 * np.pi, POINTS)
    radius, axial = rng.uniform(6.62e6, 6.65e6, POINTS), np.cos(latitude)
    xyz = (radius * np.array([axial * np.cos(longitude), axial * np.sin(longitude), np.sin(latitude)])).T
    points = pyharm.crd.PointSctr.from_arrays(latitude, longitude, radius)
    for degree in 120, 200:
        model = GravityModel(*np.tril(rng.normal(size=(2, degree + 1, degree + 1))) * 1e-9)
        orders, degrees = np.triu_indices(degree + 1)
        c, s = model.c[degrees, orders], model.s[degrees, orders]
        peer = pyharm.shc.Shc.from_arrays(degree, c, s, model.gm, model.radius)
        for quantity, function in PEERS.items():
            ours = partial(getattr(model, quantity), xyz)
            back = partial(model.adjoint, quantity, xyz, ours())
            back()
            timings = side_by_side(ours, partial(function, points, peer, degree), back)
            mine, theirs, adjoint = (timing.wall / POINTS * 1e6 for timing in timings)
            print(
                f"degree {degree}, {quantity}: {mine:.1f} µs a point, pyharm {theirs:.1f}, "
                f"{theirs / mine:.1f} times as fast; adjoint {adjoint:.1f}"
            )


if __name__ == "__main__":
    main()
