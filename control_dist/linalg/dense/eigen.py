"""Eigenvalues with their left and right vectors, from which residues and participation follow."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..ragged import Floats
from .balancing import balancing

# The entries of a model are taken to be right to this share of themselves.
_ENTRY_ERROR = 1e-12
# Rounding splits a repeated pole by at most this share of the matrix's size,
_SPLIT_OF_MATRIX = 1e-6
# or by this share of the pole itself.
_SPLIT_OF_POLE = 1e-2
# Poles that agree to this share of the matrix's size are one repeated pole.
_REPEATED = 1e-12


class Eigensystem(NamedTuple):
    """The real poles of a matrix and the upper one of each pair, with a row of vectors for each.

    ``A @ right[k] = poles[k] right[k]``, ``left[k] @ A = poles[k] left[k]``, and
    ``left[k] @ right[k] = 1``. A change `Δ` of `A` moves pole `k` by ``left[k] @ Δ @ right[k]``.
    `size` is the largest entry of the balanced matrix, which no choice of units changes much.
    """

    poles: np.ndarray
    right: np.ndarray
    left: np.ndarray
    size: float

    def chosen(self, which: np.ndarray) -> "Eigensystem":
        """Only these poles."""
        return Eigensystem(self.poles[which], self.right[which], self.left[which], self.size)

    def participation(self) -> Floats:
        """Each state's share in each mode: ``|left × right|``, scaled so that a row sums to 1."""
        shares = abs(self.left * self.right)
        # The two vectors of a defective pole may have no state in common.
        defective = ~(shares.sum(1) > 0)
        shares[defective] = abs(self.right[defective])
        return shares / shares.sum(1, keepdims=True)


def eigensystem(A: Floats) -> Eigensystem:
    """Decompose a real matrix. Raises `numpy.linalg.LinAlgError` if it is not finite."""
    if not np.isfinite(A).all():
        raise np.linalg.LinAlgError("the matrix is not finite")
    scale = balancing(A)
    balanced = A * scale / scale[:, None]
    size = float(abs(balanced).max(initial=0))
    poles, left, right = la.eig(balanced, left=True, overwrite_a=True, check_finite=False)
    upper = np.flatnonzero(poles.imag >= 0)
    upper = upper[np.argsort(poles[upper])]
    poles = poles[upper]
    right = right.T[upper].astype(complex)
    left = left.T[upper].astype(complex).conj()
    overlap = np.einsum("ki,ki->k", left, right)
    left /= np.where(abs(overlap) > 1e-100, overlap, 1)[:, None]
    # LAPACK's left and right vectors of a repeated pole span the right spaces but are not paired.
    for members in _repeated(poles, _REPEATED * size):
        left[members] = np.linalg.pinv(left[members] @ right[members].T) @ left[members]
    return Eigensystem(poles, right * scale, left / scale, size)


def _repeated(poles: np.ndarray, tolerance: float) -> list[np.ndarray]:
    """The positions of each repeated pole, among poles that are sorted by their real parts."""
    column = np.cumsum(np.diff(poles.real, prepend=-np.inf) > tolerance)
    order = np.lexsort((poles.imag, column))
    apart = (np.diff(column[order]) > 0) | (np.diff(poles.imag[order]) > tolerance)
    return [group for group in np.split(order, np.flatnonzero(apart) + 1) if len(group) > 1]


def snapped_poles(A: Floats, found: Eigensystem, points: tuple[float, ...]) -> np.ndarray:
    """The poles, with those that only rounding parts from the real axis or a point put there.

    Otherwise a drifting angle would be an unstable mode as often as not, and a double lag an
    oscillation.
    """
    poles = found.poles.copy()
    most = _SPLIT_OF_MATRIX * found.size
    distances = abs(poles[:, None] - np.array(points))
    nearly_real = (poles.imag > 0) & (poles.imag <= _SPLIT_OF_POLE * abs(poles))
    doubtful = np.flatnonzero(nearly_real | (distances.min(1) <= most))
    left = found.left[doubtful]
    right = found.right[doubtful]
    residuals = abs(right @ A.T - poles[doubtful, None] * right)
    error = np.zeros(len(poles))
    error[doubtful] = (abs(left) * (_ENTRY_ERROR * abs(right) @ abs(A).T + 10 * residuals)).sum(1)
    poles.imag[poles.imag <= error] = 0
    for point, distance in zip(points, distances.T, strict=True):
        poles[distance <= np.minimum(error, most)] = point
    return poles
