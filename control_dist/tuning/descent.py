"""L-BFGS on the cost (Nocedal, Math. Comp. 35, 1980), in rounds.

Unlike SciPy's, it takes a metric, backs off from instability, and lets a sampled cost draw new
probes between rounds.
"""

import math
from collections import deque

import numpy as np

from ..linalg.ragged import Floats
from .budget import Budget
from .cost import Cost
from .costs.interface import Point
from .metric import Metric

_MEMORY = 30
_BACKTRACKS, _SAMPLED_BACKTRACKS = 25, 8
# A step must gain this share of what the slope promises.
_SUFFICIENT = 1e-4
# How often a round's move is halved before it is given up.
_RETREATS = 3
# Poles that the norm does not see may drift, but only to this share of their first margin, or
# in discrete time to this margin if that is less. Nearer the circle, control.norm gives inf.
_MARGIN_SHARE, _DISCRETE_MARGIN = 1e-3, 2e-5
# In continuous time, free controls or exact sensors reward ever higher gains. The descent ends
# before the fastest pole has grown by this factor.
_SPEEDUP = 1e4
# Feedthrough from u to y can put the optimum at infinite gain, where rounding decides the loop.
# Once the largest entry has grown by this factor, a round that doubles it must gain this share.
_GROWN, _GAIN_OF_DOUBLING = 1e3, 1e-3
# It can also put it where the algebraic loop is singular. No step raises its condition above this.
_WORST_CONDITION = 1e4


class Descent:
    """A sequence of ever better points. The loop was found to be stable at `point`, the latest."""

    def __init__(self, cost: Cost, point: Point, budget: Budget, discount: float = 0.0) -> None:
        self.cost, self.point, self._budget, self._discount = cost, point, budget, discount
        self._history: deque[tuple[Floats, Floats, float]] = deque(maxlen=_MEMORY)
        margin = point.margin if cost.exact else 0.0
        discrete = cost.pattern.nodes.discrete
        self._least_margin = min(margin, _DISCRETE_MARGIN) if discrete else _MARGIN_SHARE * margin
        self._most_speed = _SPEEDUP * point.speed
        self._worst_condition = max(_WORST_CONDITION, 2 * point.condition)
        self._large = _GROWN * _largest(point)
        self.ended = not len(point.entries)
        # The share of the cost that each round gained, since sharpening.
        self.gains: list[float] = []

    @classmethod
    def begin(
        cls, cost: Cost, entries: Floats, budget: Budget, discount: float = 0.0
    ) -> "Descent | None":
        """The descent from `entries`, or None if the loop is not stable there."""
        point = cost.at(entries) if cost.renew(entries, discount) else None
        return None if point is None else cls(cost, point, budget, discount)

    def resume(self) -> None:
        """Take the cost back from other descents, which have drawn their own probes."""
        mine = self.cost.exact or self.cost.current is self.point.entries
        if not (mine or self._budget.spent):
            found = self.cost.renew(self.point.entries, self._discount)
            point = self.cost.at(self.point.entries) if found else None
            self.point, self.ended = point or self.point, self.ended or point is None

    def sharpen(self, more_probes: bool) -> bool:
        """Go on with a more precise cost, if there is one."""
        entries = self.point.entries
        if not (self.cost.sharpen(more_probes) and self.cost.renew(entries, self._discount)):
            return False
        self.point, self.ended = self.cost.at(entries) or self.point, not len(entries)
        self.gains.clear()
        return True

    def round(self, steps: int) -> None:
        """Take some steps in one metric."""
        before = _largest(self.point)
        self.gains.append(gain := self._gain_of_round(steps))
        if _largest(self.point) > max(2 * before, self._large) and gain < _GAIN_OF_DOUBLING:
            self.ended = True

    def _gain_of_round(self, steps: int) -> float:
        start = point = self.point
        if self._budget.spent:
            return 0.0
        if self.ended or not start.value > 0:
            self.ended = True
            return 0.0
        metric = Metric(self.cost, start)
        self._budget.work += 2 * self.cost.seconds
        for count in range(steps):
            if self._budget.spent:
                break
            following = self._line_search(point, -self._direction(metric, point.gradient))
            if following is None or following.speed > self._most_speed:
                stuck = not (count or self._history) and self.cost.exact
                self.ended = stuck or following is not None
                self._history.clear()
                break
            step, turn = following.entries - point.entries, following.gradient - point.gradient
            if (curvature := float(step @ turn)) > 0:
                self._history.append((step, turn, curvature))
            point = following
            self._budget.step(point.value, self._discount, self.cost.exact)
            if self.cost.exact:
                self.point = point
        if self.cost.exact or point is start:
            return 1 - point.value / start.value
        return self._confirm(start, point.entries)

    def _confirm(self, start: Point, entries: Floats) -> float:
        """Keep a round's move, or a part of it, if fresh probes find it stable and better."""
        cost = self.cost
        for _ in range(_RETREATS):
            if cost.renew(entries, self._discount) and (point := cost.at(entries)):
                before = cost.value(start.entries)
                if point.value < before:
                    self.point = point
                    return 1 - point.value / before if math.isfinite(before) else 1.0
            entries = (entries + start.entries) / 2
            self._history.clear()
            if self._budget.spent:
                return 0.0
        point = cost.at(start.entries) if cost.renew(start.entries, self._discount) else None
        self.point, self.ended = point or start, point is None
        return 0.0

    def _direction(self, metric: Metric, gradient: Floats) -> Floats:
        """The inverse Hessian that the history suggests, times `gradient`."""
        shares, gradient = [], gradient.copy()
        for step, turn, curvature in reversed(self._history):
            shares.append(step @ gradient / curvature)
            gradient -= shares[-1] * turn
        result = metric(gradient)
        if self._history:
            _, turn, curvature = self._history[-1]
            result *= curvature / (turn @ metric(turn))
        for (step, turn, curvature), share in zip(self._history, reversed(shares), strict=True):
            result += (share - turn @ result / curvature) * step
        return result

    def _line_search(self, point: Point, direction: Floats) -> Point | None:
        """A point along `direction` whose cost is lower by enough, if there is one."""
        slope = float(direction @ point.gradient)
        if not slope < -1e-14 * point.value:
            return None
        length = min(1, point.value / -slope)
        if not self.cost.exact and not self._history:
            length /= 8
        for _ in range(_BACKTRACKS if self.cost.exact else _SAMPLED_BACKTRACKS):
            self._budget.work += self.cost.seconds
            trial = self.cost.at(point.entries + length * direction)
            if trial is None or not self._is_safe(trial):
                length /= 4
            elif (gain := point.value - trial.value) > _SUFFICIENT * (promised := -length * slope):
                return trial
            else:
                length *= np.clip(promised / (2 * (promised - gain)), 0.1, 0.5)
            if self._budget.spent:
                break
        return None

    def _is_safe(self, point: Point) -> bool:
        return point.margin >= self._least_margin and point.condition <= self._worst_condition


def _largest(point: Point) -> float:
    return float(abs(point.entries).max(initial=0))
