"""Finding the unstable mode that no input can move."""

import numpy as np
import scipy.linalg as la
import slycot

from ..ragged import Floats
from .lyapunov import margins

# In scaled units, a pole this near the boundary is on it.
_NEGLIGIBLE = 1e-9


def uncontrollable_mode(
    A: Floats, B: Floats, discrete: bool, tolerance: float
) -> tuple[complex, Floats] | None:
    """The worst unstable pole that is uncontrollable from `B`, and each state's part in it.

    A coupling below `tolerance`, as a share of the largest, counts as none.
    """
    n = len(A)
    change = A - discrete * np.eye(n)
    size = abs(change).max(initial=0) or 1.0
    lengths = np.linalg.norm(B, axis=0)
    basis, rank = np.eye(n), 0
    if lengths.any():
        inputs = B[:, lengths > 0] / lengths[lengths > 0]
        staircase = slycot.ab01nd(n, inputs.shape[1], change / size, inputs, "I", tolerance)
        rank, basis = staircase[2], staircase[5]
    if rank == n:
        return None
    rest = basis[:, rank:]
    poles, vectors = la.eig(rest.T @ A.T @ rest)
    worst = margins(poles, discrete).argmin()
    if margins(poles, discrete)[worst] > _NEGLIGIBLE:
        return None
    return complex(poles[worst].round(12)) + 0, abs(rest @ vectors[:, worst])
