"""L-BFGS, for many unknowns.

Each stage descends on one smooth function. From stage to stage the smoothing narrows, and the
augmented Lagrangian of the constraints is updated (Nocedal and Wright, Numerical Optimization,
2006, chapter 17). A problem with one piece and no constraint takes a single stage.
"""

import math
from dataclasses import replace

import numpy as np

from .bounds import Bounds
from .descent import Descent
from .lbfgs_settings import LbfgsSettings
from .problem import Evaluation, Minimax, Monitor, Stop
from .smoothing import Penalty, Point, Smoothed


class Lbfgs:
    """One solution of the `problem`, from the point `at`."""

    def __init__(
        self,
        problem: Minimax,
        at: Evaluation,
        settings: LbfgsSettings,
        monitor: Monitor,
        random: np.random.Generator,
    ) -> None:
        self._settings = settings
        self._monitor = monitor
        self._stalls = 0
        self._last_violation = math.inf
        bounds = Bounds(problem.low, problem.high)
        penalty = Penalty(settings.penalty_width)
        function = Smoothed(problem, bounds, settings.widest, penalty, settings.aim)
        function = _scaled(replace(function, restoring=not len(at.soft)), at)
        x = bounds.variables(at.x)
        point = function.of(x, at) or Point(x, math.inf, 0 * x, at)
        self._descent = Descent(function, point, settings, monitor, random)

    @property
    def problem(self) -> Minimax:
        return self._descent.function.problem

    @property
    def at(self) -> Evaluation:
        return self._descent.point.at

    def solve(self) -> Stop:
        """Take stages until the last is near enough to the problem itself."""
        descent, settings, monitor = self._descent, self._settings, self._monitor
        time_left = 1.0
        while True:
            function = descent.function
            staged = len(self.at.soft) > 1 or not self.at.merit.feasible or function.penalty.shift
            time_left *= settings.later_time if staged else 0.0
            if staged:
                tolerance = max(settings.tolerance, settings.settled * min(function.width, 0.1))
                descent.settings = replace(settings, tolerance=tolerance, window=2)
            stop = descent.run(lambda: self._is_restored or monitor.used() > 1 - time_left)  # noqa: B023
            if monitor.spent():
                return Stop.SPENT
            if self._is_restored and not len(self.at.soft):
                return Stop.CONVERGED
            following = self._tightened() or (function if stop is Stop.SPENT else None)
            richer = descent.function.problem.with_more_samples()
            if richer is not None:
                following = replace(following or descent.function, problem=richer)
            if following is None or not descent.restart(_scaled(following, self.at)):
                return stop

    def take(self, steps: int) -> None:
        """Take one round of so many steps."""
        self._descent.round(steps)

    def restore(self) -> None:
        """Step back to the constraints, if they are violated."""
        descent, settings = self._descent, self._settings
        for _ in range(settings.restoring_rounds):
            violation = self.at.merit.hard
            if violation <= 0 or self._monitor.spent():
                return
            # A step that goes no further than it must keeps the soft pieces low.
            fall = violation + settings.aim
            descent.settings = replace(settings, largest_fall=fall, further_trials=0)
            function = replace(descent.function, restoring=True, width=fall, scale=1.0)
            if not descent.restart(function) or not descent.round(settings.steps):
                return

    @property
    def _is_restored(self) -> bool:
        return self._descent.function.restoring and self.at.merit.feasible

    def _tightened(self) -> Smoothed | None:
        """The function of the next stage, or None if this one is near enough."""
        function, settings, at = self._descent.function, self._settings, self.at
        violation = at.merit.hard
        wide = function.width > 2 * settings.narrowest
        width = max(function.width / settings.narrowing, settings.narrowest)
        function = replace(function, width=width)
        if function.restoring:
            return replace(function, restoring=violation > 0) if wide or violation <= 0 else None

        slack = settings.slack * settings.aim
        self._stalls += violation > max(self._last_violation / 2, slack)
        self._last_violation = violation
        penalty = function.penalty
        if self._stalls == settings.stalls:
            self._stalls += 1
            width = settings.widest / settings.narrowing
            return replace(function, restoring=True, width=width, penalty=Penalty(penalty.width))
        loose = penalty.shift > 0 and violation < -slack
        off = violation > 0 or loose or penalty(at.hard + settings.aim)[0] > slack / 4
        if not ((wide and len(at.soft) > 1) or (off and penalty.width > settings.stiffest)):
            return None
        stiffer = penalty.width / (settings.stiffening if off else 1)
        return replace(function, penalty=penalty.updated(violation + settings.aim, stiffer))


def _scaled(function: Smoothed, at: Evaluation) -> Smoothed:
    """The tolerances are absolute, so a large penalty must not make the function large."""
    price = 0.0 if function.restoring else function.penalty(at.hard + function.aim)[0]
    return replace(function, scale=1 / (1 + price))
