"""How kernels are compiled, and kept on disk."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


class _CheckedFiles(IndexDataCacheFile):
    """Numba's files, where one that is damaged counts as missing, and is written afresh."""

    def _checksum(self, key: Any, code: bytes) -> bytes:
        # A full disk can take a new index and refuse the code, leaving older code in its place.
        return hashlib.sha256(
            repr((self._version, self._source_stamp, key)).encode() + code
        ).digest()

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):  # unpickling garbage can raise anything
            return dict(super()._load_index())
        return {}

    def save(self, key: Any, data: Any) -> None:
        code = self._dump(data)
        super().save(key, (self._checksum(key, code), code))

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            checksum, code = super().load(key)
            if checksum == self._checksum(key, code):
                return pickle.loads(code)
        return None


class _OptionalCache(FunctionCache):
    """A cache whose failure costs only a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, and keep the machine code on disk if there is a place for it."""
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    with suppress(RuntimeError):  # neither the package nor the user's cache folder can be written
        dispatcher._cache = _OptionalCache(function)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function of NumPy arrays. `simd.pointers` has a kind that compiles sooner."""
    return compiled(function, no_cfunc_wrapper=True)


def inlined(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile into the kernels that call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS | options)(function)
