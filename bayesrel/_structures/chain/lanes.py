"""One number in each of several draws, side by side: what the chain's kernels compute with.

Here lanes are a numpy array of any length, so a kernel that Python runs takes thousands of draws in each
step. Compiled, they are `LANES` doubles in a vector register, and `vectors` has these same operations.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bayesrel._structures.chain.plan import LANES
from bayesrel._support.arrays import Floats
from bayesrel._support.jit import before_compiling, compiled, jitable

View = Any
"""A matrix with a column for each draw, in any layout. Compiled code takes it as `view` describes it."""

# No kernel allocates, so none counts references.
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
_SOURCES = [
    Path(__file__).with_name(f"{name}.py") for name in ("lanes", "vectors", "plan", "factors", "kernels")
]
_VERSION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES if path.is_file()))
_PLAIN_STEPS = 100_000  # Multiply-adds of short lanes, which take a few microseconds each.

routine = jitable(**_OPTIONS)
"""Decorates a function that only kernels call."""


def kernel(function: Callable[..., None]) -> Any:
    """Decorate a function that Python calls, in the form that it chooses.

    numba's cache notices changes only to the function's own file, so the name carries the others' checksum.
    """
    function.__qualname__ += f"_{_VERSION:08x}"
    return compiled(_PLAIN_STEPS, **_OPTIONS)(function)


def view(matrix: Floats) -> tuple[int, int, int]:
    """Give the address and the strides of a matrix of doubles. One compilation then serves every layout."""
    return matrix.ctypes.data, matrix.strides[0], matrix.strides[1]


def aligned(count: int, lanes: int = LANES) -> Floats:
    """Allocate `count` rows of zeros, none of which straddles more cache lines than it must."""
    raw = np.zeros(count * lanes + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + count * lanes].reshape(count, lanes)


class _Rows:
    """Gives copies, since lanes are values: a later store must not change those that were read."""

    def __init__(self, array: Floats) -> None:
        self._array = array

    def __getitem__(self, row: int) -> Any:
        return self._array[row].copy()

    def __setitem__(self, row: int, value: Any) -> None:
        self._array[row] = value


def rows(array: Floats) -> Any:
    """Index a contiguous array of doubles by whole rows of lanes."""
    return _Rows(array)


def every(value: float) -> Any:
    """Put one number in every lane."""
    return np.float64(value)


def total(value: Any) -> float:
    """Add up the lanes."""
    return value.sum()


def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """Give ``a * b + c``. Compiled, it may round only once, so it is for the dense core, which always is."""
    return a * b + c


def where_less(a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Give ``then if a < b else otherwise``, lane by lane."""
    return np.where(a < b, then, otherwise)


def read(matrix: View, row: int, first: int, width: int) -> Any:
    """Read `width` draws of a row. Compiled, any spare lanes repeat the first."""
    return matrix[row, first : first + width].copy()


def write(matrix: View, row: int, first: int, width: int, value: Any) -> None:
    """Set `width` draws of a row."""
    matrix[row, first : first + width] = value[:width]


@before_compiling
def _teach_numba() -> None:
    from bayesrel._structures.chain import vectors

    for operation in (rows, every, total, multiply_add, where_less, read, write):
        vectors.implement(operation)
