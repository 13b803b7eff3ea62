"""A primal-dual point and its Newton steps.

The slack is ``S = F(y) − residual`` and the multiplier is Z. The central path has ``S Z = μ I``,
and steps take the direction of Helmberg, Rendl, Vanderbei and Wolkowicz (SIAM J. Optim. 6, 1996):

    ΔS = F(y + Δy) − F(y) + residual,    ΔZ = μ S⁻¹ − Z − sym(S⁻¹ ΔS Z).

Since the optimal set is unbounded, the cost also gets the penalty ``μ S_kk / ceiling_k`` for each
diagonal entry, which settles the unbounded parts of S at their ceilings.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..linalg.ragged import Floats
from .algebra import Algebra
from .outcome import Aim
from .problem import Problem

# A ceiling follows μ down to the lowest one. Low ceilings keep the solution well conditioned.
_CEILING_PER_MU = 1e5
_HIGHEST_CEILING = {"bounded": 1e2, "free": 1e6}
_LOWEST_CEILING = 10.0
_BOUNDED_START = 10.0
# Relative to the diagonal. It holds still the combinations of unknowns that no block contains.
_DAMPING = 1e-13
# The worst block goes the first share of the way to its boundary. Any that takes a longer step
# goes at most the second share of the way to its own.
_TO_BOUNDARY, _TO_OWN_BOUNDARY = 0.95, 0.8
_LEAST_PRODUCT = 0.2  # the least eigenvalue of S Z that a corrector aims for, over their mean


class Strategy(NamedTuple):
    """Where the iteration starts, and how it steps."""

    slack: float  # the first S is at least this times I
    mu: float  # and the first S Z is this times I
    correctors: int = 0  # Gondzio's, at most so many an iteration
    length_ratio: float = 1.0  # a block's step may be so many times that of the worst block
    least_length: float = 0.0  # give up at a shorter step towards feasibility
    inverse_slack: float = 0.0  # if given, the first S on the problem's inverse rows
    whole_length: float = 1.0  # a step this long counts as one that reaches the central path


class Lengths(NamedTuple):
    """The step length of `each` block, from the `shortest` to the `longest`."""

    each: Floats
    shortest: float
    longest: float


@dataclass(frozen=True)
class NewtonStep:
    """A direction, and how far (y, S) and Z may go along it. `Iterate` reuses S and Z."""

    y: Floats
    S: Floats
    Z: Floats
    primal: Lengths
    dual: Lengths


class Iterate:
    """The current point. Call `linearize`, any `predict`, `step`, any `correct`, and `take`."""

    def __init__(self, problem: Problem, algebra: Algebra, aim: Aim, strategy: Strategy) -> None:
        self.problem, self.algebra, self.strategy = problem, algebra, strategy
        self.order = int(problem.sizes.sum())
        self._aim, self._constant = aim, algebra.pack(problem.constant)
        self._highest = np.repeat(
            np.where(problem.bounded, *_HIGHEST_CEILING.values()), problem.sizes
        )
        self._inverse, self._target, self._dS, self._dZ, self._residual = (
            algebra.zeros() for _ in range(5)
        )

        size = np.sqrt(algebra.inner(self._constant, self._constant))
        slack = np.maximum(np.where(problem.bounded, _BOUNDED_START, strategy.slack), 2 * size)
        self.y = np.zeros(len(problem.cost))
        self.S, self.Z = algebra.identity(slack), algebra.identity(strategy.mu / slack)
        if strategy.inverse_slack:
            rows = algebra.diagonal[problem.inverse]
            self.S[rows] = np.maximum(strategy.inverse_slack, 2 * np.abs(self._constant[rows]))
            self.Z[rows] = strategy.mu / self.S[rows]
        np.subtract(self._constant, self.S, out=self._residual)
        self._first_residual = self._inner(self._residual, self._residual)
        self.infeasibility = 1.0  # the residual's norm over that of the first one
        self.gap = strategy.mu * self.order
        self.excluded, self._ray = 0.0, self.Z
        self._needed = np.zeros(self.order)
        self._released = np.zeros(0, np.int64)  # where that is not zero

    @property
    def value(self) -> float:
        """The cost at y."""
        return self.problem.value(self.y)

    def _inner(self, a: Floats, b: Floats) -> float:
        product = float(self.algebra.inner(a, b).sum())
        if not np.isfinite(product):  # kernels raise nothing
            raise FloatingPointError("overflow in a step")
        return product

    def _ceiling(self, mu: float) -> Floats:
        ceiling = np.minimum(max(mu * _CEILING_PER_MU, _LOWEST_CEILING), self._highest)
        ceiling /= self._aim.penalty
        ceiling[self._released] = np.maximum(
            ceiling[self._released], mu * self._needed[self._released]
        )
        return ceiling

    def linearize(self) -> None:
        """Factor the Newton system."""
        algebra, inverse = self.algebra, self._inverse
        algebra.invert(self.S, inverse)
        algebra.factor(inverse, self.Z, _DAMPING)
        self._rhs = -self.problem.cost
        if self.infeasibility:
            algebra.subtract_sandwich(0, inverse, 1, inverse, self._residual, self.Z, out=self._dZ)
            self._rhs += algebra.adjoint(self._dZ)

        # An entry that stands well above its ceiling is needed there, so the ceiling gives way.
        mu, diagonal = self.gap / self.order, self.S[algebra.diagonal]
        released = diagonal > self._aim.release_ratio * self._ceiling(mu)
        if released.any():
            self._needed[released] = diagonal[released] / mu
            self._released = np.flatnonzero(self._needed)

    def predict(self) -> NewtonStep:
        """The affine-scaling step, which aims at ``μ = 0``."""
        return self._solve(self._rhs, -1, self.Z, self._dS, self._dZ)

    def step(self, mu: float, second_order: float = 0.0) -> NewtonStep:
        """The step to the central path at `mu`, less this much of the predicted ``ΔS ΔZ``."""
        algebra, target, inverse = self.algebra, self._target, self._inverse
        algebra.subtract_sandwich(
            mu, inverse, second_order, inverse, self._dS, self._dZ, out=target
        )
        diagonal = target[algebra.diagonal]
        target[algebra.diagonal] = diagonal - mu / self._ceiling(mu)
        self._rhs = self._rhs + algebra.adjoint(target)
        target[algebra.diagonal] = diagonal
        algebra.add(1, target, -1.0, self.Z)
        return self._solve(self._rhs, 1, target, self._dS, self._dZ)

    @cached_property
    def _spare_sets(self) -> list[Floats]:
        return [self.algebra.zeros() for _ in range(3)]

    def correct(self, step: NewtonStep, mu: float, primal: float, dual: float) -> NewtonStep:
        """A step that lifts the small eigenvalues of ``S Z`` where these lengths of `step` lead.

        This is the centrality corrector of Gondzio (Comput. Optim. Appl. 6, 1996), for matrices.
        """
        algebra, inverse = self.algebra, self._inverse
        excess, S, Z = self._spare_sets
        if step.S is S:
            S, Z = self._dS, self._dZ
        for reached, now, length, change in (S, self.S, primal, step.S), (Z, self.Z, dual, step.Z):
            algebra.add(0, reached, 1.0, now)
            algebra.add(1, reached, length, change)
        least = _LEAST_PRODUCT * max(self._inner(S, Z) / self.order, mu)
        algebra.subtract_sandwich(-least, inverse, -1, inverse, S, Z, out=excess)

        algebra.negative_part(excess, self.S, inverse, least / 10, work=S, out=Z)
        algebra.add(1, self._target, 1.0, Z)
        self._rhs = self._rhs + algebra.adjoint(Z)
        return self._solve(self._rhs, 1, self._target, S, Z)

    def _solve(
        self, rhs: Floats, sign: float, target: Floats, dS: Floats, dZ: Floats
    ) -> NewtonStep:
        algebra, ratio = self.algebra, self.strategy.length_ratio
        dy = algebra.solve(rhs)
        algebra.apply(dy, dS)
        if self.infeasibility:
            algebra.add(1, dS, 1.0, self._residual)
        algebra.subtract_sandwich(sign, target, 1, self._inverse, dS, self.Z, out=dZ)
        # Blocks of S that fall behind leave a residual, so a feasible point moves as one.
        primal = self._lengths(self.S, dS, ratio if self.infeasibility else 1)
        return NewtonStep(dy, dS, dZ, primal, self._lengths(self.Z, dZ, ratio))

    def _lengths(self, blocks: Floats, direction: Floats, ratio: float) -> Lengths:
        limit = 1.001 / (_TO_OWN_BOUNDARY if ratio > 1 else _TO_BOUNDARY)
        boundary = self.algebra.longest_steps(blocks, direction, limit)
        shortest = min(1.0, _TO_BOUNDARY * float(boundary.min()))
        each = np.clip(_TO_OWN_BOUNDARY * boundary, shortest, min(1.0, ratio * shortest))
        return Lengths(each, shortest, float(each.max()))

    def gap_after(self, step: NewtonStep) -> float:
        """``⟨S, Z⟩`` after the step."""
        inner, primal, dual = self.algebra.inner, step.primal.each, step.dual.each
        change = primal * (inner(step.S, self.Z) + dual * inner(step.S, step.Z))
        return self.gap + float((change + dual * inner(self.S, step.Z)).sum())

    def take(self, step: NewtonStep) -> None:
        """Move."""
        algebra, primal = self.algebra, step.primal
        self.y = self.y + primal.longest * step.y
        algebra.add(1, self.S, primal.each, step.S)
        algebra.add(1, self.Z, step.dual.each, step.Z)
        if primal.shortest == 1:
            self.infeasibility = 0.0
        elif self.infeasibility:
            residual = self._residual
            algebra.add(1 - primal.longest, residual, primal.longest - primal.each, step.S)
            self.infeasibility = (self._inner(residual, residual) / self._first_residual) ** 0.5
        self.gap = self._inner(self.S, self.Z)

    def lower(self) -> float:
        """A cautious estimate, from below, of the infimum, near the central path.

        Where the cost falls like ``S^(−p)``, the ceilings hold it up by their penalty over p.
        The dual's residual is that penalty once more on the path, and larger off it.
        """
        mu = self.gap / self.order
        penalty = mu * (self.S[self.algebra.diagonal] / self._ceiling(mu)).sum()
        residual = np.einsum("i,i", self.y, self.problem.cost - self.algebra.adjoint(self.Z))
        return float(self.value - self.gap - 4 * penalty - max(penalty, abs(residual)))

    def dual_costs(self) -> Floats:
        """Each block's part of the dual objective."""
        return -self.algebra.inner(self._constant, self.Z)

    def find_ray(self) -> bool:
        """Keep Z as the `ray`, and say so, if it is the best so far.

        Any y whose entries are all below `excluded` has ``⟨F(y), ray⟩ < 0``.
        """
        violation = self.dual_costs().sum()
        if violation > 0:
            size = violation / max(np.abs(self.algebra.adjoint(self.Z)).sum(), 1e-30 * violation)
            if size > self.excluded:
                self.excluded, self._ray = size, self.Z.copy()
                return True
        return False

    def project_ray(self) -> None:
        """Move the `ray` towards ``⟨F_i, ray⟩ = 0``, by the least change relative to itself.

        Its parts that an exact ray lacks shrink, and the rest adjusts to their loss.
        """
        algebra, Z, change = self.algebra, self._ray, self._dZ
        algebra.factor(Z, Z, _DAMPING)
        algebra.apply(algebra.solve(algebra.adjoint(Z)), self._dS)
        algebra.subtract_sandwich(0, Z, 1, Z, self._dS, Z, out=change)
        length = min(1.0, 0.9 * float(algebra.longest_steps(Z, change, 2.0).min()))
        algebra.add(1, Z, length, change)

    @property
    def ray(self) -> Floats:
        """In the layout of the `Problem`."""
        return self.algebra.unpack(self._ray)
