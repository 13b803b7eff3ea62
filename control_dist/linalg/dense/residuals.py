"""A squared H2 norm with a bound on its error, from the residuals of its Lyapunov equations.

Let `P` be the computed controllability Gramian, whose residual has ``±R_P ⪯ ρ_P T`` for a diagonal
`T`. Solve its equation for the source `T` too. If that solution `W` is positive definite, with a
residual below ``T / 2``, then `A` is stable by Lyapunov's theorem, and the error of `P` has
``±ΔP ⪯ 2 ρ_P W``.

Where that bound is wide, the observability Gramian `X`, with a residual ``±R_X ⪯ ρ_X S``, gives

    trace(C P Cᵀ) + trace(X R_P),

which is off by only ``trace(R_X ΔP)``, and so by at most ``2 ρ_X ρ_P trace(S W)``.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..ragged import Floats
from .balancing import power_of_two
from .lyapunov import Lyapunov, Smith, flushed

_EPSILON = float(np.finfo(float).eps)
# A state that a Gramian misses is given this share of the largest state's deviation.
_FLOOR = 1e-60
_REFINEMENTS = 2
# The error of a matrix product, as a share of the largest that its terms could add up to.
_ROUNDING = 4 * _EPSILON


class Energy(NamedTuple):
    """A squared norm, a bound on its error, and what it would be if none of its terms cancelled."""

    value: float
    error: float
    terms: float


def checked_energies(equations: Smith | Lyapunov, B: Floats, C: Floats) -> Iterator[Energy]:
    """Ever better values of ``trace(C P Cᵀ)``. There are none if stability cannot be shown."""
    A, discrete = equations.A, equations.discrete
    P = _Gramian(A, discrete, equations.controllability_gramian, B @ B.T)
    if (certificate := _certificate(equations, P.weights)) is None:
        return
    T, W = certificate
    terms = float(((abs(C) @ P.deviations) ** 2).sum())
    spread = abs((C @ W * C).sum()) + _ROUNDING * ((abs(C) @ np.sqrt(np.diag(W))) ** 2).sum()
    error = 2 * P.size(T) * spread + _ROUNDING * terms
    yield Energy(float((C @ P.parts[0] * C).sum()), float(error), terms)

    X = _Gramian(A.T, discrete, equations.observability_gramian, C.T @ C)
    P.recompute_residual(*_product(B, B.T))
    X.recompute_residual(*_product(C.T, C))
    for remaining in range(_REFINEMENTS, -1, -1):
        gramian = sum(X.parts)
        rounding = _split_error(len(A)) * terms + (abs(gramian) * P.rounding).sum()
        error = rounding + 2 * X.size(X.weights) * P.size(T) * (np.diag(W) @ X.weights**2)
        yield Energy(P.energy(C) + float((gramian * P.residual).sum()), float(error), terms)
        if remaining:
            P.refine()
            X.refine()


def _certificate(equations: Smith | Lyapunov, weights: Floats) -> tuple[Floats, Floats] | None:
    """The root of the diagonal of `T`, and `W`."""
    for _ in range(2):
        T = np.diag(weights**2)
        W = _Gramian(equations.A, equations.discrete, equations.controllability_gramian, T)
        for improve in [partial(W.recompute_residual, T)] + [W.refine] * _REFINEMENTS:
            if not W.size(weights) < 0.5:
                improve()
        if W.size(weights) < 0.5:
            solution = sum(W.parts[1:], W.parts[0])
            try:
                np.linalg.cholesky(flushed(solution / W.deviations / W.deviations[:, None]))
            except np.linalg.LinAlgError:
                return None
            return weights, solution
        # States that the inputs miss had arbitrary weights, and now get their due.
        weights = W.weights
    return None


class _Gramian:
    """A solution of ``A P Aᵀ − P + Q = 0`` as a sum of `parts`, and its `residual`.

    `rounding` bounds the error in each entry of the residual. `deviations` are about the roots of
    the solution's diagonal, and `weights` those of the terms that cancel in the residual.
    """

    def __init__(
        self, A: Floats, discrete: bool, solve: Callable[[Floats], Floats], Q: Floats
    ) -> None:
        self._discrete, self._solve = discrete, solve
        self.parts = [solve(Q)]
        self.deviations = scale = _deviations(self.parts[0])
        self._A, self._units = flushed(A * scale / scale[:, None]), scale * scale[:, None]
        gains = abs(self._A).sum(1)
        self.weights = scale * (np.maximum(gains, 1) if discrete else np.sqrt(gains))
        terms = gains * gains[:, None] + 1 if discrete else gains + gains[:, None]
        self._terms = terms * self._units
        P = flushed(self.parts[0] / self._units)
        AP = flushed(self._A @ P)
        self.residual = (AP @ self._A.T - P if discrete else AP + AP.T) * self._units + Q
        self.rounding = _ROUNDING * self._terms

    def recompute_residual(self, *Q: Floats) -> None:
        """Compute the residual again with some twenty more bits, for the source ``sum(Q)``."""
        self.rounding = _split_error(len(self._A)) * self._terms
        self._update(*Q)

    def refine(self) -> None:
        """Add the solution for the recomputed residual."""
        self.parts.append(self._solve(self.residual))
        self._update(self.residual)

    def size(self, weights: Floats) -> float:
        """A `ρ` with ``±residual ⪯ ρ diag(weights²)``, by Gershgorin's theorem."""
        return float((((abs(self.residual) + self.rounding) @ (1 / weights)) / weights).max())

    def energy(self, C: Floats) -> float:
        """``trace(C P Cᵀ)``."""
        C, total = flushed(C * self.deviations), []
        for part in self.parts:
            high, low = _product(C, flushed(part / self._units))
            (a, a_rest), (b, b_rest) = (_split(factor, 1) for factor in (high, C))
            total += [(a * b).sum(1), (a * b_rest + (a_rest + low) * C).sum(1)]
        sums = np.concatenate(total)
        return math.fsum(sums) if np.isfinite(sums).all() else math.nan

    def _update(self, *sources: Floats) -> None:
        part = flushed(self.parts[-1] / self._units)
        high, low = _product(self._A, part)
        if self._discrete:
            terms = [*_product(high, self._A.T), low @ self._A.T, -part]
        else:
            terms = [high, high.T, low + low.T]
        self.residual = _sum([*sources, *(term * self._units for term in terms)])
        self.rounding = self.rounding + 2 * _EPSILON * abs(self.residual)


