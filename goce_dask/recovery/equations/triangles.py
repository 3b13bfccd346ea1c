"""Symmetric matrices, kept as their lower triangle: in a square array, or packed row by row."""

import ctypes
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address


@cache
def _dsyrk() -> Any:
    """SciPy's own wrapper holds the GIL, and NumPy's product cannot add in place."""
    address = get_cython_function_address("scipy.linalg.cython_blas", "dsyrk")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 10)(address)


def add_product(square: np.ndarray, factor: np.ndarray) -> None:
    """Add factor factorᵀ to the lower triangle of `square`, in place and without the GIL."""
    if square.shape != (len(factor),) * 2 or not all(
        a.flags.carray and a.dtype == float for a in (square, factor)
    ):
        raise ValueError("dsyrk needs C-ordered float64 arrays with the same number of rows")
    size, depth = (ctypes.byref(ctypes.c_int(length)) for length in factor.shape)
    one = ctypes.byref(ctypes.c_double(1))
    _dsyrk()(b"U", b"T", size, depth, one, factor.ctypes.data, depth, one, square.ctypes.data, size)


def packed_size(size: int) -> int:
    return size * (size + 1) // 2


def rows_of(packed: np.ndarray, size: int) -> Iterator[tuple[int, np.ndarray]]:
    """Each row's number, and a view of it up to the diagonal."""
    return ((i, packed[packed_size(i) : packed_size(i + 1)]) for i in range(size))


def pack_in_place(square: np.ndarray) -> np.ndarray:
    """Shrink an array that owns its memory, and of which no view is left. Fresh memory is slow to touch."""
    flat = square.reshape(-1)
    for i, row in rows_of(flat, len(square)):
        row[:] = square[i, : i + 1]
    square.resize(packed_size(len(square)), refcheck=False)
    return square


def mirror(square: np.ndarray) -> np.ndarray:
    """Copy the lower triangle to the upper one, in place."""
    for first in range(0, len(square), 256):
        rows = slice(first, first + 256)
        square[:first, rows] = square[rows, :first].T
        square[rows, rows] = np.tril(square[rows, rows]) + np.tril(square[rows, rows], -1).T
    return square


def times(packed: np.ndarray, vector: np.ndarray) -> np.ndarray:
    product = np.zeros_like(vector)
    for i, row in rows_of(packed, len(vector)):
        product[i] += row @ vector[: i + 1]
        product[:i] += row[:i] * vector[i]
    return product


def product_diagonal(square: np.ndarray, packed: np.ndarray) -> np.ndarray:
    """The diagonal of the product of two symmetric matrices."""
    diagonal = np.zeros(len(square))
    for i, row in rows_of(packed, len(square)):
        terms = row * square[i, : i + 1]
        diagonal[i] += terms.sum()
        diagonal[:i] += terms[:i]
    return diagonal
