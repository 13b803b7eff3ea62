"""The course of a refinement: removing loops, descending, and knowing when to stop."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from .._progress import Progress
from ..linalg.ragged import Bools, Floats
from .cost import Cost, Point
from .descent import descend
from .entries import feeding_through, passing_through

_log = logging.getLogger(__name__)

# The search has converged when this many steps together gain less than this share of the cost.
_WINDOW, _SETTLED = 50, 2e-5
# Each cut in the loops' gains may multiply the cost by this much, and is followed by some steps.
_SETBACK, _RECOVERY_STEPS = 1.5, 15
_LEAST_CUT = 1e-4
# Poles that the norm does not see may drift, but only to this share of their first margin, or
# in discrete time to this margin if that is less. Nearer the circle, control.norm gives inf.
_MARGIN_SHARE, _DISCRETE_MARGIN = 1e-3, 2e-5
# In continuous time, free controls or exact sensors reward ever higher gains. The search ends
# before the fastest pole has grown by this factor.
_SPEEDUP = 1e4


class Search:
    """A descent within limits. `checkpoints` holds some costs and entries, the best last."""

    def __init__(self, cost: Cost, maxiter: int, time_limit: float | None, bar: Progress) -> None:
        self.checkpoints: list[tuple[float, Floats]] = []
        self._cost, self._bar, self._steps_left = cost, bar, maxiter
        self._deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
        self._least_margin = 0.0

    def run(self, loop_free: bool) -> None:
        """Descend from the cost's own controller."""
        cost = self._cost
        if (point := cost.at(cost.start)) is None:
            return
        self._least_margin = (
            min(point.margin, _DISCRETE_MARGIN) if cost.discrete else _MARGIN_SHARE * point.margin
        )
        loops = passing_through(cost) & loop_free
        free = ~loops & ~feeding_through(cost)
        if (start := self._without(loops, free, point)) is None:
            return
        self.checkpoints.append((start.value, start.entries))
        recent = deque([start.value], _WINDOW + 1)
        for count, point in enumerate(self._steps(free, start)):
            if not cost.discrete and point.speed > _SPEEDUP * start.speed:
                return
            kept = self.checkpoints[:-1] if count % _WINDOW else self.checkpoints
            self.checkpoints = [*kept, (point.value, point.entries)]
            recent.append(point.value)
            if len(recent) > _WINDOW and recent[0] - point.value < _SETTLED * point.value:
                return

    def _spent(self) -> bool:
        return self._steps_left <= 0 or time.monotonic() >= self._deadline

    def _steps(self, free: Bools, start: Point) -> Iterator[Point]:
        steps = descend(self._cost, free, start, self._least_margin)
        while not self._spent() and (point := next(steps, None)) is not None:
            self._steps_left -= 1
            _log.debug("refinement: norm %.9g", math.sqrt(point.value))
            self._bar.step(f"norm {math.sqrt(point.value):.6g}")
            yield point

    def _without(self, loops: Bools, free: Bools, point: Point) -> Point | None:
        """Turn the gains of `loops` down to zero in stages, and let the others make up for it."""
        gains, share, cut = point.entries * loops, 1.0, 1.0
        while point.entries[loops].any():
            # With no steps left, or no smaller cut to try, only a leap to zero can succeed.
            last_try = self._spent() or cut < _LEAST_CUT
            target = 0 if last_try else max(share - cut, 0)
            trial = self._cost.at(np.where(loops, target * gains, point.entries))
            if last_try:
                return trial
            if trial is None or trial.value > _SETBACK * point.value:
                cut = (share - target) / 2
                continue
            point, share, cut = trial, target, 2 * cut
            self._steps_left -= 1
            if share:
                steps = islice(self._steps(free, point), _RECOVERY_STEPS)
                point = deque(chain([point], steps), maxlen=1)[0]
        return point
