"""How kernels are compiled, and the two loops that they are made of."""

from collections.abc import Callable
from typing import Any

import numba
from numba import uint64

from .ragged import Floats

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk if there is a place for it."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile into the kernels that call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


# Unsigned indices spare the test for negative ones, which would stop vectorisation.


@inlined
def dot(a: Floats, i: int, b: Floats, j: int, length: int) -> float:
    """``a[i:i + length] @ b[j:j + length]``."""
    total = 0.0
    for k in range(uint64(length)):
        total += a[uint64(i) + k] * b[uint64(j) + k]
    return total


@inlined
def accumulate(factor: float, a: Floats, i: int, b: Floats, j: int, length: int) -> None:
    """``b[j:j + length] += factor * a[i:i + length]``."""
    for k in range(uint64(length)):
        b[uint64(j) + k] += factor * a[uint64(i) + k]
