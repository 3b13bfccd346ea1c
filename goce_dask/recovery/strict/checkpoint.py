"""The state of a long solve, kept in a file so that a stopped run continues from its last iteration."""

import io
import time
import zipfile
from contextlib import suppress
from dataclasses import replace

import numpy as np

from goce_dask import locations
from goce_dask.errors import GoceDaskError
from goce_dask.recovery.noise import Noise
from goce_dask.recovery.solution import Problem

PATIENCE = 5.0
"""Seconds. A solve that has run for less is not worth a file."""
_MAX_BYTES = 1 << 30


class Checkpoint:
    """`key` identifies the input and the settings. With no `place`, nothing is kept."""

    def __init__(self, place: locations.Location | None = None, key: str = "") -> None:
        self._place, self._key, self._began = place, key, time.monotonic()

    def save(self, problem: Problem, vector: np.ndarray, weightings: int, history: list[float]) -> None:
        if self._place is None or time.monotonic() - self._began < PATIENCE:
            return
        arrays = {"key": self._key, "vector": vector, "weightings": weightings, "history": history}
        for i, item in enumerate(problem.observations):
            arrays |= {
                f"{i} {name}": value for name, value in vars(item.layout.noise).items() if value is not None
            }
        np.savez(file := io.BytesIO(), **arrays)  # type: ignore[arg-type]
        locations.write_bytes(self._place, file.getvalue(), overwrite=True)

    def load(self, problem: Problem) -> tuple[Problem, np.ndarray, int, list[float]] | None:
        """What `save` was given, if that was for the same key."""
        if self._place is None:
            return None
        try:
            with np.load(io.BytesIO(locations.read_bytes(self._place, _MAX_BYTES))) as file:
                arrays = dict(file)
        except (
            GoceDaskError,
            ValueError,
            EOFError,
            zipfile.BadZipFile,
        ):  # none, or a damaged one: start anew
            return None
        if str(arrays.get("key")) != self._key:
            return None
        noises = [
            Noise(**{name.split()[1]: value for name, value in arrays.items() if name.startswith(f"{i} ")})
            for i in range(len(problem.observations))
        ]
        weighted = tuple(
            item.with_noise(noise) for item, noise in zip(problem.observations, noises, strict=True)
        )
        return (
            replace(problem, observations=weighted),
            arrays["vector"],
            int(arrays["weightings"]),
            arrays["history"].tolist(),
        )

    def clear(self) -> None:
        if self._place is not None:
            fs, path = locations.resolve(self._place, None)
            with suppress(FileNotFoundError):
                fs.rm_file(path)
