"""The bytes that a Dask scheduler carries in one pass of `recover`, over the size of the observations.

Two worker processes hold gradients at 5 s. Every byte into or out of the scheduler counts, heartbeats too,
so what it only hands on counts twice. The field that is flown through changes no size, and is a small one.
"""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from math import gcd
from typing import Any
from unittest.mock import patch

import numpy as np
import xarray as xr
from tornado.iostream import IOStream

from goce_dask import earth, simulate
from goce_dask.chunked.cluster.connection import active_client
from goce_dask.chunked.runner import Runner
from goce_dask.recovery import driver, iterative

SETTINGS = {"recovery": {"observations": ["gradients"], "regularisation": "none"}}
REVOLUTIONS_A_DAY = 16.11


@contextmanager
def metered(client: Any) -> Iterator[list[int]]:
    """The sizes of all reads and writes by a scheduler that runs in this process."""
    port, sizes = client.cluster.scheduler.port, list[int]()

    def counted(transfer: Any) -> Any:
        def both(stream: IOStream, buffer: Any) -> Any:
            size = transfer(stream, buffer)
            with suppress(OSError):
                if size and stream.socket.getpeername()[1] != port:  # else it is the client's end
                    sizes.append(size)
            return size

        return both

    ways = {name: counted(getattr(IOStream, name)) for name in ("read_from_fd", "write_to_fd")}
    with patch.multiple(IOStream, **ways):
        yield sizes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=100)
    parser.add_argument("--degree", type=int, default=200)
    parser.add_argument("--workers", type=int, default=2)
    given, held = parser.parse_args(), []

    def sized(lazy: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        held.extend(series.nbytes for series in lazy.values())
        return lazy

    revolutions = next(n for n in count(round(REVOLUTIONS_A_DAY * given.days)) if gcd(n, given.days) == 1)
    tree = simulate.gradiometry(earth.kaula_field(4), revolutions, given.days, noise=True, chunk_size=131_072)
    with Runner(given.workers, "processes"):
        problem = driver.make_problem(tree, given.degree, SETTINGS, keep=sized)
        problem = problem.with_noise_of(np.zeros(len(problem.unknowns)))
        vector = 1e-10 * np.random.default_rng(0).normal(size=len(problem.unknowns))
        print(f"{given.days} days at degree {given.degree}: {sum(held) / 1e6:.1f} MB of observations")
        for name, step in {
            "conjugate gradients": lambda: iterative.normal_product(problem, vector, "iteration"),
            "residuals and their spectra": lambda: iterative._misfit(problem, vector),
        }.items():
            with metered(active_client()) as sizes:
                step()
            print(f"a pass of {name}: {sum(sizes) / 1e6:.2f} MB, {sum(sizes) / sum(held):.2%}", flush=True)


if __name__ == "__main__":
    main()
