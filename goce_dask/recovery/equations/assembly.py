"""Normal equations from arcs (Eq. 2.63 and 3.8), and the memory that they need.

Each worker adds its arcs to one matrix, and the workers add those up. So the number of matrices does not
grow with the data, and only the sum reaches the client.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import numpy as np
import psutil

from goce_dask.chunked.cluster.connection import active_client
from goce_dask.chunked.runner import current_runner
from goce_dask.earth.fingerprints import fingerprint
from goce_dask.errors import UsageError
from goce_dask.numerics.gpstime import iso
from goce_dask.recovery.equations import triangles
from goce_dask.recovery.equations.design import arc_design
from goce_dask.recovery.normals import Normals, Part
from goce_dask.recovery.observations import Arc, Observations
from goce_dask.recovery.solution import Problem
from goce_dask.recovery.unknowns import Unknowns
from goce_dask.settings.recovery import Recovery

_WHITENED_AT_ONCE = 1 << 16  # elements, to stay in the cache


def check_memory(needed: float, unknowns: Unknowns, settings: Recovery) -> float:
    """The bytes that are left beyond those needed."""
    from distributed.system import MEMORY_LIMIT  # knows the limits of containers and batch jobs

    free = min(psutil.virtual_memory().available, MEMORY_LIMIT - psutil.Process().memory_info().rss)
    free = free if settings.direct.memory is None else settings.direct.memory * 1e9
    _require(needed, free, unknowns, "here")
    return float(free - needed)


def _require(needed: float, free: float, unknowns: Unknowns, where: str) -> None:
    if needed > free:
        raise UsageError(
            f"The direct method needs {needed / 1e9:.3g} GB of memory {where} for "
            f"{len(unknowns):,} unknowns up to degree {unknowns.max_degree}, but has {free / 1e9:.3g} GB. "
            "Use --method iterative, which needs no normal matrix, or lower --max-degree."
        )


def tasks_at_once(problem: Problem) -> int:
    """One per worker, or on threads as many as memory holds. An error if the problem does not fit at all."""
    size, workers = len(problem.unknowns), current_runner().workers
    task = _task_bytes(problem)
    held = 4 * size**2 * sum(len(item.names) for item in problem.observations)
    if active_client() is None:
        spare = check_memory(held + task, problem.unknowns, problem.settings)
        return min(workers, 1 + int(spare // task))
    check_memory(held + 8 * size**2, problem.unknowns, problem.settings)
    return _width_now(problem, workers)


def _task_bytes(problem: Problem) -> float:
    size = len(problem.unknowns)
    epochs = max(min(o.layout.arc_length / o.layout.step + 1, o.stream.size) for o in problem.observations)
    return 8 * size * (1.5 * size + epochs)


def _width_now(problem: Problem, width: int) -> int:
    """On a cluster, workers come and go between columns, and each must have room for its tasks."""
    if (client := active_client()) is None:
        return width
    for worker in client.scheduler_info(n_workers=-1)["workers"].values():
        needed = _task_bytes(problem) * worker["nthreads"]
        _require(needed, worker["memory_limit"] or np.inf, problem.unknowns, "on each worker")
    return current_runner().workers


def assemble(problem: Problem) -> Normals:
    """With the noise models that the observations have."""
    width, parts = tasks_at_once(problem), dict[str, Part]()
    for item in problem.observations:
        for column, name in enumerate(item.names):
            part = _assemble_column(item, column, problem, width)
            parts[name] = parts[name] + part if name in parts else part
    return Normals(problem.unknowns, fingerprint(problem.reference), problem.reference.name, parts)


@dataclass
class _Sums:
    packed: np.ndarray
    right: np.ndarray
    square_sum: float = 0.0
    count: int = 0
    digest: int = 0

    def __add__(self, other: "_Sums") -> "_Sums":
        squares, count = self.square_sum + other.square_sum, self.count + other.count
        return _Sums(
            self.packed + other.packed, self.right + other.right, squares, count, self.digest ^ other.digest
        )

    def __sizeof__(self) -> int:
        """For Dask, which moves the smaller of two results to the larger."""
        return self.packed.nbytes + self.right.nbytes


def _assemble_column(item: Observations, column: int, problem: Problem, width: int) -> Part:
    layout, stream, label = item.layout, item.stream, f"normal equations of {item.names[column]}"
    assembling = partial(_assemble_arcs, column, replace(problem.unknowns))
    total = item.shared_out(assembling, label, width=_width_now(problem, width))
    source = {
        "start": iso(stream.table.first),
        "stop": iso(stream.table.last),
        "digest": f"{total.digest:032x}",
        "step": layout.step,
        "arc_length": layout.arc_length,
        "arc_parameters": layout.arc_parameters,
        "noise_frequencies": layout.noise.frequencies.tolist(),
        "noise_density": layout.noise.density[:, column].tolist(),
    }
    return Part(total.packed, total.right, total.square_sum, total.count, (source,))


def _assemble_arcs(column: int, unknowns: Unknowns, found: Iterator[Arc]) -> _Sums | None:
    size, room = len(unknowns), np.empty(0)
    square, sums = np.zeros((size, size)), _Sums(np.empty(0), np.zeros(size))
    for arc in found:
        room = room if len(room) >= size * len(arc.time) else np.empty(size * len(arc.time))
        matrix = arc_design(arc, column, unknowns, room[: size * len(arc.time)].reshape(size, -1))
        values, rows = (
            arc.whiten(arc.residuals(None)[0][:, [column]], column)[:, 0],
            ceil(_WHITENED_AT_ONCE / len(arc.time)),
        )
        for first in range(0, size, rows):
            block = matrix[first : first + rows]
            block[:] = arc.whiten(block.T, column).T
        triangles.add_product(square, matrix)
        sums.right += matrix @ values
        sums.square_sum += float(values @ values)
        sums.count += arc.redundancy
        content = arc.time.tobytes() + arc.position.tobytes() + arc.values[:, column].tobytes()
        sums.digest ^= int.from_bytes(hashlib.blake2b(content, digest_size=16).digest())
    sums.packed = triangles.pack_in_place(square)
    return sums if sums.count else None
