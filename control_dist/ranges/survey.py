"""One look over the ranges of a plant under a controller, in which all questions share points."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..controllers.robustness import Robustness
from ..linalg.ragged import Floats
from .loop import UncertainLoop
from .margin import stability_margin
from .plant import Uncertain
from .worst_case import Effort, WorstCase, first_points, worst_cases

_COSTLY_STATES = 100  # Above this size of the loop, fewer points are tried.
_COSTLY_EFFORT = Effort(corners=8, inside=4, climbs=1, steps=2)


class Survey:
    """The `points` are those that are `known`, corners and random ones.

    The proof ends at the `deadline`, by `time.monotonic`, and other searches leave it half the
    time. Stability at the points is never cut short.
    """

    def __init__(
        self,
        plant: Uncertain,
        K: Any,
        random: np.random.Generator,
        known: Sequence[Floats] = (),
        deadline: float = math.inf,
    ) -> None:
        self._plant = plant
        self._K = K
        self._random = random
        self._deadline = deadline
        self._halfway = (time.monotonic() + deadline) / 2
        self._loop = UncertainLoop(plant, K, random)
        self._effort = _COSTLY_EFFORT if self._loop.nstates > _COSTLY_STATES else Effort()
        has_arrays = any(map(np.ndim, plant.values(plant.centre).values()))
        extremes = plant.extremes(self._effort.corners // 2, random) if has_arrays else ()
        others = first_points(plant.box(), self._effort, random)
        self.points = [plant.centre, *known, *extremes, *others]

    def highest(self, figure: Callable[[Floats], float], climbing: bool = True) -> WorstCase:
        """The highest figure at the points, or uphill from them. ``inf`` ends the search."""
        return self._highest(figure, self.points, climbing * self._effort.climbs)

    def unstable_point(self) -> Floats | None:
        """The least stable point that is found from the `points`, if one of those is unstable."""
        return self._deepened(max(self.points, key=self._loop.growth))

    def robustness(self, suspects: Sequence[Floats] = ()) -> tuple[Robustness, Floats | None]:
        """The proof for the ranges as given, and a point in them that it has found unstable."""
        result = stability_margin(self._plant, self._K, 1.0, self._deadline, suspects)
        if result.worst is None or result.upper > 1:
            return result, None
        # A design learns more from the middle of an unstable region than from its edge.
        edge = self._plant.point(result.worst)
        deeper = self._deepened(edge)
        return result, edge if deeper is None else deeper

    def _deepened(self, point: Floats) -> Floats | None:
        if self._loop.growth(point) < 0:
            return None
        # The nominal point gives the climb its scale.
        top = self._highest(self._loop.growth, [point, self._plant.centre], 1).point
        return None if self._loop.is_stable(top) else top

    def _highest(
        self, figure: Callable[[Floats], float], points: Sequence[Floats], climbs: int
    ) -> WorstCase:
        effort = replace(self._effort, corners=0, climbs=climbs)
        box = self._plant.box()
        return worst_cases(
            figure, box, self._random, points, effort=effort, deadline=self._halfway
        )[0]
