"""Synthesis from grids along a 1 Hz track, against the exact path and ducc0, on one thread."""

import argparse
import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from benchmarks.common import timed
from goce_dask import earth
from goce_dask.earth.harmonics.gridded import Adjoint, Synthesis

DAY, SAMPLE = 86_400, 20_000


def track(day: int) -> np.ndarray:
    time = day * DAY + np.arange(DAY)
    u, node, tilt = 1.168e-3 * time, -7.272e-5 * time, np.radians(96.7)
    turned = (np.cos(u) + 1j * np.sin(u) * np.cos(tilt)) * np.exp(1j * node)
    radius = 6630e3 + 20e3 * np.sin(u + 1e-6 * time)
    return radius[:, np.newaxis] * np.column_stack([turned.real, turned.imag, np.sin(u) * np.sin(tilt)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=100)
    parser.add_argument("--degree", type=int, default=300)
    given = parser.parse_args()
    model, days = earth.kaula_field(given.degree), [track(day) for day in range(given.days)]
    series, sizes, count = model.c - 1j * model.s, (model.gm, model.radius), given.days * DAY
    sample = np.concatenate([days[0][:SAMPLE], [[0, 0, 6620e3], [0, 0, -6620e3]]])
    values = np.random.default_rng(0).normal(size=(DAY, 6))

    def forward(gridded: bool, parts: list[np.ndarray], factor: float = 1.0) -> np.ndarray:
        synthesis = Synthesis("gradient", factor * series, *sizes, gridded)
        return [synthesis(part)[: SAMPLE + 2] for part in parts][-1]

    def back(gridded: bool, parts: list[np.ndarray]) -> np.ndarray:
        adjoint = Adjoint("gradient", given.degree, *sizes, gridded)
        for part in parts:
            adjoint.add(part, values[: len(part)])
        return adjoint.result()

    error = np.abs(forward(True, [sample], -1) + forward(False, [sample])).max()
    back(False, [sample[:9]])
    series[:3] = 0
    products = forward(True, [sample]) * values[: len(sample)]
    mismatch = abs(products.sum() - (series.conj() * back(True, [sample])).real.sum()) / np.linalg.norm(
        products
    )
    print(f"worst difference {error * 1e12:.1e} mE, poles included; dot-product test {mismatch:.0e}")
    series = model.c - 1j * model.s
    cost = {}
    for name, run in ("synthesis", forward), ("adjoint", back):
        exact, cost[name] = (
            timed(lambda r=run, g=grid, p=parts: r(g, p)).cpu / n * 1e6
            for grid, parts, n in [(False, [sample], len(sample)), (True, days, count)]
        )
        print(
            f"{name}: {cost[name]:.2f} µs a point with its grid, exact {exact:.1f}: "
            f"{exact / cost[name]:.0f} times as fast"
        )
    try:
        import ducc0
    except ImportError:
        return
    xyz, (orders, degrees) = np.concatenate(days[:20]), np.triu_indices(given.degree + 1)
    angles = np.column_stack(
        [np.arccos(xyz[:, 2] / np.linalg.norm(xyz, axis=1)), np.arctan2(xyz[:, 1], xyz[:, 0]) % (2 * np.pi)]
    )
    options = {"spin": 0, "lmax": given.degree, "loc": angles, "epsilon": 1e-7, "nthreads": 1}
    peer = (
        timed(lambda: ducc0.sht.synthesis_general(alm=series[np.newaxis, degrees, orders], **options)).cpu
        / len(xyz)
        * 1e6
    )
    print(
        f"ducc0, one scalar on one sphere: {peer:.2f} µs. Six components in a shell take "
        f"{cost['synthesis'] / peer:.1f} times that"
    )


if __name__ == "__main__":
    main()
