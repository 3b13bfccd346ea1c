"""The one numba policy: no GIL, no threads, IEEE division, and a cache that cannot go stale.

numba's own cache misses a change to a callee in another file, and two processes can give different
overloads the same file. This one names each file after a hash of everything the kernel reaches.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import types
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

F = TypeVar("F", bound=Callable[..., Any])

# Every decorator states its arithmetic. Else numba takes that of whichever caller is compiled first.
_FAST = {"contract", "reassoc", "nsz"}


def kernel(function: F) -> F:
    """Compile with strict IEEE arithmetic."""
    return _compile(function, fastmath=False)


def fast_kernel(function: F) -> F:
    """Compile with fused multiply-adds and reordered sums, so that loops vectorise. NaN stays NaN."""
    return _compile(function, fastmath=_FAST)


def inline(function: F) -> F:
    """A small helper of other kernels, inlined by LLVM, with strict arithmetic."""
    return _compile(function, forceinline=True, fastmath=False)


def fast_inline(function: F) -> F:
    """The same, with the arithmetic of `fast_kernel`."""
    return _compile(function, forceinline=True, fastmath=_FAST)


def _compile(function: F, **options: Any) -> F:
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if dispatcher is not function:
        with contextlib.suppress(RuntimeError):  # no writable folder anywhere: compile on every run
            dispatcher._cache = _SourceCache(function)
    return cast(F, dispatcher)


@functools.cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _reached(function: Any, found: dict[str, str]) -> dict[str, str]:
    """Digests of the source files and constants that `function` is compiled from."""
    label = f"{function.__module__}.{function.__qualname__}"
    if label in found:
        return found
    found[label] = _file_digest(function.__code__.co_filename)
    names = function.__code__.co_names
    scopes = [function.__globals__]
    for name in names:
        module = function.__globals__.get(name)
        if isinstance(module, types.ModuleType) and not module.__name__.startswith(("numpy", "math")):
            scopes.append(vars(module))
    for scope in scopes:
        for name in names:
            value = scope.get(name)
            if hasattr(value, "py_func"):
                _reached(value.py_func, found)  # type: ignore[union-attr]
            elif isinstance(value, np.ndarray):
                found[f"{label}:{name}"] = hashlib.sha256(value.tobytes()).hexdigest()
            elif isinstance(value, int | float | tuple | np.generic):
                found[f"{label}:{name}"] = repr(value)
    return found


class _Files:
    """One file per overload, written atomically; no shared index to race for."""

    def __init__(self, folder: str, name: str) -> None:
        self._folder, self._name = Path(folder), name

    def load(self, key: str) -> Any:
        try:
            return pickle.loads((self._folder / f"{self._name}-{key}.nbc").read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: str, data: Any) -> None:
        scratch = self._folder / f"{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):
            scratch.write_bytes(dumps(data))
            os.replace(scratch, self._folder / f"{self._name}-{key}.nbc")

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}-*.nbc"):
            path.unlink(missing_ok=True)


class _SourceCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base)  # type: ignore[assignment]

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        parts = (
            str(sig),
            codegen.magic_tuple(),
            (numba.__version__, np.__version__, numba.config.BOUNDSCHECK, _file_digest(__file__)),  # type: ignore[attr-defined]
            sorted(_reached(self._py_func, {}).items()),
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]
