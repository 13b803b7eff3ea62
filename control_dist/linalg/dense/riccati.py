"""The Riccati equations of state feedback, for ``z = C x + D v`` and the gain ``v = F x``.

The cost is the sum of ``zᵀ W z − vᵀ Π v``. For the H2 norm, ``W = I`` and ``Π = 0``. For the
H-infinity norm, `v` includes the disturbance, on which `Π` is ``γ²``. The matrices of a system may
be arrays or `Precise`.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from ..._warnings import ignoring
from ..ragged import Floats, symmetrized
from .lyapunov import Lyapunov, Smith, UnstableError, flushed
from .precise import Precise, is_definite, rounded
from .realization import Realization

# A horizon of 2⁴⁸ steps outlasts any pole that the check of a closed loop accepts.
_DOUBLINGS = 48
# The horizon is long enough when the closed loop's transition over it is this small.
_DECAYED, _PRECISELY_DECAYED = 1e-9, 1e-30
# A solution is refined while its residual is above this share of its terms.
_RESIDUAL, _REFINEMENTS = 1e-9, 2
_NEWTON_STEPS = 25
# Newton's method has converged when a step is worth this share of the cost of one sample.
_SETTLED = 1e-10
# The QZ algorithm is tried last, and only up to this size, where it takes seconds.
_PENCIL_STATES = 300
# So many shifts are tried for one at which the resolvent is not this many times its usual size.
_SHIFTS, _AMPLIFIED = 5, 30.0


class Regulator(NamedTuple):
    """A stabilising gain `F`, the cost matrix `X`, and the weight `R` on departures from `F`."""

    F: Any
    X: Any
    R: Any


class Weights(NamedTuple):
    """`W` and `Π`, where None stands for those of the H2 norm."""

    output: Any = None
    penalty: Any = None


def regulator(system: Realization, guess: Regulator | None = None) -> Regulator:
    """The H2 state feedback of a well-scaled `system`, perhaps near a known one.

    Raises `numpy.linalg.LinAlgError` if no stabilising solution is found. The caller judges the
    accuracy of one that is, by the closed loop that it gives.
    """
    if not system.discrete:
        _require_definite(system.D.T @ system.D)
    if isinstance(system.A, Precise):
        found = stabilizing_solution(system, Weights())
        _require_definite(found.R)
        return found
    for F in _starting_gains(system, guess):
        for solver in (Smith, Lyapunov):
            with contextlib.suppress(UnstableError, np.linalg.LinAlgError):
                return _newton(system, F, solver)
    raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")


def stabilizing_solution(system: Realization, weights: Weights, start: Any = None) -> Regulator:
    """The solution for which ``A + B F`` is stable. Its `X` and `R` may be indefinite.

    This is the structured doubling algorithm (Chu, Fan and Lin, 2005), for the difference from a
    terminal cost. The first is `start`, or else `I`, which admits a singular `D`, and leads to the
    stabilising solution even where `z` does not observe an unstable mode. Each result is the next
    one's.

    Raises `numpy.linalg.LinAlgError` if there is none.
    """
    sampled = system if system.discrete else _bilinear(system)
    X: Any = np.eye(len(system.A)) if start is None else start
    for refinement in range(1 + _REFINEMENTS * (not isinstance(system.A, Precise))):
        F, _, R = _gain(sampled, X, weights)
        A, C = sampled.A + sampled.B @ F, sampled.C + sampled.D @ F
        residual = C.T @ _weighted(C, weights) + A.T @ X @ A - X
        if weights.penalty is not None:
            residual = residual - F.T @ weights.penalty @ F
        if refinement:
            size = np.sqrt(abs(np.diag(X)))
            if (abs(residual) <= _RESIDUAL * size * size[:, None]).all():
                break
        X = X + _doubled(A, sampled.B @ np.linalg.solve(R, sampled.B.T), residual)
    return _gain(system, X, weights)


def _doubled(A: Any, G: Any, H: Any) -> Any:
    """The stabilising solution of ``X = H + Aᵀ X (I + G X)⁻¹ A``."""
    n, precise = len(A), isinstance(A, Precise)
    identity, tidy = np.eye(n), (lambda matrix: matrix) if precise else flushed
    for _ in range(_DOUBLINGS):
        size = abs(rounded(A)).max(initial=0)
        if size < (_PRECISELY_DECAYED if precise else _DECAYED):
            return H
        if not np.isfinite(size):
            break
        A, G, H = map(tidy, (A, G, H))
        both = tidy(np.linalg.solve(identity + G @ H, np.hstack([A, G])))
        forward, spread = both[:, :n], both[:, n:]
        G, H = G + A @ spread @ A.T, H + A.T @ H @ forward
        A, G, H = A @ forward, (G + G.T) / 2, (H + H.T) / 2
    raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")


def _weighted(outputs: Any, weights: Weights) -> Any:
    return outputs if weights.output is None else weights.output @ outputs


def _gain(system: Realization, X: Any, weights: Weights) -> Regulator:
    """The best gain if the future costs ``xᵀ X x``."""
    BX, DW = system.B.T @ X, _weighted(system.D, weights).T
    R, cross = DW @ system.D, DW @ system.C + (BX @ system.A if system.discrete else BX)
    if system.discrete:
        R = R + BX @ system.B
    if weights.penalty is not None:
        R = R - weights.penalty
    return Regulator(-np.linalg.solve(R, cross), X, R)


def _require_definite(R: Any) -> None:
    if not is_definite(R):
        raise np.linalg.LinAlgError("the weight on u is singular")


def _starting_gains(system: Realization, guess: Regulator | None) -> Iterator[Floats]:
    if not system.B.size:
        yield system.B.T
        return
    with contextlib.suppress(np.linalg.LinAlgError):
        yield stabilizing_solution(system, Weights()).F
    if guess is not None:
        yield guess.F
    if len(system.A) <= _PENCIL_STATES:
        with contextlib.suppress(ValueError):
            yield _gain(system, _by_pencil(system), Weights()).F


def _newton(system: Realization, F: Floats, solver: type[Smith | Lyapunov]) -> Regulator:
    """Improve a stabilising gain by the iteration of Kleinman and Hewer."""
    for _ in range(_NEWTON_STEPS):
        output = system.C + system.D @ F
        equations = solver(system.A + system.B @ F, system.discrete)
        previous = F
        F, X, R = _gain(system, equations.observability_gramian(output.T @ output), Weights())
        _require_definite(R)
        step = F - previous
        if (step * (R @ step)).sum() <= _SETTLED * ((F * (R @ F)).sum() + (output**2).sum()):
            break
    return Regulator(F, X, R)


def _bilinear(system: Realization) -> Realization:
    """The discrete system that has the same Riccati solution, for rates near one."""
    identity = np.eye(len(system.A))
    root = _root_of_twice_the_shift(rounded(system.A))
    shift = root * root / 2
    resolvent = np.linalg.solve(shift * identity - system.A, identity)
    B = resolvent @ system.B
    A, C = 2 * shift * resolvent - identity, root * (system.C @ resolvent)
    return Realization(A, root * B, C, system.D + system.C @ B, True)


def _root_of_twice_the_shift(A: Floats) -> float:
    """Any shift serves that is not a pole, but a long chain acts like one far from its poles."""
    # Models rarely have a pole at these shifts, and their roots are exact.
    roots = (2 + 344_063 / 2**20) * 2.0 ** np.arange(_SHIFTS)
    for root in roots:
        with contextlib.suppress(np.linalg.LinAlgError):
            response = np.linalg.inv(np.eye(len(A)) - A / (root * root / 2))
            if abs(response).max(initial=0) < _AMPLIFIED:
                return float(root)
    return float(roots[0])


def _by_pencil(system: Realization) -> Floats:
    solve = la.solve_discrete_are if system.discrete else la.solve_continuous_are
    C, D = system.C, system.D
    with ignoring(la.LinAlgWarning):
        Q, R = symmetrized(C.T @ C), symmetrized(D.T @ D)
        return solve(system.A, system.B, Q, R, s=C.T @ D, balanced=False)
