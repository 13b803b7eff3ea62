"""Searching for the supply of a decentralized controller, which is not a convex problem.

Synthesis under a fixed supply alternates with analysis under fixed controllers, which gives the
next supply. Nothing here is trusted: the supply found goes through the usual verified design.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...dissipativity.analyze import AnalysisConditions
from ...dissipativity.inequality import Edges
from ...dissipativity.scaling import balanced_units
from ...dissipativity.search import Session
from ...linalg.ragged import Sparse, congruence
from ...lmi.outcome import Aim, Status
from ...network.interconnect.feedback import close_loops
from ...network.nodes import Nodes
from ..distributed.conditions import Conditions
from ..distributed.construction import construct
from .supplies import small_gain, wrong_inertia

# Powers of ten to multiply a supply by, likeliest first.
_DECADES = (0, 1, -1, 2, -2, 3, 4, -3)
_MOST_ROUNDS = 12
_LEAST_GAIN = 0.004  # in the squared bound, for another round
_MOST_CONTINUATION_STEPS = 25


@dataclass(frozen=True)
class Trial:
    """A supply that works, the squared bound under it, and the controller."""

    supply: Sparse
    cost: float
    controller: Nodes


class SupplySearch:
    """A search on scaled nodes."""

    def __init__(self, nodes: Nodes, session: Session) -> None:
        self.nodes, self.edges, self._session = nodes, Edges(nodes.links), session
        self._blame: Counter[int] = Counter()
        self.all_refuted = True

    def blamed(self) -> list[int]:
        """The nodes that held back the most trials."""
        return [node for node, _ in self._blame.most_common(5)]

    def _design(self, nodes: Nodes, supply: Sparse, aim: Aim) -> Trial | None:
        conditions = Conditions(nodes, self._session.objective, supply)
        problem = conditions.problem
        outcome = self._session.solve(problem, aim)
        self.all_refuted &= outcome.status is Status.INFEASIBLE
        if not outcome.has_point:
            self._blame.update(outcome.blamed)
            return None
        try:
            with np.errstate(all="ignore"):
                controller = construct(conditions, outcome.y).feedback
        except np.linalg.LinAlgError:
            return None
        cost = problem.value(outcome.y)
        return (
            Trial(supply, cost, controller) if np.isfinite(controller.matrix.data).all() else None
        )

    def _analyze(self, nodes: Nodes, controller: Nodes, aim: Aim) -> Sparse | None:
        """The best supply for this controller, if it has one."""
        closed = close_loops(nodes, controller)
        units = balanced_units(closed, self._session.objective)
        conditions = AnalysisConditions(units.apply(closed), self._session.objective)
        outcome = self._session.solve(conditions.problem, aim)
        if not outcome.has_point:
            return None
        supply = congruence(conditions.solution(outcome.y).proof.M, units.s[self.edges.channel])
        return None if wrong_inertia(supply, self.edges).any() else supply

    def scan(self, supply: Sparse, nodes: Nodes | None = None) -> Trial | None:
        """The best multiple of `supply`, to within half a decade."""
        trials: dict[float, Trial | None] = {}

        def cost(decade: float) -> float:
            if decade not in trials:
                trials[decade] = self._design(nodes or self.nodes, 10.0**decade * supply, Aim())
            trial = trials[decade]
            return np.inf if trial is None else trial.cost

        start = next((decade for decade in _DECADES if cost(decade) < np.inf), None)
        if start is None:
            return None
        best = float(start)
        for step in -0.5, 0.5:
            while abs(best - start) < 6 and cost(best + step) < (1 - _LEAST_GAIN) * cost(best):
                best += step
        return trials[best]

    def improve(self, best: Trial) -> Trial:
        """Alternate while it pays."""
        for _ in range(_MOST_ROUNDS):
            supply = self._analyze(self.nodes, best.controller, Aim())
            trial = None if supply is None else self._design(self.nodes, supply, Aim())
            if trial is None or trial.cost >= best.cost:
                break
            best, gain = trial, 1 - trial.cost / best.cost
            if gain < _LEAST_GAIN:
                break
        return best

    def _weakened(self, strength: float) -> Nodes:
        columns = np.ones(self.nodes.matrix.shape[1])
        columns[self.nodes.columns("s")] = strength
        return self.nodes.rescaled(np.ones(self.nodes.matrix.shape[0]), columns)

    def by_continuation(self) -> Trial | None:
        """Start from weakened coupling, and alternate while bringing it back to full strength."""
        # Points far from the optimum have margins to spend on stronger coupling.
        roomy = Aim(gap=0.9)
        for strength in 0.3, 0.03:
            trial = self.scan(small_gain(self.edges), self._weakened(strength))
            if trial is not None:
                break
        stride = 1 - strength
        for _ in range(_MOST_CONTINUATION_STEPS):
            if trial is None or stride < 1e-3:
                return None
            stronger = min(1.0, strength + stride)
            nodes = self._weakened(stronger)
            supply = self._analyze(nodes, trial.controller, roomy)
            better = None if supply is None else self._design(nodes, supply, roomy)
            if better is None:
                stride = (stronger - strength) / 2
            elif stronger == 1:
                return better
            else:
                trial, strength, stride = better, stronger, 1.5 * stride
        return None
