"""Checking a dual ray, with none of the iteration's kernels or running quantities.

A ray is a set of blocks ``Z ⪰ 0`` with ``⟨F_i, Z⟩ = 0`` for every unknown and ``⟨F₀, Z⟩ < 0``.
Then ``⟨F(y), Z⟩ < 0`` whatever y is, so ``F(y)`` is never positive definite.

A small ``⟨F_i, Z⟩`` shows only that a solution would be large, as those of a badly scaled problem
are. So each is judged against the terms that cancel in it. That is a relative backward error, and
no scaling of the unknowns, or of the blocks' rows and columns, changes it.
"""

import numpy as np

from ..linalg.ragged import Floats, cells, offsets
from .problem import Problem

# An interior point has no exact zeros. Rows below each of these shares of the largest diagonal
# entry are dropped in turn, which leaves Z positive semidefinite.
_NEGLIGIBLE = [0.0, *10.0 ** -np.arange(1, 20)]


def ray_error(problem: Problem, Z: Floats) -> float:
    """By about what share the data must change for a part of Z to be an exact ray."""
    diagonal = Z[problem.diagonal]
    if not (np.isfinite(Z).all() and (diagonal >= 0).all()):
        return np.inf
    block, row, column = cells(problem.sizes, problem.sizes)
    row += offsets(problem.sizes)[block]
    column += offsets(problem.sizes)[block]
    scale = np.sqrt(diagonal[row]) * np.sqrt(diagonal[column])
    if (np.abs(Z[scale == 0]) > 0).any():
        return np.inf
    indefinite = -problem.lowest_eigenvalues(Z / np.where(scale > 0, scale, 1)).min(initial=0)

    adjoint = problem.linear_map().T
    magnitudes, smaller, least = abs(adjoint), np.minimum(diagonal[row], diagonal[column]), np.inf
    for share in _NEGLIGIBLE:
        kept = smaller > share * diagonal.max()
        ray, size = Z * kept, scale * kept
        violation = -(problem.constant * ray).sum()
        if violation > 0:
            terms = magnitudes @ size
            residual = (np.abs(adjoint @ ray) / np.where(terms > 0, terms, 1)).max(initial=0)
            cancellation = (np.abs(problem.constant) * size).sum() / violation
            least = min(least, (residual + indefinite) * cancellation)
    return float(least)
