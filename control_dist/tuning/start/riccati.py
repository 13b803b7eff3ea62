"""Small Riccati equations, by doubling (Chu, Fan and Lin, Linear Algebra Appl. 396, 2005).

They only give a search its start, so they are quick and unchecked.
"""

import numpy as np

from ...linalg.ragged import Floats, symmetrized, transposed

_DOUBLINGS = 30
_VANISHED, _EXPLODED = 1e-8, 1e12


def riccati(A: Floats, G: Floats, Q: Floats, rate: float, discrete: bool) -> Floats:
    """`X` with ``X = Aᵀ X (I + G X)⁻¹ A + Q``, or ``Aᵀ X + X A − X G X + Q = 0``.

    Where there is none, it is the cost over the longest horizon that keeps the numbers moderate.
    """
    identity = np.eye(A.shape[1])
    if not discrete:
        shift = 1.137 * rate  # unlikely to be a pole
        resolvent = np.linalg.inv(A - shift * identity)
        inner = np.linalg.inv(A - shift * identity + G @ transposed(resolvent) @ Q)
        A = identity + 2 * shift * inner
        G = 2 * shift * inner @ G @ transposed(resolvent)
        Q = 2 * shift * transposed(inner) @ Q @ resolvent
    A, G, X = A.copy(), symmetrized(G), symmetrized(Q)
    first = abs(X).max((1, 2), initial=0)
    for _ in range(_DOUBLINGS):
        size = abs(A).max((1, 2), initial=0)
        going = (size > _VANISHED) & (size**2 < _EXPLODED)
        going &= abs(X).max((1, 2), initial=0) < _EXPLODED * first
        if not going.any():
            break
        a, g, x = A[going], G[going], X[going]
        closed, reach = np.split(solved(identity + g @ x, np.concatenate([a, g], 2)), 2, 2)
        A[going] = a @ closed
        G[going] = symmetrized(g + a @ reach @ transposed(a))
        X[going] = symmetrized(x + transposed(a) @ x @ closed)
    return X


def solved(matrices: Floats, sides: Floats) -> Floats:
    """``matrices⁻¹ sides``, by least squares if rounding has made one of them singular."""
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrices) @ sides
