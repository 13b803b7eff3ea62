"""Matrices of many digits, on which code written for NumPy runs unchanged. Arb does the work."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from flint import arb_mat, ctx

from ..ragged import Floats

# A matrix with a unit diagonal is singular if it has an eigenvalue below this.
_SINGULAR = 1e-13
# Arb has one precision for the whole process.
_LOCK = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Let Arb work with so many bits meanwhile."""
    with _LOCK:
        previous, ctx.prec = ctx.prec, bits
        try:
            yield
        finally:
            ctx.prec = previous


def balls(matrix: Floats) -> Any:
    """The same matrix for Arb, where each entry is an interval that contains the true result."""
    return arb_mat(*matrix.shape, matrix.ravel().tolist())


class Precise:
    """A real matrix, with the `precision` that is in force at each operation.

    It has arithmetic, slices, stacking and `numpy.linalg.solve`, also together with arrays.
    Nothing else of NumPy's applies, so nothing rounds it by accident.
    """

    __array_ufunc__ = None

    def __init__(self, matrix: Any) -> None:
        self._arb = _arb(matrix).mid() if isinstance(matrix, np.ndarray) else matrix.mid()
        self.shape: tuple[int, int] = self._arb.nrows(), self._arb.ncols()
        self.size = self.shape[0] * self.shape[1]

    @property
    def T(self) -> "Precise":
        return Precise(self._arb.transpose())

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> "Precise":
        return Precise(_entries(self)[key])

    def __neg__(self) -> "Precise":
        return Precise(-self._arb)

    def __add__(self, other: Any) -> "Precise":
        return Precise(self._arb + _arb(other))

    def __sub__(self, other: Any) -> "Precise":
        return Precise(self._arb - _arb(other))

    def __rsub__(self, other: Any) -> "Precise":
        return Precise(_arb(other) - self._arb)

    def __mul__(self, number: float) -> "Precise":
        return Precise(self._arb * float(number))

    def __truediv__(self, number: float) -> "Precise":
        return Precise(self._arb / float(number))

    def __matmul__(self, other: Any) -> "Precise":
        return Precise(self._arb * _arb(other))

    def __rmatmul__(self, other: Any) -> "Precise":
        return Precise(_arb(other) * self._arb)

    __radd__, __rmul__ = __add__, __mul__

    def __array_function__(self, function: Callable[..., Any], _: Any, args: Any, __: Any) -> Any:
        if function in (np.hstack, np.vstack):
            return Precise(function([_entries(part) for part in args[0]]))
        if function is not np.linalg.solve:
            return NotImplemented
        matrix, right = map(_arb, args)
        try:
            return Precise(matrix.solve(right, algorithm="approx"))
        except ZeroDivisionError:
            raise np.linalg.LinAlgError("singular matrix") from None


def rounded(matrix: Any) -> Floats:
    """`matrix` in double precision."""
    return _entries(matrix).astype(float) if isinstance(matrix, Precise) else matrix


def is_definite(matrix: Any) -> bool:
    """Whether a symmetric matrix is positive definite, and not by rounding alone."""
    if isinstance(matrix, Precise):
        rest, least = _entries(matrix), 2.0 ** (-ctx.prec // 2)
        for diagonal in np.diag(rest):
            if not rest[0, 0].mid() > least * abs(diagonal).mid():
                return False
            rest = rest[1:, 1:] - np.outer(rest[1:, 0], rest[0, 1:] / rest[0, 0])
        return True
    if not (np.isfinite(matrix).all() and (np.diag(matrix) > 0).all()):
        return False
    size = np.sqrt(np.diag(matrix))
    return bool((np.linalg.eigvalsh(matrix / size / size[:, None]) > _SINGULAR).all())


def _arb(matrix: Any) -> Any:
    return matrix._arb if isinstance(matrix, Precise) else balls(matrix)


def _entries(matrix: Any) -> np.ndarray:
    if not isinstance(matrix, Precise):
        return matrix.astype(object)
    return np.fromiter(matrix._arb.entries(), object, matrix.size).reshape(matrix.shape)
