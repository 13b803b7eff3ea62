"""Norms and optima with 170 decimal digits, as judges that share no code with the product."""

import decimal
import functools
import math
from decimal import Decimal

import numpy as np

_decimals = np.frompyfunc(Decimal, 1, 1)


def _with_many_digits(function):
    @functools.wraps(function)
    def wrapped(*arguments):
        with decimal.localcontext(prec=170, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN):
            return function(*arguments)

    return wrapped


def _identity(n):
    return _decimals(np.eye(n))


def _solve(matrix, right):
    work, n = np.hstack([matrix, right]), len(matrix)
    for k in range(n):
        pivot = k + np.abs(work[k:, k]).argmax()
        work[[k, pivot]] = work[[pivot, k]]
        row = work[k] / work[k, k]
        work -= np.outer(work[:, k], row)
        work[k] = row
    return work[:, n:]


def _matrices(P, K=None):
    """`P`, or its loop under a controller that `u` does not feed through to, without rounding."""
    A, B, C, D = (_decimals(np.asarray(part, float)) for part in (P.A, P.B, P.C, P.D))
    if K is None:
        return A, B, C, D
    a, b, c, d = _matrices(K)
    nz, nd = len(D) - K.ninputs, D.shape[1] - K.noutputs
    assert not D[nz:, nd:].any()
    B_u, C_y, D_zu, D_yd = B[:, nd:], C[nz:], D[:nz, nd:], D[nz:, :nd]
    return (
        np.block([[A + B_u @ d @ C_y, B_u @ c], [b @ C_y, a]]),
        np.vstack([B[:, :nd] + B_u @ d @ D_yd, b @ D_yd]),
        np.hstack([C[:nz] + D_zu @ d @ C_y, D_zu @ c]),
        D[:nz, :nd] + D_zu @ d @ D_yd,
    )


def _bilinear(A, B, C, D):
    """The discrete system with the same Gramians, Riccati solutions and H-infinity norm."""
    shift, identity = Decimal("1.2345"), _identity(len(A))
    resolvent, root = _solve(shift * identity - A, identity), (2 * shift).sqrt()
    A = 2 * shift * resolvent - identity
    return A, root * resolvent @ B, root * C @ resolvent, D + C @ resolvent @ B


def _impulse_sum(A, Q):
    """``Σ Aᵏ Q Aᵏᵀ``, with twice as many terms at each step. None if it diverges."""
    for _ in range(90):
        size = np.abs(A).max(initial=0)
        if size < 1e-40:
            return Q
        if size > 1e200:
            break
        Q, A = Q + A @ Q @ A.T, A @ A
    return None


def _riccati(A, B, C, D, penalty):
    """The limit of the finite-horizon costs for ``|z|² − Σ penalty_k u_k²``, or None.

    The horizon doubles at each step (Anderson, 1978).
    """
    identity = _identity(len(A))
    R = D.T @ D - np.diag(penalty)
    F = _solve(R, D.T @ C)
    A, G, H = A - B @ F, B @ _solve(R, B.T), C.T @ C - C.T @ D @ F
    H = H + Decimal("1e-90") * identity  # so that every unstable mode costs something
    for _ in range(70):
        if np.abs(A).max() < 1e-30:
            return H
        # A cost that diverges would soon round the identity away, and then seem to converge.
        if np.abs(A).max() > 1e200 or np.abs(G).max() * np.abs(H).max() > 1e150:
            break
        forward, spread = np.hsplit(_solve(identity + G @ H, np.hstack([A, G])), 2)
        A, G, H = A @ forward, G + A @ spread @ A.T, H + A.T @ H @ forward
    return None


def _definite(matrix):
    while len(matrix):
        if not matrix[0, 0] > 0:
            return False
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return True


@_with_many_digits
def true_h2norm(P, K=None):
    """The H2 norm of `P`, or of its loop under `K`."""
    A, B, C, D = _matrices(P, K)
    if not P.dt:
        if D.any():
            return math.inf
        A, B = _bilinear(A, B, C, D)[:2]
    if (gramian := _impulse_sum(A, B @ B.T)) is None:
        return math.inf
    return float(abs((C @ gramian * C).sum() + (D * D).sum()).sqrt())


