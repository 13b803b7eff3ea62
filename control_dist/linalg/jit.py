"""How kernels are compiled, and kept on disk.

Numba's own ``cache=True`` does not serve. It keeps old code when a helper in another file changes,
crashes on a damaged file, and fails where no folder can be written. It has no public hooks.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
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


def _stamp_of_helpers(function: Callable[..., Any]) -> bytes:
    """A digest of what a kernel may compile into itself: helpers' files, and imported numbers."""
    digest = hashlib.sha256()
    package = function.__module__.partition(".")[0]
    scopes = [function.__globals__]
    seen = {function.__module__}
    for scope in scopes:
        for name, value in sorted(scope.items()):
            if isinstance(value, int | float):
                digest.update(f"{name}={value}".encode())
            home = (
                value.__name__
                if isinstance(value, ModuleType)
                else getattr(value, "__module__", "")
            )
            ours = str(home).partition(".")[0] == package or numba.extending.is_jitted(value)
            file = getattr(sys.modules.get(home), "__file__", None) if ours else None
            if file and home not in seen:
                seen.add(home)
                scopes.append(vars(sys.modules[home]))
                digest.update(Path(file).read_bytes())
    return digest.digest()


class _OptionalCache(FunctionCache):
    """A cache whose failure costs only a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _stamp_of_helpers(function)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, and keep the machine code on disk if there is a place for it."""
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    # Neither the package nor the user's cache folder may be writable, or the source not a file.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _OptionalCache(function)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function of NumPy arrays. `simd.pointers` has a kind that compiles sooner."""
    return compiled(function, no_cfunc_wrapper=True)


def inlined(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile into the kernels that call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS | options)(function)
