"""What a solver is given, and what it gives back.

A problem is to minimise the largest *soft* piece, while no *hard* piece is above zero. Pieces are
about logarithms, so a tolerance on them is a share.
"""

import math
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple, TypeAlias

import numpy as np

from ..linalg.ragged import Floats, Ints

Preconditioner: TypeAlias = Callable[[Floats], Floats]


class Merit(NamedTuple):
    """The largest soft piece, and the largest hard one."""

    soft: float
    hard: float = -math.inf

    @property
    def feasible(self) -> bool:
        return self.hard <= 0

    @property
    def rank(self) -> tuple[float, float]:
        """The one order of all results. Lower is better, and the constraints come first."""
        return max(self.hard, 0.0), self.soft


class Evaluation:
    """The pieces at `x`. Gradients are found on request, and number the soft pieces first."""

    def __init__(self, x: Floats, soft: Floats, hard: Floats) -> None:
        self.x = x
        self.soft = soft
        self.hard = hard

    @property
    def merit(self) -> Merit:
        soft = float(self.soft.max()) if len(self.soft) else 0.0
        return Merit(soft, float(self.hard.max(initial=-math.inf)))

    def jacobian(self, chosen: Ints) -> Floats:
        """The gradient of each chosen piece, as a row."""
        raise NotImplementedError

    def gradient(self, weights: Floats) -> Floats:
        """The gradient of a weighted sum of all pieces."""
        chosen = np.flatnonzero(weights)
        return weights[chosen] @ self.jacobian(chosen)


class Minimax:
    """A pure function from unknowns between `low` and `high` to pieces, whose number is fixed.

    No step moves an unknown by more than its `reach`. A `noisy` problem rests on random samples,
    and only `resampled` can tell for sure whether it has a value. If its unknowns fall into many
    `parts`, which are numbered, a solver may hold a few of them still while the others move.
    """

    low: Floats
    high: Floats
    reach: Floats
    noisy = False
    parts: Ints | None = None

    def evaluate(self, x: Floats, gradient: bool = True) -> Evaluation | None:
        """The pieces, or None where they have no value. Without `gradient` none will be asked."""
        raise NotImplementedError

    def resampled(self, x: Floats, random: np.random.Generator) -> "Minimax | None":
        """The problem with samples that suit the neighbourhood of `x`, if it has a value there."""
        return self

    def with_more_samples(self) -> "Minimax | None":
        """A problem that will draw more samples, if those would pay."""
        return None

    def preconditioner(self, at: Evaluation, random: np.random.Generator) -> Preconditioner:
        """The product with an approximate inverse Hessian, which is positive definite."""
        return lambda gradient: gradient


def begun(
    problem: Minimax, x: Floats, random: np.random.Generator
) -> tuple[Minimax, Evaluation] | None:
    """The problem with fresh samples and its pieces at `x`, or None if it has no value there."""
    fresh = problem.resampled(x, random)
    at = None if fresh is None else fresh.evaluate(x)
    return None if fresh is None or at is None else (fresh, at)


class Stop(Enum):
    """Why a solver ended."""

    CONVERGED = "the value has settled"
    STATIONARY = "no step lowers the value"
    UNBOUNDED = "the value hardly falls while the unknowns grow without end"
    SPENT = "no more steps were allowed"


class Monitor:
    """Watches a solver, and may end it."""

    def spent(self) -> bool:
        """Whether no further step may be begun."""
        return False

    def used(self) -> float:
        """The share of the solver's time that has passed."""
        return 0.0

    def step(self, at: Evaluation) -> None:
        """Take note of a step."""

    def reached(self, at: Evaluation) -> None:
        """Take note of a point at which the problem is sure to have a value."""

    def rejected(self) -> None:
        """Take note of a trial that was no step."""
