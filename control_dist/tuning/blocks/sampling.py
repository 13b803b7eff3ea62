"""Stacks of ``[A B; C D]`` with so many `outputs`, from continuous to discrete time."""

import numpy as np
import scipy.linalg as la

from ...linalg.ragged import Floats


def tustin(matrices: Floats, outputs: int, period: float | Floats) -> Floats:
    """With ``s = 2 (z − 1) / (period (z + 1))``. An integrator still sums its input."""
    n = matrices.shape[1] - outputs
    if not n:
        return matrices
    period = np.reshape(period, (-1, 1, 1))
    (A, B), (C, D) = (np.split(half, [n], 2) for half in np.split(matrices, [n], 1))
    W = np.linalg.inv(np.eye(n) - period / 2 * A)
    top = np.concatenate([2 * W - np.eye(n), period * W @ B], 2)
    return np.concatenate([top, np.concatenate([C @ W, D + period / 2 * C @ W @ B], 2)], 1)


def zero_order_hold(matrices: Floats, outputs: int, period: float) -> Floats:
    """With the inputs held over each period. `C` and `D` stay as they are."""
    n = matrices.shape[1] - outputs
    sampled = matrices.copy()
    sampled[:, :n] *= period
    if matrices[:, :n, :n].any():
        square = np.zeros((len(matrices), 2 * n, 2 * n))
        square[:, :n, :n] = sampled[:, :n, :n]
        square[:, :n, n:] = np.eye(n)
        sampled[:, :n] = la.expm(square)[:, :n, n:] @ sampled[:, :n]
    sampled[:, :n, :n] += np.eye(n)
    return sampled
