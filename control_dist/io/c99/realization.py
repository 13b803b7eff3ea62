"""Coordinates of a node's states in which its controller survives rounding to a float.

The C holds ``A − I``, and adds the change to the state, so a pole near 1 keeps seven digits of its
distance from 1. That is not enough where slow poles hide in a polynomial's coefficients. Such a
node gets its integrators as states of their own, and the triangular Schur form of the rest.
"""

import numpy as np
import scipy.linalg as la

from ...controllers.windup.local import LocalControllers
from ...linalg.dense.balancing import power_of_two
from ...linalg.ragged import Floats

_EPS = float(np.finfo(np.float32).eps)
# The states of K are kept if rounding changes its response by less than this share.
_HARMLESS = 1e-4
# A node is refused if that share is above this in all coordinates.
MOST_ERROR = 1e-2
# In radians a sample. A drift shows at the lowest of them.
_FREQUENCIES = np.geomspace(1e-9, 3, 20)


def realized(shape: LocalControllers, dtype: str) -> tuple[Floats, Floats, Floats, Floats]:
    """Each node's ``[A − I, B; C, D]`` for the states ``forward @ x``, `forward` and its inverse.

    The last result bounds the share by which rounding to `dtype` changes the node's response.
    """
    n = shape.nstates
    stack = shape.stack.copy()
    stack[:, :n, :n] -= np.eye(n)
    forward, backward = np.tile(np.eye(n), (2, len(stack), 1, 1))
    if dtype == "double" or not n:
        return stack, forward, backward, np.zeros(len(stack))
    error = _rounding_error(stack, n)
    for k in np.flatnonzero(error > _HARMLESS).tolist():
        matrix, there, back = _triangular(shape, k)
        better = _rounding_error(matrix[None], n)[0]
        if better < error[k]:
            stack[k] = matrix
            forward[k] = there
            backward[k] = back
            error[k] = better
    return stack, forward, backward, error


def _triangular(shape: LocalControllers, k: int) -> tuple[Floats, Floats, Floats]:
    n = shape.nstates
    held, forward, backward, motion = (array[k].copy() for array in shape.modes)
    rest = np.flatnonzero(~held)
    if len(rest):
        motion[np.ix_(rest, rest)], Q = la.schur(motion[np.ix_(rest, rest)])
        forward[rest] = Q.T @ forward[rest]
        backward[:, rest] = backward[:, rest] @ Q
    # States of the size of the outputs that they move stay far from the ends of a float's range.
    seen = abs(shape.stack[k, n:, :n] @ backward).max(0, initial=0)
    units = power_of_two(np.where(seen > 1e-12 * seen.max(), seen, seen.max() or 1))
    forward *= units[:, None]
    backward /= units
    matrix = shape.stack[k].copy()
    matrix[:n] = forward @ matrix[:n]
    matrix[:, :n] = matrix[:, :n] @ backward
    matrix[:n, :n] = motion * units[:, None] / units
    return matrix, forward, backward


def _rounding_error(stack: Floats, n: int) -> Floats:
    """The first-order change of the response when every entry changes by a rounding, at worst.

    It is relative to the response at the same or a higher frequency, or to that at a lower one
    continued as a first-order lag, so that a notch or a steep roll-off does not count against it.
    """
    M, B = np.split(stack[:, :n], [n], axis=2)
    C, D = np.split(stack[:, n:], [n], axis=2)
    if not D.size:
        return np.zeros(len(stack))
    resonances = np.sort(np.angle(1 + np.linalg.eigvals(M)), axis=1)[:, n // 2 :]
    grid = np.hstack([np.tile(_FREQUENCIES, (len(M), 1)), abs(resonances).clip(_FREQUENCIES[0])])
    grid = np.sort(grid, axis=1).T[..., None, None]
    gains = []
    errors = []
    for frequency in grid:
        # Just outside the unit circle an undamped pole has a finite response.
        R = np.linalg.inv(np.expm1((1e-3 + 1j) * frequency) * np.eye(n) - M)
        states = abs(R @ B)
        gains.append(abs(C @ R @ B + D))
        errors.append(abs(C @ R) @ (abs(M) @ states + abs(B)) + abs(C) @ states + abs(D))
    above = np.maximum.accumulate(np.array(gains)[::-1])[::-1]
    sizes = np.maximum(above, np.maximum.accumulate(np.array(gains) * grid) / grid)
    # Each input counts by its largest effect, so that its unit does not matter.
    units = sizes.max(2, keepdims=True)
    units = np.where(units > 0, units, np.inf)
    whole = (sizes / units).sum(3)
    shares = (np.array(errors) / units).sum(3) / np.where(whole > 0, whole, np.inf)
    return _EPS * shares.max((0, 2))
