"""Finding the unstable mode that no input can move."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import slycot

from ..ragged import Floats
from .lyapunov import margins

# In scaled units, a pole this near the boundary is on it.
MARGINAL = 1e-9
# In turn: the share of the largest coupling below which the staircase form takes one for none.
_TOLERANCES = 1e-14, 1e-12, 1e-9
# A mode is uncontrollable if changing each entry of A and B by this share of itself makes it so.
_BACKWARD_ERROR = 1e-11


class Mode(NamedTuple):
    """A pole, each state's part in its mode, and whether it is only `weakly` controllable."""

    pole: complex
    shares: Floats
    weakly: bool


def uncontrollable_mode(A: Floats, B: Floats, discrete: bool) -> Mode | None:
    """The worst unstable mode that is uncontrollable from `B`, or else one that is nearly so."""
    suspect = None
    for tolerance in _TOLERANCES:
        rest = _uncontrollable_space(A - discrete * np.eye(len(A)), B, tolerance)
        poles, vectors = la.eig(rest.T @ A.T @ rest)
        margin = margins(poles, discrete)
        for k in np.argsort(margin)[: (margin <= MARGINAL).sum()]:
            vector = rest @ vectors[:, k]
            confirmed = _fails_hautus_test(A, B, poles[k], vector, discrete)
            mode = Mode(complex(poles[k].round(12)) + 0, abs(vector), not confirmed)
            if confirmed:
                return mode
            suspect = suspect or mode
    return suspect


def _uncontrollable_space(A: Floats, B: Floats, tolerance: float) -> Floats:
    """An orthonormal basis of the complement of the controllable subspace."""
    n, lengths = len(A), np.linalg.norm(B, axis=0)
    if not lengths.any():
        return np.eye(n)
    inputs = B[:, lengths > 0] / lengths[lengths > 0]
    staircase = slycot.ab01nd(n, inputs.shape[1], A / (abs(A).max() or 1), inputs, "I", tolerance)
    return staircase[5][:, staircase[2] :]


def _fails_hautus_test(
    A: Floats, B: Floats, pole: complex, vector: np.ndarray, discrete: bool
) -> bool:
    """Whether ``wᵀ [A − λ, B]`` vanishes beside its terms, a test that no units affect."""
    both = np.hstack([A, B])
    # The computed vector has rounding where the true one has zeros, and so has the pole.
    for noise in (0, 1e-13, 1e-10, 1e-7):
        w = vector * (abs(vector) > noise * abs(vector).max())
        product, terms = w @ both, abs(w) @ abs(both)
        for value in (pole, product[: len(w)] @ w.conj() / (w @ w.conj()), float(discrete)):
            residual = product - np.append(value * w, np.zeros(B.shape[1]))
            unstable = margins(np.array(value), discrete) <= _BACKWARD_ERROR * abs(value)
            if unstable and (abs(residual) <= _BACKWARD_ERROR * terms).all():
                return True
    return False
