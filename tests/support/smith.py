"""The H2 norm by Smith's iteration, as a judge that shares no code with the product."""

import decimal

import numpy as np
import scipy.linalg as la


def dense_norm(A, B, C, D, dt):
    """The norm, or infinity. High gains defeat double precision, and get sixty digits."""
    if not dt and np.abs(D).max(initial=0) > 1e-9:
        return np.inf
    if not len(A):
        return la.norm(D)
    A, _, _, scale, _ = la.lapack.dgebal(A, scale=1, permute=0)
    B, C = B / scale[:, None], C * scale
    with np.errstate(all="ignore"):
        square, dual = _square(A, B, C, dt), _square(A.T, C.T, B.T, dt)
    if not abs(square - dual) <= 1e-9 * min(square, dual) + 1e-24:
        square = _precise_square(A, B, C, dt) if len(A) <= 80 else max(square, dual)
    return np.sqrt(square + (D**2).sum())


def _shift(A):
    """The Cayley transform about any positive shift keeps the Gramian. This one is quickest."""
    rates = np.abs(la.eigvals(A))
    return np.sqrt(rates.min() * rates.max()) or 1.0


def _square(A, B, C, dt):
    """A sum of squares, from a factor of the Gramian."""
    poles = la.eigvals(A)
    if (np.abs(poles).max() >= 1) if dt else (poles.real.max() >= 0):
        return float("inf")
    if not dt:
        shift = _shift(A) * np.eye(len(A))
        B = np.sqrt(2 * shift[0, 0]) * np.linalg.solve(shift - A, B)
        A = np.linalg.solve(shift - A, shift + A)
    for _ in range(60):
        B, A = np.linalg.qr(np.hstack([B, A @ B]).T, "r").T, A @ A
        if np.abs(A).max() < 1e-30:
            break
    return float(((C @ B) ** 2).sum())


def _precise_square(A, B, C, dt):
    exact = np.frompyfunc(decimal.Decimal, 1, 1)
    with decimal.localcontext(prec=60):
        shift = decimal.Decimal(1.01 * _shift(A))
        A, B, C, identity = map(exact, (A, B, C, np.eye(len(A))))
        if not dt:
            resolvent = _inverse(shift * identity - A, identity)
            A, B = 2 * shift * resolvent - identity, (2 * shift).sqrt() * resolvent @ B
        gramian = B @ B.T
        for _ in range(70):
            size = np.abs(A).max()
            if size < 1e-20:
                return max(float((C @ gramian * C).sum()), 0.0)
            if size > 1e40:
                break
            gramian, A = gramian + A @ gramian @ A.T, A @ A
    return np.inf


def _inverse(matrix, identity):
    work, n = np.hstack([matrix, identity]), len(matrix)
    for k in range(n):
        pivot = k + np.abs(work[k:, k]).argmax()
        work[[k, pivot]] = work[[pivot, k]]
        row = work[k] / work[k, k]
        work -= np.outer(work[:, k], row)
        work[k] = row
    return work[:, n:]
