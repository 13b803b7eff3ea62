"""Naming the mode of a large loop that would not die away."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...linalg.ragged import Floats
from ..scenarios.loop import LoopEquations

_ITERATIONS = 4
# A shift is kept this far from the pole, so that the matrix can be factored.
_OFFSET = 1e-9


def growth_rates(poles: np.ndarray, discrete: bool) -> Floats:
    """The least discount under which each pole is stable."""
    return np.log(np.maximum(abs(poles), 1e-300)) if discrete else poles.real


def nearest_mode(loop: LoopEquations, states: Floats) -> tuple[complex, Floats]:
    """The pole that dominates the columns of `states`, and how much each state takes part in it.

    The least stable Ritz pair is polished by Rayleigh quotient iteration.
    """
    F, n = loop.F, loop.nstates
    basis = la.orth(np.nan_to_num(states, posinf=0, neginf=0) + 1e-300, 1e-2)
    algebraic = splu((sp.eye_array(len(loop) - n) - F[n:, n:]).tocsc())
    moved = F[:n, :n] @ basis + F[:n, n:] @ algebraic.solve(F[n:, :n] @ basis)
    poles, vectors = np.linalg.eig(basis.T @ moved)
    worst = np.argmax(growth_rates(poles, loop.discrete))
    pole, right = complex(poles[worst]), basis @ vectors[:, worst].astype(complex)
    left, padding = right.conj(), np.zeros(len(loop) - n)
    for _ in range(_ITERATIONS):
        shift = pole + _OFFSET * (abs(pole) + _OFFSET)
        try:
            factors = splu((sp.diags_array(np.append(np.full(n, shift), padding + 1)) - F).tocsc())
        except RuntimeError:
            break
        solved = factors.solve(np.append(right, padding))[:n]
        left = factors.solve(np.append(left, padding), "T")[:n]
        pole = shift - np.vdot(solved, right) / np.vdot(solved, solved)
        right, left = solved / la.norm(solved), left / la.norm(left)
    return pole, abs(left * right)
