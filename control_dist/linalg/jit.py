"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, and keep the machine code on disk if there is a place for it."""
    try:
        return numba.njit(cache=True, **_OPTIONS | options)(function)
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        return numba.njit(**_OPTIONS | options)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function of NumPy arrays. `simd.pointers` has a kind that compiles sooner."""
    return compiled(function, no_cfunc_wrapper=True)


def inlined(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile into the kernels that call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS | options)(function)
