"""What a second core is worth: the Level-1b kernel alone, in one process and in two at once."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from benchmarks.common import timed
from goce_dask import simulate
from goce_dask.chunked.overlap import map_windows
from goce_dask.goce import chain


def kernel_seconds(barrier: Any) -> float:
    config = simulate.goce_calibration(5)
    kernel, epochs, others = chain.prepare(simulate.goce(5, model="j2", tides=False), config)
    window = (
        map_windows(lambda w: w, epochs, others, overlap=chain.overlap(config, 1.0)).blocks[1].compute()[0]
    )
    kernel(window)
    barrier.wait()
    return timed(lambda: [len(kernel(window)) for _ in range(15)]).wall


def main() -> None:
    with multiprocessing.Manager() as manager, ProcessPoolExecutor(2) as pool:
        one, two = (max(pool.map(kernel_seconds, [manager.Barrier(n)] * n)) for n in (1, 2))
    print(f"one process {one:.2f} s; two at once {two:.2f} s: {2 * one / two:.2f} times as fast")


if __name__ == "__main__":
    main()
