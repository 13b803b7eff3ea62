"""A primal-dual point and its Newton steps, in the HKM direction.

The slack is ``S = F(y) − residual`` and the multiplier is Z. The central path has ``S Z = μ I``.
Since the optimal set is unbounded, the cost also gets ``μ S_kk / ceiling_k`` for each diagonal
entry, which settles the unbounded parts of S at their ceilings.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg.ragged import Floats
from .algebra import Algebra
from .outcome import Aim
from .problem import Problem

# Iterates shrink tenfold a step but hardly double, so they start large. These suit a problem
# whose data and cost a block are near one.
_START_MU = 1e9
_START = {"bounded": 10.0, "free": 1e4}
# A ceiling follows μ down to the lowest one. Low ceilings keep the solution well conditioned.
_CEILING_PER_MU = 1e5
_HIGHEST_CEILING = {"bounded": 1e2, "free": 1e6}
_LOWEST_CEILING = 10.0
# Relative to the diagonal. It holds still the combinations of unknowns that no block contains.
_DAMPING = 1e-13
_TO_BOUNDARY = 0.95
_PIECE = 2**15  # numbers, which fit in the cache


def inner(a: Floats, b: Floats) -> float:
    """The inner product, without waking BLAS's threads, which would spin beside our own."""
    return float(np.einsum("i,i", a, b))


def _add(total: Floats, factor: float, values: Floats) -> None:
    """``total += factor * values``, in pieces, since a huge temporary costs more than the sum."""
    for start in range(0, len(total), _PIECE):
        total[start : start + _PIECE] += factor * values[start : start + _PIECE]


@dataclass(frozen=True)
class Step:
    """A direction, and how far (y, S) and Z may go along it."""

    y: Floats
    S: Floats
    Z: Floats
    primal: float
    dual: float


class Iterate:
    """The current point. Call `linearize`, then `step` as often as wanted, then `take`."""

    def __init__(self, problem: Problem, algebra: Algebra, aim: Aim) -> None:
        self.problem, self.algebra = problem, algebra
        self.order = int(problem.sizes.sum())
        self._aim = aim
        self._highest = np.repeat(
            np.where(problem.bounded, *_HIGHEST_CEILING.values()), problem.sizes
        )
        self._needed = np.zeros(self.order)

        size = np.sqrt(problem.sums(problem.constant**2))
        start = np.maximum(np.where(problem.bounded, *_START.values()), 2 * size)
        self.y = np.zeros(len(problem.cost))
        self.S, self.Z = problem.identity(start), problem.identity(_START_MU / start)
        self.residual = problem.constant - self.S
        self.infeasibility = 1.0  # the share of `residual` that is left
        self.gap = _START_MU * self.order
        self.excluded, self.ray = 0.0, self.Z

    @property
    def value(self) -> float:
        """The cost at y."""
        return self.problem.value(self.y)

    def _ceiling(self, mu: float) -> Floats:
        usual = np.clip(mu * _CEILING_PER_MU, _LOWEST_CEILING, self._highest) / self._aim.penalty
        return np.maximum(usual, mu * self._needed)

    def linearize(self) -> None:
        """Factor the Newton system."""
        algebra, problem = self.algebra, self.problem
        self.inverse = algebra.invert(self.S)
        algebra.factor(self.inverse, self.Z, _DAMPING)
        self._rhs = -problem.cost
        if self.infeasibility:
            pull = algebra.adjoint(algebra.sandwich(self.inverse, self.residual, self.Z))
            self._rhs -= self.infeasibility * pull

        # An entry that stands well above its ceiling is needed there, so the ceiling gives way.
        mu, diagonal = self.gap / self.order, self.S[problem.diagonal]
        pressing = diagonal > self._aim.release_ratio * self._ceiling(mu)
        self._needed = np.where(pressing, diagonal / mu, self._needed)

    def step(self, mu: float, correction: Floats | None = None) -> Step:
        """The Newton step to the central path at `mu`, with `correction` added to that of Z."""
        algebra, problem = self.algebra, self.problem
        dZ, rhs = mu * self.inverse, self._rhs
        if correction is not None:
            dZ += correction
        if mu:
            uncharged = dZ[problem.diagonal]
            dZ[problem.diagonal] = uncharged - mu / self._ceiling(mu)
            rhs = rhs + algebra.adjoint(dZ)
            dZ[problem.diagonal] = uncharged
        dy = algebra.solve(rhs)
        dS = algebra.apply(dy)
        if self.infeasibility:
            _add(dS, self.infeasibility, self.residual)
        dZ -= self.Z
        dZ -= algebra.sandwich(self.inverse, dS, self.Z)
        return Step(dy, dS, dZ, self._length(self.S, dS), self._length(self.Z, dZ))

    def _length(self, blocks: Floats, direction: Floats) -> float:
        longest = self.algebra.longest_step(blocks, direction, 1.001 / _TO_BOUNDARY)
        return min(1.0, _TO_BOUNDARY * longest)

    def gap_after(self, step: Step, primal: float, dual: float) -> float:
        """``⟨S, Z⟩`` after going this far."""
        first_order = primal * inner(step.S, self.Z) + dual * inner(self.S, step.Z)
        return self.gap + first_order + primal * dual * inner(step.S, step.Z)

    def take(self, step: Step) -> None:
        """Move."""
        self.y = self.y + step.primal * step.y
        _add(self.S, step.primal, step.S)
        _add(self.Z, step.dual, step.Z)
        self.infeasibility *= 1 - step.primal
        self.gap = inner(self.S, self.Z)

    def lower(self) -> float:
        """A cautious estimate, from below, of the infimum, at a centred point.

        Where the cost falls like ``S^(−p)``, the ceilings hold it up by their charge over p.
        """
        mu = self.gap / self.order
        charge = mu * (self.S[self.problem.diagonal] / self._ceiling(mu)).sum()
        return float(self.value - self.gap - 5 * charge)

    def find_ray(self) -> bool:
        """Keep Z as the `ray`, and say so, if it is the best so far.

        Any y whose entries are all below `excluded` has ``⟨F(y), ray⟩ < 0``.
        """
        violation = -inner(self.problem.constant, self.Z)
        if violation > 0:
            size = violation / max(np.abs(self.algebra.adjoint(self.Z)).sum(), 1e-30 * violation)
            if size > self.excluded:
                self.excluded, self.ray = size, self.Z.copy()
                return True
        return False
