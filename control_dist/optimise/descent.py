"""A sequence of ever lower points, found in rounds."""

import math
from dataclasses import replace
from enum import Enum
from functools import partial
from typing import NamedTuple

import numpy as np

from ..linalg.ragged import Floats
from .function import DescentOptions, Function, Point
from .line_search import weak_wolfe
from .quasi_newton import FullMemory, LimitedMemory

# How often a round's move on a noisy function is halved before it is given up.
_RETREATS = 3
_GROWN = 1e3
# After a shortened step on a noisy function, the next first tries this multiple of its length.
_LONGER = 1.5
# A trial has blown up if it rose by this much. The parts with this share of the largest blame are
# then held, unless they are more than this share of all.
_BLOWN_UP, _GUILTY, _FEW = 0.1, 0.05, 0.05


class Stop(Enum):
    """Why a descent ended."""

    CONVERGED = "the value has settled"
    STATIONARY = "no step lowers the value"
    UNBOUNDED = "the value hardly falls while the vector grows without end"
    SPENT = "the monitor allows no more steps"


class Minimum(NamedTuple):
    """Where a descent ended, and why."""

    point: Point
    stop: Stop


class Monitor:
    """Watches the steps of descents, and may end them."""

    def spent(self) -> bool:
        """Whether no further step may be begun."""
        return False

    def step(self, point: Point) -> None:
        """Take note of a step."""

    def rejected(self) -> bool:
        """Take note of a trial that was no step, and tell whether no other may be made."""
        return self.spent()


class Descent:
    """The `function` is known to be finite at `point`, the latest. `stop` is None while it runs."""

    def __init__(
        self, function: Function, point: Point, options: DescentOptions, monitor: Monitor
    ) -> None:
        self.function, self.point, self.options, self._monitor = function, point, options, monitor
        self._inverse = FullMemory() if options.memory is None else LimitedMemory(options.memory)
        self._large = _GROWN * _largest(point)
        self._moving: Floats | float = 1.0  # zero where an unknown is held
        self._reach = math.inf  # the longest first trial, after a step that had to be shortened
        self._falls: list[float] = []
        self.stop: Stop | None = None

    def run(self, rounds: float = math.inf) -> Minimum:
        """Descend until there is a reason to stop, or for so many rounds."""
        while rounds > 0 and not (self.stop or self._monitor.spent()):
            self.round(self.options.steps)
            rounds -= 1
        return Minimum(self.point, self.stop or Stop.SPENT)

    def restart(self, afresh: bool = False) -> bool:
        """Go on after the function has changed. False if it is now infinite at `point`.

        `afresh` drops the curvature that has been learnt, for a new preconditioner.
        """
        if afresh:
            self._inverse.forget()
        point = self.function.at(self.point.x) if self.function.resample(self.point.x) else None
        self.point, self.stop = point or self.point, None if point else Stop.STATIONARY
        self._falls.clear()
        return point is not None

    def settle_for(self, fall: float) -> None:
        """Count as converged after any round that falls by less than this, the last one too."""
        self.options = replace(self.options, tolerance=fall, window=1)
        if self._falls and self._falls[-1] < fall:
            self.stop = self.stop or Stop.CONVERGED

    def round(self, steps: int) -> None:
        """Take some steps with one preconditioner and one set of samples."""
        start, options = self.point, self.options
        if self.stop or self._monitor.spent():
            return
        end = self._steps(steps)
        noisy = self.function.noisy and end is not start
        self._falls.append(fall := self._confirmed(end.x) if noisy else start.value - end.value)
        tolerance = options.tolerance * (1 + len(self._falls) / options.patience)
        recent = self._falls[-options.window :]
        if self.stop or self._monitor.spent():
            return
        doubled = _largest(self.point) > max(2 * _largest(start), self._large)
        settled = len(recent) == options.window and sum(recent) <= tolerance * options.window
        if doubled and fall < options.fall_of_doubling:
            self.stop = Stop.UNBOUNDED
        elif settled or 0 < fall < min(tolerance, options.sharp_drop * recent[0]):
            self.stop = Stop.CONVERGED

    def _steps(self, steps: int) -> Point:
        function, inverse, point = self.function, self._inverse, self.point
        if not point.gradient.any():
            self.stop = Stop.STATIONARY
            return point
        if inverse.needs_preconditioner:
            inverse.preconditioner = function.preconditioner(point)
        self._moving, self._reach = 1.0, math.inf
        for count in range(steps):
            if (following := self._step(point)) is None:
                if not (count or inverse or function.noisy or self._monitor.spent()):
                    self.stop = Stop.STATIONARY
                inverse.forget()
                break
            inverse.learn(following.x - point.x, following.gradient - point.gradient)
            point = following
            self._monitor.step(point)
            if not function.noisy:
                self.point = point
            if self._monitor.spent():
                break
        return point

    def _step(self, point: Point) -> Point | None:
        direction = self._direction(point)
        promised = -float(direction @ point.gradient)
        if not promised > 1e-3 * self.options.tolerance**2:
            return None
        length = min(1, self.options.largest_fall / promised)
        if self.function.noisy and not self._inverse:
            length /= 8
        first, detour = min(length, self._reach), partial(self._detour, point)
        found = weak_wolfe(self.function, point, direction, first, self._monitor.rejected, detour)
        if found and self.function.noisy:
            self._reach = _LONGER * found.length if found.length < length else math.inf
        return found and found.point

    def _direction(self, point: Point) -> Floats:
        return -self._moving * (self._inverse @ (self._moving * point.gradient))

    def _detour(self, point: Point, trial: Point) -> Floats | None:
        """The direction without the few parts that made a trial blow up, if there are such.

        Among thousands there is always one next to where the function is infinite, which would
        keep the steps of all others short. It is held for the rest of the round.
        """
        parts = self.function.parts
        if parts is None or not self.function.noisy or trial.value < point.value + _BLOWN_UP:
            return None
        blame = np.bincount(parts, abs((trial.x - point.x) * trial.gradient))
        guilty = blame >= _GUILTY * blame.max()
        if guilty.sum() > _FEW * np.count_nonzero(blame):
            return None
        self._moving = self._moving * ~guilty[parts]
        direction = self._direction(point)
        return direction if direction @ point.gradient < 0 else None

    def _confirmed(self, x: Floats) -> float:
        """Keep a round's move, or a part of it, if fresh samples find it finite and lower."""
        function, start = self.function, self.point
        for _ in range(_RETREATS):
            point = function.at(x) if function.resample(x) else None
            if point and (fall := function.value(start.x) - point.value) > 0:
                self.point = point
                return fall
            x = (x + start.x) / 2
            self._inverse.forget()
            if self._monitor.spent():
                return 0.0
        point = function.at(start.x) if function.resample(start.x) else None
        self.point, self.stop = point or start, None if point else Stop.STATIONARY
        return 0.0


def descent_from(
    function: Function, x: Floats, options: DescentOptions, monitor: Monitor | None = None
) -> Descent | None:
    """The descent from `x`, or None if the function is infinite there."""
    point = function.at(x) if function.resample(x) else None
    return None if point is None else Descent(function, point, options, monitor or Monitor())


def _largest(point: Point) -> float:
    return float(abs(point.x).max(initial=0))