def _split(P, nmeas, ncon, sampled):
    A, B, C, D = _bilinear(*_matrices(P)) if sampled else _matrices(P)
    nz, nd = len(D) - nmeas, D.shape[1] - ncon
    return A, B[:, :nd], B[:, nd:], C[:nz], C[nz:], D[:nz, :nd], D[:nz, nd:], D[nz:, :nd]


@_with_many_digits
def h2_optimum(P, nmeas, ncon):
    """The least H2 norm of a plant of `hard_plant`: that of full information and of estimation."""
    A, B_d, B_u, C_z, C_y, _, D_zu, D_yd = _split(P, nmeas, ncon, not P.dt)
    X = _riccati(A, B_u, C_z, D_zu, [0] * ncon)
    Y = _riccati(A.T, C_y.T, B_d.T, D_yd.T, [0] * nmeas)
    if X is None or Y is None:
        return math.inf
    A, B_d, B_u, C_z, C_y, _, D_zu, D_yd = _split(P, nmeas, ncon, False)
    R, cross, informed = D_zu.T @ D_zu, B_u.T @ X, (X @ B_d * B_d).sum()
    if P.dt:
        # The estimate is of the state and the disturbance together, after y has been read.
        R, cross = R + cross @ B_u, cross @ np.hstack([A, B_d])
        informed -= (_solve(R, B_u.T @ X @ B_d) * (B_u.T @ X @ B_d)).sum()
        none = _decimals(np.zeros(B_d.shape))
        Y, read = np.block([[Y, none], [none.T, _identity(B_d.shape[1])]]), np.hstack([C_y, D_yd])
        Y = Y - Y @ read.T @ _solve(read @ Y @ read.T, read @ Y)
    return float(abs(informed + (_solve(R, cross) * (cross @ Y)).sum()).sqrt())


@_with_many_digits
def hinf_below(gamma, P, K=None):
    """Whether `P`, or its loop under `K`, is stable with a norm below `gamma`.

    This is the bounded real lemma.
    """
    A, B, C, D = _matrices(P, K) if P.dt else _bilinear(*_matrices(P, K))
    if _impulse_sum(A, 0 * A) is None:
        return False
    square, identity = Decimal(gamma) ** 2, _identity(B.shape[1])
    X = _riccati(A, B, C, D, [square] * B.shape[1])
    return X is not None and _definite(square * identity - D.T @ D - B.T @ X @ B)


@_with_many_digits
def hinf_achievable(gamma, P, nmeas, ncon):
    """Whether some controller gives a plant of `hard_plant` a norm below `gamma`.

    These are the conditions of Doyle, Glover, Khargonekar and Francis, in discrete time: two
    Riccati solutions `X` and `Y` that are positive, and ``ρ(X Y) < γ²``. The rest of the
    conditions, on the feedthrough, are Gahinet and Apkarian's.
    """
    A, B_d, B_u, C_z, C_y, D_zd, D_zu, D_yd = _split(P, nmeas, ncon, not P.dt)
    square, solutions = Decimal(gamma) ** 2, []
    for a, b, c, d, count in (
        (A, np.hstack([B_u, B_d]), C_z, np.hstack([D_zu, D_zd]), ncon),
        (A.T, np.vstack([C_y, C_z]).T, B_d.T, np.vstack([D_yd, D_zd]).T, nmeas),
    ):
        penalty = [0] * count + [square] * (b.shape[1] - count)
        if (X := _riccati(a, b, c, d, penalty)) is None or not _definite(X):
            return False
        R = d.T @ d + b.T @ X @ b - np.diag(penalty)
        own, cross = R[:count, :count], R[:count, count:]
        if not _definite(cross.T @ _solve(own, cross) - R[count:, count:]):
            return False
        solutions.append(X)
    X, Y = solutions
    return _definite(square * _solve(Y, _identity(len(A))) - X)