def _deviations(P: Floats) -> Floats:
    """Powers of two `s` with ``|P_ij|`` at most about ``s_i s_j``."""
    roots = np.sqrt(abs(np.diag(P)))
    roots = np.maximum(roots, _FLOOR * (roots.max() or 1.0))
    # Rounding can leave a covariance to a state whose variance has cancelled.
    return power_of_two(np.maximum(roots, (abs(P) / roots * (roots >= roots[:, None])).max(1)))


def _bits(length: int) -> int:
    """How many bits two vectors of this length may have for their product to be exact."""
    return (52 - length.bit_length()) // 2


def _split_error(length: int) -> float:
    """The error of `_product`, as a share of its terms."""
    return 2 * _ROUNDING * 2.0 ** -_bits(length)


def _split(matrix: Floats, axis: int) -> tuple[Floats, Floats]:
    """The leading bits of each row or column, and the rest."""
    largest = abs(matrix).max(axis, keepdims=True, initial=0)
    unit = np.ldexp(1.0, np.maximum(np.frexp(largest)[1], -900) - _bits(matrix.shape[axis]))
    leading = np.rint(matrix / unit) * unit
    return leading, matrix - leading


def _product(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """``left @ right`` as an exact part and a small one (Ozaki, Ogita, Oishi and Rump, 2012)."""
    (a, a_rest), (b, b_rest) = _split(left, 1), _split(right, 0)
    return a @ b, a @ b_rest + a_rest @ right


def _sum(terms: list[Floats]) -> Floats:
    """The sum, with the rounding of each addition carried along (Knuth's two-sum)."""
    total, lost = terms[0], np.zeros_like(terms[0])
    for term in terms[1:]:
        previous, total = total, total + term
        added = total - previous
        lost += (previous - (total - added)) + (term - added)
    return total + lost
