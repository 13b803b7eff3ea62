"""The sum of squared shortfalls, for where the worst piece cannot be moved.

A solver that lowers only the worst piece would then leave all others as they are. A piece with the
value `v` falls short by ``1 − 1 / v``: the share of what is asked that a pole lacks.
"""

import math
from dataclasses import dataclass, fields

import numpy as np

from ..linalg.ragged import Floats, Ints
from .costs.poles import PoleCost, share_of
from .problem import TuningEvaluation, TuningProblem

# Two worst values count as equal within this share, and then the lesser shortfalls rank first.
TIE = 0.01
# A pole is stuck if a unit change of every unknown would change its figure by less than this share.
_STUCK = 0.1
# Shortfalls are measured from this far beyond the limit, since a square hardly pulls near its zero.
_BEYOND = 0.05
# A sum of squares below this is as good as none.
_NEGLIGIBLE = 0.01


def shortfalls(logs: Floats) -> Floats:
    """How far the pieces with these logarithms fall short."""
    return -np.expm1(-np.maximum(logs, 0))


def wins_tie(worst: float, squares: float, other_worst: float, other_squares: float) -> bool:
    """Whether the logarithm `worst` is about the other one, with clearly lesser shortfalls."""
    return worst <= other_worst + math.log1p(TIE) and squares < (1 - 2 * TIE) * other_squares


def is_stuck(at: TuningEvaluation) -> bool:
    """Whether the worst soft piece is a pole's that falls short, and can hardly be moved."""
    each = zip(at.problem.terms, at.pieces, strict=True)
    on_poles = [p.logs.max() for t, p in each if t.share and isinstance(t.cost, PoleCost)]
    if not max(on_poles, default=0) >= at.intact > 0:
        return False
    slope = abs(at.jacobian(np.array([at.soft.argmax()]))).sum()
    share = share_of(at.intact)
    change = slope * (share - share_of(at.intact + 1e-6)) / 1e-6
    return bool(change < _STUCK * abs(share))


@dataclass(frozen=True, eq=False)
class PooledProblem(TuningProblem):
    """The problem whose only soft piece is the root of the squared shortfalls of the usual ones.

    None of those may rise above the `ceiling`.
    """

    ceiling: float = math.inf

    def evaluate(self, x: Floats, gradient: bool = True) -> "PooledEvaluation | None":
        whole = super().evaluate(x, gradient)
        return None if whole is None else PooledEvaluation(self, whole)


class PooledEvaluation(TuningEvaluation):
    """The pieces of a `PooledProblem`, from the `whole` set of usual ones."""

    def __init__(self, problem: PooledProblem, whole: TuningEvaluation) -> None:
        vars(self).update(vars(whole))
        self.problem = problem
        self.whole = whole
        each = shortfalls(whole.soft + _BEYOND)
        total = each @ each + _NEGLIGIBLE
        self._slopes = each * (1 - each) / total
        self.soft = np.array([math.log(total) / 2])
        self.hard = np.append(whole.hard, np.maximum(whole.soft - problem.ceiling, -50))

    def _combined(self, chosen: Ints, weights: Floats) -> Floats:
        count = len(self._slopes)
        own = np.zeros((len(weights), 1 + len(self.hard)))
        own[:, chosen] = weights
        usual = np.hstack([own[:, :1] * self._slopes + own[:, -count:], own[:, 1:-count]])
        used = np.flatnonzero(usual.any(0))
        return self.whole._combined(used, usual[:, used])


def pooled(at: TuningEvaluation, ceiling: float) -> PooledEvaluation:
    """The same point, in the problem of the squared shortfalls."""
    same = {field.name: getattr(at.problem, field.name) for field in fields(TuningProblem)}
    return PooledEvaluation(PooledProblem(**same, ceiling=ceiling), at)
