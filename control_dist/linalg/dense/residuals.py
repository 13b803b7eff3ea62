"""A squared H2 norm with a bound on its error, from the residuals of three Lyapunov equations.

Let `P` and `X` be computed Gramians, with residuals `R_P` and `R_X`. Then

    J = trace(C P Cᵀ) + trace(X R_P)

is off by ``trace(ΔX R_P)``, where `ΔX` solves the observability equation for `R_X`. Take diagonal
`S` and `T` with ``±R_X ⪯ ρ_X S`` and ``±R_P ⪯ ρ_P T``, and solve that equation for `S` too. If its
solution `W` is positive definite with a residual below ``S / 2``, then `A` is stable by Lyapunov's
theorem, and the error of `J` is at most ``2 ρ_X ρ_P trace(W T)``.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..ragged import Floats
from .balancing import power_of_two
from .lyapunov import Lyapunov, Smith, flushed

_EPSILON = float(np.finfo(float).eps)
# A state that a Gramian misses is given this share of the largest state's deviation.
_FLOOR = 1e-60
_REFINEMENTS = 2


class Energy(NamedTuple):
    """A squared norm, a bound on its error, and what it would be if none of its terms cancelled."""

    value: float
    error: float
    terms: float


def checked_energy(equations: Smith | Lyapunov, B: Floats, C: Floats, rtol: float) -> Energy | None:
    """``trace(C P Cᵀ)``, refined towards `rtol`. None if stability could not be shown."""
    A, discrete = equations.A, equations.discrete
    X = _Gramian(A.T, discrete, equations.observability_gramian, *_product(C.T, C))
    if (certificate := _certificate(equations, X.weights)) is None:
        return None
    S, W = certificate
    P = _Gramian(A, discrete, equations.controllability_gramian, *_product(B, B.T))
    terms = float(((abs(C) @ P.deviations) ** 2).sum())
    for remaining in range(_REFINEMENTS, -1, -1):
        gramian = sum(X.parts)
        value = P.energy(C) + float((gramian * P.residual).sum())
        rounding = _split_error(len(A)) * terms + (abs(gramian) * P.rounding).sum()
        second_order = 2 * X.size(S) * P.size(P.weights) * (np.diag(W) @ P.weights**2)
        if not remaining or second_order <= max(rtol * value, rounding):
            break
        P.refine()
        X.refine()
    return Energy(value, float(rounding + second_order), terms)


def _certificate(equations: Smith | Lyapunov, weights: Floats) -> tuple[Floats, Floats] | None:
    """The root of the diagonal of `S`, and `W`."""
    A, discrete = equations.A, equations.discrete
    for _ in range(2):
        W = _Gramian(A.T, discrete, equations.observability_gramian, np.diag(weights**2))
        for _ in range(_REFINEMENTS):
            if W.size(weights) < 0.5:
                break
            W.refine()
        if W.size(weights) < 0.5:
            solution = sum(W.parts)
            try:
                np.linalg.cholesky(flushed(solution / W.deviations / W.deviations[:, None]))
            except np.linalg.LinAlgError:
                return None
            return weights, solution
        # States that the outputs miss had arbitrary weights, and now get their due.
        weights = W.weights
    return None


class _Gramian:
    """A solution of ``A P Aᵀ − P + Q = 0`` as a sum of `parts`, and its accurate `residual`.

    `rounding` bounds the error in each entry of the residual. `deviations` are about the roots of
    the solution's diagonal, and `weights` those of the terms that cancel in the residual.
    """

    def __init__(
        self, A: Floats, discrete: bool, solve: Callable[[Floats], Floats], *sources: Floats
    ) -> None:
        self._discrete, self._solve = discrete, solve
        self.parts = [solve(sum(sources))]
        self.deviations = scale = _deviations(self.parts[0])
        self._A, self._units = flushed(A * scale / scale[:, None]), scale * scale[:, None]
        gains = abs(self._A).sum(1)
        self.weights = scale * (np.maximum(gains, 1) if discrete else np.sqrt(gains))
        terms = gains * gains[:, None] + 1 if discrete else gains + gains[:, None]
        self.rounding = _split_error(len(A)) * terms * self._units
        self._update(*sources)

    def refine(self) -> None:
        """Add the solution for the residual."""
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
    return 8 * _EPSILON * 2.0 ** -_bits(length)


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
