"""Finding the unstable mode that no input can move."""

import numpy as np
import scipy.linalg as la
import slycot

from ..ragged import Floats
from .lyapunov import margins

# In scaled units, a coupling this weak is none, and a pole this near the boundary is on it.
_NEGLIGIBLE = 1e-9


def uncontrollable_mode(A: Floats, B: Floats, discrete: bool) -> tuple[complex, Floats] | None:
    """The worst unstable pole of `A` that `B` does not reach, and each state's part in it."""
    n = len(A)
    change = A - discrete * np.eye(n)
    size = abs(change).max(initial=0) or 1.0
    lengths = np.linalg.norm(B, axis=0)
    basis, reached = np.eye(n), 0
    if lengths.any():
        inputs = B[:, lengths > 0] / lengths[lengths > 0]
        staircase = slycot.ab01nd(n, inputs.shape[1], change / size, inputs, "I", _NEGLIGIBLE)
        reached, basis = staircase[2], staircase[5]
    if reached == n:
        return None
    rest = basis[:, reached:]
    poles, vectors = la.eig(rest.T @ A.T @ rest)
    worst = margins(poles, discrete).argmin()
    if margins(poles, discrete)[worst] > _NEGLIGIBLE:
        return None
    return complex(poles[worst].round(12)) + 0, abs(rest @ vectors[:, worst])
