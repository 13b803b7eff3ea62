"""Searching for the supply of a decentralized controller, which is not a convex problem.

It starts from the multipliers of the distributed design, which relaxes ``N = M⁻¹`` (23). Where they
do not serve, `NearbySupplies` moves them until they do. Then synthesis under a fixed supply
alternates with analysis under fixed controllers, which gives the next supply. Nothing here is
trusted: the last design goes through the usual check.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...dissipativity.analyze import AnalysisConditions
from ...dissipativity.inequality import Edges
from ...dissipativity.scaling import balanced_units
from ...dissipativity.search import Attempt, Session
from ...linalg.blockwise import inverted
from ...linalg.ragged import Sparse, congruence
from ...lmi.outcome import Aim, Outcome, Status
from ...network.interconnect.feedback import close_loops
from ...network.nodes import Links, Nodes
from ..distributed.conditions import Conditions
from ..distributed.construction import construct
from .nearby import NearbySupplies, frame_of
from .supplies import small_gain, wrong_inertia

# Powers of ten to multiply a supply by, likeliest first.
_DECADES = (0, 1, -1, 2, -2, 3, 4, -3)
_MOST_ROUNDS, _MOST_MOVES = 12, 6
_LEAST_GAIN = 0.004  # in the squared bound, for another round
_MOST_CONTINUATION_STEPS = 25
# Of a miss of one at an edge, in its share of the distributed cost. It rises while misses remain.
_FIRST_PRICE, _PRICE_RISE, _MOST_PRICE = 1e4, 10.0, 1e7
_NEGLIGIBLE_FINE = 0.01  # as a share of the cost
NEAR = 1.2  # a squared bound within this factor of the distributed one is good enough


@dataclass(frozen=True)
class SupplyTrial:
    """A supply that works, the LMIs under it and their solution, and the controller."""

    supply: Sparse
    conditions: Conditions
    outcome: Outcome
    controller: Nodes

    @property
    def cost(self) -> float:
        """The squared bound."""
        return self.conditions.problem.value(self.outcome.y)


class SupplySearch:
    """A search on scaled nodes."""

    def __init__(self, nodes: Nodes, session: Session) -> None:
        self.nodes, self.edges, self._session = nodes, Edges(nodes.links), session
        self._blame: Counter[int] = Counter()
        self.all_refuted = True

    def blamed(self) -> list[int]:
        """The nodes that held back the most trials."""
        return [node for node, _ in self._blame.most_common(5)]

    def _design(self, nodes: Nodes, supply: Sparse, aim: Aim) -> SupplyTrial | None:
        if self._session.out_of_time:
            return None
        conditions = Conditions(nodes, self._session.objective, supply)
        outcome = self._session.solve(conditions.problem, aim)
        self.all_refuted &= outcome.status is Status.INFEASIBLE
        if not outcome.has_point:
            self._blame.update(outcome.blamed)
            return None
        try:
            with np.errstate(all="ignore"):
                controller = construct(conditions, outcome.y).feedback
        except np.linalg.LinAlgError:
            return None
        if controller is None or not np.isfinite(controller.matrix.data).all():
            return None
        return SupplyTrial(supply, conditions, outcome, controller)

    def _analyze(self, nodes: Nodes, controller: Nodes, aim: Aim) -> Sparse | None:
        """The best supply for this controller, if it has one."""
        if self._session.out_of_time:
            return None
        closed = close_loops(nodes, controller)
        units = balanced_units(closed, self._session.objective)
        conditions = AnalysisConditions(units.apply(closed), self._session.objective)
        outcome = self._session.solve(conditions.problem, aim)
        if not outcome.has_point:
            return None
        supply = congruence(conditions.solution(outcome.y).proof.M, units.s[self.edges.channel])
        return None if wrong_inertia(supply, self.edges).any() else supply

    def from_small_gain(self) -> SupplyTrial | None:
        """The best supply found from a small-gain one."""
        start = self.scan(small_gain(self.edges)) or self._by_continuation()
        return start and self._improve(start)

    def from_distributed(self, distributed: Attempt[Conditions]) -> SupplyTrial | None:
        """The best supply found from those that a distributed design for these nodes suggests."""
        best = None
        for supply in self._suggestions(distributed, lambda: best is None):  # noqa: B023
            if supply is None or wrong_inertia(supply, self.edges).any():
                continue
            trial = self._design(self.nodes, supply, Aim())
            if trial is not None and (best is None or trial.cost < best.cost):
                best = trial
            if best is not None and best.cost < NEAR * distributed.cost:
                break
        return best and self._improve(best)

    def _suggestions(
        self, distributed: Attempt[Conditions], all_failed: Callable[[], bool]
    ) -> Iterator[Sparse | None]:
        """``N⁻¹`` or one near it, the supply of the controller with its links cut, and M."""
        conditions, y = distributed.conditions, distributed.outcome.y
        M, N = conditions.multipliers(y)
        if not wrong_inertia(N, self.edges).any():
            yield (inverse := inverted(N, self.edges.axis))
            if all_failed():
                yield self._moved(inverse, M, distributed.cost)
        with np.errstate(all="ignore"):
            linked = construct(conditions, y).feedback
        assert linked is not None
        cut = replace(linked, matrix=linked.part("xz", "xd"), links=Links.none(len(linked)))
        yield self._analyze(self.nodes, cut, Aim())
        yield M

    def _moved(self, inverse: Sparse, M: Sparse, cost: float) -> Sparse | None:
        """A supply that works, by the convex-concave procedure from between ``N⁻¹`` and M."""
        start = inverse if wrong_inertia(inverse + M, self.edges).any() else (inverse + M) / 2
        frame, objective = frame_of(start, self.edges), self._session.objective
        price, share, least, best = _FIRST_PRICE, cost / len(self.edges), np.inf, None
        for _ in range(_MOST_MOVES):
            try:
                nearby = NearbySupplies(self.nodes, objective, frame, price * share)
                outcome = self._session.solve(nearby.problem, Aim())
            except ValueError:  # a singular frame, or LMIs too large where the others fit
                break
            if not outcome.has_point:
                break
            value, frame = nearby.problem.value(outcome.y), nearby.next_frame(outcome.y)
            if nearby.fine(outcome.y) > _NEGLIGIBLE_FINE * value:
                if (price := price * _PRICE_RISE) > _MOST_PRICE:
                    break
                continue
            best = (frame.T @ small_gain(self.edges) @ frame).tocsr()
            if value < NEAR * cost or value > (1 - 5 * _LEAST_GAIN) * least:
                break
            least = value
        return best

    def scan(self, supply: Sparse, nodes: Nodes | None = None) -> SupplyTrial | None:
        """The best multiple of `supply`, to within half a decade."""
        trials: dict[float, SupplyTrial | None] = {}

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

    def _improve(self, best: SupplyTrial) -> SupplyTrial:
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

    def _by_continuation(self) -> SupplyTrial | None:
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
                return self._design(nodes, better.supply, Aim()) or better
            else:
                trial, strength, stride = better, stronger, 1.5 * stride
        return None
