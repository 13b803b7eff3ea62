"""Units for the states, in powers of two, so that a change to them rounds nothing."""

import numpy as np
import scipy.linalg as la

from ..ragged import Floats


def power_of_two(sizes: Floats | float) -> Floats:
    """The nearest power of two to each positive number."""
    return np.exp2(np.round(np.log2(sizes)))


def balancing(matrix: Floats) -> Floats:
    """The `t` that evens out the rows and columns of ``matrix * t / t[:, None]``.

    It serves the eigenvalues. It spreads without limit along a coupling that is nearly one-way,
    which ruins whatever is transformed back, unless `matrix` includes the inputs and outputs.
    """
    # No scaling changes the diagonal, and a large one would end LAPACK's search early.
    return _osborne(matrix, np.zeros(len(matrix)))


def limited_balancing(A: Floats, discrete: bool) -> Floats:
    """As `balancing`, but it leaves alone the couplings that are below their states' own rates."""
    full = balancing(A)
    sizes = abs(A * full / full[:, None])
    rates = np.minimum(sizes.max(0, initial=0), sizes.max(1, initial=0))
    return _osborne(A, np.maximum(rates, discrete))


def _osborne(matrix: Floats, diagonal: Floats) -> Floats:
    if not matrix.size:
        return np.ones(0)
    matrix = matrix.copy()
    np.fill_diagonal(matrix, diagonal)
    return la.lapack.dgebal(matrix, scale=1, permute=0)[3]
