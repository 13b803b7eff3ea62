"""The poles of a dense matrix, and whether they show it to be unstable."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..ragged import Floats
from .balancing import balancing
from .lyapunov import UnstableError, flushed, margins, midway_resolvent

_EPSILON = float(np.finfo(float).eps)
# A pole is on the boundary if this many roundings of the matrix's entries would move it there.
MARGINAL_ROUNDINGS = 100
# A first-order estimate of a pole's error is trusted up to this share of the rates it involves.
_FIRST_ORDER = 1e-7
_SQUARINGS = 16


def poles_of(A: Floats) -> np.ndarray:
    """The eigenvalues of `A`."""
    return np.concatenate([np.linalg.eigvals(block) for block in _blocks(A)] or [np.zeros(0)])


def shown_unstable(A: Floats, discrete: bool) -> bool:
    """Whether some pole is beyond the boundary by more than its error, or on it but for rounding.

    With left and right eigenvectors `y` and `x`, a change `E` moves a pole by ``yᴴ E x / yᴴ x``.
    False does not show stability: the poles may be too ill-conditioned to tell.
    """
    for block in _blocks(A):
        poles, left, right = la.eig(block, left=True, check_finite=False)
        with np.errstate(all="ignore"):
            residual, overlap = block @ right - right * poles, (left.conj() * right).sum(0)
            margin = margins(poles + (left.conj() * residual).sum(0) / overlap, discrete)
            error = (abs(left) * abs(residual)).sum(0) / abs(overlap)
            terms = (abs(left) * (abs(block) @ abs(right))).sum(0)
            rounding = _EPSILON * terms / abs(overlap)
            rate = 1 if discrete else terms / abs(left * right).sum(0)
        reach = MARGINAL_ROUNDINGS * rounding
        marginal = (margin <= reach) & (error <= 10 * reach) & (rounding <= _FIRST_ORDER * rate)
        if (marginal | (margin < -reach - MARGINAL_ROUNDINGS * error)).any():
            return True
        if margins(poles, discrete).min() < 0 and _trace_grows(block, discrete):
            return True
    return False


def _trace_grows(A: Floats, discrete: bool) -> bool:
    """Whether some ``|trace Aᵏ|`` surely exceeds the number of states, as no stable one does.

    A cluster of poles has an accurate sum, however ill-conditioned each of them is.
    """
    n, error = len(A), np.zeros(A.shape)
    rounding = n * _EPSILON
    with np.errstate(all="ignore"):
        if not discrete:
            try:
                # The midway rate itself would lie inside a lone cluster of unstable poles.
                shift = 4 * midway_resolvent(A)[0]
                resolvent = np.linalg.inv(shifted := shift * np.eye(n) - A)
            except (UnstableError, np.linalg.LinAlgError):
                return False
            size = abs(resolvent)
            residual = abs(np.eye(n) - shifted @ resolvent) + rounding * abs(shifted) @ size
            A, error = 2 * shift * resolvent - np.eye(n), 4 * shift * size @ residual
        for _ in range(_SQUARINGS):
            if not np.trace(error) < math.inf:
                break
            if abs(np.trace(A)) - np.trace(error + rounding * abs(A)) > n:
                return True
            A, error, size = flushed(A), flushed(error), flushed(abs(A))
            A, error = A @ A, (size + error) @ error + (error + rounding * size) @ size
    return False


def _blocks(A: Floats) -> Iterator[Floats]:
    """The balanced diagonal blocks of the block triangular form, which have the poles of `A`."""
    count, component = connected_components(sp.csr_array(A != 0), connection="strong")
    for k in range(count):
        block = A[np.ix_(component == k, component == k)]
        scale = balancing(block)
        yield block * scale / scale[:, None]
