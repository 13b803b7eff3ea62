"""The state feedback ``u = F x`` that minimises the energy of ``z = C x + D u``."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..ragged import Floats, symmetrized
from .lyapunov import Lyapunov, UnstableError
from .realization import Realization

_DOUBLINGS = 60  # a horizon of 2⁶⁰ steps outlasts any pole that can be told from the boundary
_NEWTON_STEPS = 25
# Newton's method has converged when a step is worth this share of the cost of one sample.
_SETTLED = 1e-10
# The weight on u is singular if, with a unit diagonal, it has an eigenvalue below this.
_SINGULAR = 1e-13
# The QZ algorithm is tried last, and only up to this size, where it takes seconds.
_PENCIL_STATES = 300


class Regulator(NamedTuple):
    """A stabilising gain `F`, the cost matrix `X`, and the weight `R` on departures from `F`."""

    F: Floats
    X: Floats
    R: Floats
    converged: bool


def regulator(system: Realization, guess: Regulator | None = None) -> Regulator:
    """Solve the Riccati equation of a well-scaled `system`, perhaps near a known solution.

    Raises `numpy.linalg.LinAlgError` if no stabilising solution is found.
    """
    if not system.discrete:
        _require_definite(system.D.T @ system.D)
    with np.errstate(all="ignore"):
        for F in _starting_gains(system, guess):
            with contextlib.suppress(UnstableError):
                return _newton(system, F)
    raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")


def _starting_gains(system: Realization, guess: Regulator | None) -> Iterator[Floats]:
    if not system.B.size:
        yield system.B.T
        return
    with contextlib.suppress(np.linalg.LinAlgError):
        yield _greedy(system, _by_doubling(system))[0]
    if guess is not None:
        yield guess.F
    if len(system.A) <= _PENCIL_STATES:
        with contextlib.suppress(ValueError):
            yield _greedy(system, _by_pencil(system))[0]


def _require_definite(R: Floats) -> None:
    size = np.sqrt(abs(np.diag(R)))
    if not (size > 0).all() or not (np.linalg.eigvalsh(R / size / size[:, None]) > _SINGULAR).all():
        raise np.linalg.LinAlgError("the weight on u is singular")


def _greedy(system: Realization, X: Floats) -> tuple[Floats, Floats]:
    """The best gain if the future costs ``xᵀ X x``, and its weight `R`."""
    A, B, C, D = system.A, system.B, system.C, system.D
    BX = B.T @ X
    R, cross = (D.T @ D + BX @ B, BX @ A) if system.discrete else (D.T @ D, BX)
    _require_definite(R)
    return -np.linalg.solve(R, cross + D.T @ C).astype(float, copy=False), R


def _newton(system: Realization, F: Floats) -> Regulator:
    """Improve a stabilising gain by the iteration of Kleinman and Hewer."""
    for _ in range(_NEWTON_STEPS):
        output = system.C + system.D @ F
        equations = Lyapunov(system.A + system.B @ F, system.discrete)
        X = equations.observability_gramian(output.T @ output)
        previous, (F, R) = F, _greedy(system, X)
        step = F - previous
        if (step * (R @ step)).sum() <= _SETTLED * ((F * (R @ F)).sum() + (output**2).sum()):
            return Regulator(F, X, R, True)
    return Regulator(F, X, R, False)


def _by_doubling(system: Realization) -> Floats:
    """The cost matrix by the structured doubling algorithm, which needs only matrix products.

    It solves for ``X − I``. A terminal cost of `I` admits a singular `D`, and leads to the
    stabilising solution even where `z` does not see an unstable mode.
    """
    if not system.discrete:
        system = _bilinear(system)
    A, B, C, D = system.A, system.B, system.C, system.D
    identity = np.eye(len(A))
    F, R = _greedy(system, identity)
    A, C = A + B @ F, C + D @ F
    G, H = B @ np.linalg.solve(R, B.T), C.T @ C + A.T @ A - identity
    for _ in range(_DOUBLINGS):
        forward, spread = np.hsplit(np.linalg.solve(identity + G @ H, np.hstack([A, G])), 2)
        step = symmetrized(A.T @ H @ forward)
        A, G, H = A @ forward, symmetrized(G + A @ spread @ A.T), H + step
        if not abs(step).max() > 1e-14 * abs(H).max():
            break
    return identity + H


def _bilinear(system: Realization) -> Realization:
    """The discrete system that has the same Riccati solution, for rates near one."""
    identity = np.eye(len(system.A))
    # Any shift serves that is not a pole, and models rarely have a pole at Euler's number.
    resolvent = np.linalg.inv(np.e * identity - system.A)
    B, root = resolvent @ system.B, np.sqrt(2 * np.e)
    A, C = 2 * np.e * resolvent - identity, root * system.C @ resolvent
    return Realization(A, root * B, C, system.D + system.C @ B, True)


def _by_pencil(system: Realization) -> Floats:
    solve = la.solve_discrete_are if system.discrete else la.solve_continuous_are
    C, D = system.C, system.D
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", la.LinAlgWarning)
        return solve(system.A, system.B, symmetrized(C.T @ C), symmetrized(D.T @ D), s=C.T @ D)
