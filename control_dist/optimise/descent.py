"""A sequence of ever lower points of one smooth function, found by L-BFGS in rounds."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..linalg.ragged import Floats
from .lbfgs_settings import LbfgsSettings
from .line_search import weak_wolfe
from .problem import Monitor, Stop
from .quasi_newton import LimitedMemory
from .smoothing import Point, Smoothed


class Descent:
    """The `function` is known to have a value at `point`, the latest."""

    def __init__(
        self,
        function: Smoothed,
        point: Point,
        settings: LbfgsSettings,
        monitor: Monitor,
        random: np.random.Generator,
    ) -> None:
        self.function = function
        self.point = point
        self.settings = settings
        self._monitor = monitor
        self._random = random
        self._inverse = LimitedMemory(settings.memory)
        self._large = settings.runaway * _largest(point)
        self._moving: Floats | float = 1.0  # zero where an unknown is held
        self._reach = math.inf  # the longest first trial, after a step that had to be shortened

    def run(self, enough: Callable[[], bool]) -> Stop:
        """Descend until there is a reason to stop, or it is `enough`."""
        settings = self.settings
        falls: list[float] = []
        while not (self._monitor.spent() or enough()):
            start = self.point
            fall = self.round(settings.steps)
            if self._monitor.spent():
                break
            if fall is None:
                return Stop.STATIONARY
            falls.append(fall)
            tolerance = settings.tolerance * (1 + len(falls) / settings.patience)
            recent = falls[-settings.window :]
            doubled = _largest(self.point) > max(2 * _largest(start), self._large)
            if doubled and fall < settings.fall_of_doubling:
                return Stop.UNBOUNDED
            settled = len(recent) == settings.window and np.mean(recent) <= tolerance
            if settled or 0 < fall < min(tolerance, settings.sharp_drop * recent[0]):
                return Stop.CONVERGED
        return Stop.SPENT

    def restart(self, function: Smoothed) -> bool:
        """Go on with another function and fresh samples. False if it has no value at `point`."""
        return self._moved_to(function, self.point.x)

    def _moved_to(self, function: Smoothed, x: Floats) -> bool:
        fresh = function.resampled(x, self._random)
        point = None if fresh is None else fresh.at(x)
        if fresh is None or point is None:
            return False
        self.function, self.point = fresh, point
        return True

    def round(self, steps: int) -> float | None:
        """The fall over some steps with one set of samples, or None if no step can be taken."""
        start = point = self.point
        inverse = self._inverse
        noisy = self.function.problem.noisy
        if not point.gradient.any():
            return None
        inverse.preconditioner = self.function.problem.preconditioner(point.at, self._random)
        self._moving = 1.0
        self._reach = math.inf
        for _ in range(steps):
            following = self._step(point)
            if following is None:
                if point is start and not (inverse or noisy):
                    return None
                inverse.forget()
                break
            inverse.learn(following.x - point.x, following.gradient - point.gradient)
            point = following
            if not noisy:
                self.point = point
                self._monitor.reached(point.at)
            self._monitor.step(point.at)
            if self._monitor.spent() or (self.function.restoring and point.at.merit.feasible):
                break
        if noisy and point is not start:
            return self._confirmed(point.x)
        return start.value - point.value

    def _step(self, point: Point) -> Point | None:
        settings = self.settings
        noisy = self.function.problem.noisy
        direction = self._direction(point)
        promised = -float(direction @ point.gradient)
        if not promised > 1e-3 * settings.tolerance**2:
            return None
        length = min(1, settings.largest_fall / promised)
        if noisy and not self._inverse:
            length /= 8
        redirect = partial(self._without_culprits, point)
        first = min(length, self._reach)
        found = weak_wolfe(
            self.function, point, direction, first, settings, self._monitor, redirect
        )
        if found and noisy:
            self._reach = settings.lengthening * found.length if found.length < length else math.inf
        return found and found.point

    def _direction(self, point: Point) -> Floats:
        return -self._moving * (self._inverse @ (self._moving * point.gradient))

    def _without_culprits(self, point: Point, trial: Point) -> Floats | None:
        """The direction without the few parts that made a trial blow up, if there are such.

        Among thousands there is always one next to where the function is infinite, which would
        keep the steps of all others short. It is held for the rest of the round. Without this,
        the PEGASE grid of 1,354 buses takes a tenth longer, and ends 0.2% higher.
        """
        problem, settings = self.function.problem, self.settings
        parts = problem.parts
        if parts is None or not problem.noisy or trial.value < point.value + settings.blow_up:
            return None
        blame = np.bincount(parts, abs((trial.x - point.x) * trial.gradient))
        guilty = blame >= settings.blame * blame.max()
        if guilty.sum() > settings.blame * np.count_nonzero(blame):
            return None
        self._moving = self._moving * ~guilty[parts]
        direction = self._direction(point)
        return direction if direction @ point.gradient < 0 else None

    def _confirmed(self, x: Floats) -> float | None:
        """Keep a round's move, or a part of it, if fresh samples find it finite and lower."""
        function, start = self.function, self.point
        for _ in range(self.settings.retreats):
            if self._moved_to(self.function, x):
                before = self.function.at(start.x, -math.inf)
                fall = (math.inf if before is None else before.value) - self.point.value
                if fall > 0:
                    self._monitor.reached(self.point.at)
                    return fall
            x = (x + start.x) / 2
            self._inverse.forget()
            if self._monitor.spent():
                break
        latest = self.function
        self.function, self.point = function, start
        return 0.0 if self._monitor.spent() or self.restart(latest) else None


def _largest(point: Point) -> float:
    return float(abs(point.x).max(initial=0))
