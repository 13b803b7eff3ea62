"""The search for the unstable plant that is nearest to the nominal one.

It calls the user's function and knows nothing of the proof, so each is a check on the other.
"""

import math
import time
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from .._errors import SynthesisError
from ..linalg.ragged import Floats
from .loop import UncertainLoop
from .worst_case import Effort, WorstCase, worst_cases

WIDENINGS = 1.0, 2.0, 4.0, 16.0, 64.0  # The boxes that are searched in turn.
_MOST_ROUNDS = 8  # Of looking for a nearer instability, inside the last one.
_NEARER = 0.998  # Each round searches the box of this share of the last widening.
_PAST = 1e-4  # The result lies this share past the boundary, so that rounding cannot undo it.
_EFFORT = Effort(corners=16, inside=12, climbs=2, steps=5)
_LARGE_EFFORT = Effort(corners=8, inside=4, climbs=0)


class InstabilitySearch:
    """Holds the nearest unstable `point` so far, and the widening `upper` that reaches it."""

    def __init__(self, loop: UncertainLoop, random: np.random.Generator, deadline: float) -> None:
        self._loop = loop
        self._plant = loop.plant
        self._random = random
        self._deadline = deadline
        self.point: Floats | None = None
        self.upper = math.inf

    def widen(self, widest: float, suspects: Sequence[Floats]) -> None:
        """Search ever wider boxes, up to `widest`, until one holds an unstable plant."""
        known = [*suspects, self._plant.centre]
        for factor in (factor for factor in WIDENINGS if factor <= widest):
            found = self._worst(factor, known, enough=0.0)
            if self.approach(found.point) or time.monotonic() > self._deadline:
                return
            known = [found.point]

    def approach(self, point: Floats) -> bool:
        """Look for the nearest instability from `point`. False if the plant there is not one."""
        before = self.upper
        for _ in range(_MOST_ROUNDS):
            if self._growth(point) < 0 or not self._keep(self._boundary(point), point):
                break
            assert self.point is not None
            factor = _NEARER * self.upper
            point = self._worst(factor, [np.clip(self.point, *self._plant.box(factor))]).point
        return self.upper < before

    def _keep(self, *points: Floats) -> bool:
        """Keep the first of these that is nearer than `upper`, and unstable by the careful test."""
        for point in points:
            factor = self._plant.factor(point)
            if factor < self.upper and self._growth(point) >= 0 and not self._loop.is_stable(point):
                self.point = point
                self.upper = factor
                return True
        return False

    def _boundary(self, point: Floats) -> Floats:
        """A point just past the boundary of stability, on the way from the nominal to `point`."""
        centre = self._plant.centre

        def growth(share: float) -> float:
            if time.monotonic() > self._deadline:
                return 1.0 if share == 1 else -1.0
            return max(self._growth(point if share == 1 else centre + share * (point - centre)), -1)

        share = brentq(growth, 0, 1, xtol=1e-9, rtol=_PAST / 4, disp=False) * (1 + _PAST)
        return centre + share * (point - centre) if share < 1 else point

    def _worst(self, factor: float, known: list[Floats], enough: float = math.inf) -> WorstCase:
        return worst_cases(
            self._growth,
            self._plant.box(factor),
            self._random,
            known,
            effort=_EFFORT if self._loop.is_small else _LARGE_EFFORT,
            enough=enough,
            deadline=self._deadline,
        )[0]

    def _growth(self, point: Floats) -> float:
        try:
            return self._loop.growth(point)
        except (ValueError, SynthesisError):
            # Beyond its ranges a function may refuse, as it might a negative mass.
            if self._plant.factor(point) <= 1:
                raise
            return -math.inf
