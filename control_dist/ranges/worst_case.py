"""The search of a box for the points at which some functions are highest.

It tries corners and random points, and climbs from the best (Apkarian, Dao and Noll, 2015). That
finds the worst case of most plants, but proves nothing.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from ..linalg.ragged import Floats
from .box import Box


@dataclass(frozen=True)
class Effort:
    """How much of a box is looked at."""

    corners: int = 32  # The most corners that are tried. With none, only known points are.
    inside: int = 12  # The most random points; a box of few parameters gets four for each.
    climbs: int = 2  # From how many of the best points each function is climbed.
    steps: int = 8  # The most gradients in one climb.


_USUAL = Effort()
_DIFFERENCE = 1e-3  # The step of a finite difference, as a share of the range.
_FEW_PARAMETERS = 3  # With so few, a climb is cheap.
_FLAT = 1e-9  # A function whose values differ by less than this share is not climbed.


class WorstCase(NamedTuple):
    """The highest value that was found, and where."""

    value: float
    point: Floats


def worst_cases(
    function: Callable[[Floats], ArrayLike],
    box: Box,
    random: np.random.Generator,
    known: Iterable[Floats] = (),
    *,
    effort: Effort = _USUAL,
    enough: float = math.inf,
    deadline: float = math.inf,
) -> list[WorstCase]:
    """The worst case of each of the numbers that `function` gives for a point.

    The `known` points are tried first, and win ties. The search ends at the first value that
    reaches `enough`, or at `deadline` by `time.monotonic`, though not before one point has been
    tried. A value of ``-inf`` marks a point that does not count.
    """
    trials = _Trials(function, enough, deadline)
    with contextlib.suppress(_SearchEnded):
        for point in (*known, *first_points(box, effort, random)):
            trials(point)
        for column in range(trials.table().shape[1]):
            values = trials.table()[:, column]
            counted = values[np.isfinite(values)]
            if not len(counted) or np.ptp(counted) <= _FLAT * abs(counted).max():
                continue
            highest = np.argsort(-values, kind="stable")[: min(effort.climbs, len(counted))]
            for start in (trials.points[row] for row in highest):
                # Among many corners, one next to the highest is nearly always on the same hill.
                differences = np.count_nonzero(start != trials.points[highest[0]])
                if differences != 1 or len(start) <= _FEW_PARAMETERS:
                    _climb(trials, column, box, start, counted, effort.steps)
    table = trials.table()
    return [
        WorstCase(float(table[row, column]), trials.points[row])
        for column, row in enumerate(table.argmax(0))
    ]


def first_points(box: Box, effort: Effort, random: np.random.Generator) -> list[Floats]:
    """The corners and the random points with which a search begins."""
    inside = box.spread(min(effort.inside, 4 * len(box.low) + 4), random)
    return [*box.corners(effort.corners, random), *inside] if effort.corners else []


class _SearchEnded(Exception):
    pass


class _Trials:
    """The points that were tried, none twice, with their values."""

    def __init__(
        self, function: Callable[[Floats], ArrayLike], enough: float, deadline: float
    ) -> None:
        self._function = function
        self._enough = enough
        self._deadline = deadline
        self._values: dict[bytes, Floats] = {}
        self.points: list[Floats] = []

    def __call__(self, point: Floats) -> Floats:
        key = point.tobytes()
        if key not in self._values:
            if self.points and time.monotonic() > self._deadline:
                raise _SearchEnded
            values = np.atleast_1d(np.asarray(self._function(point), float))
            # What could not be computed must not pass for harmless.
            self._values[key] = np.where(np.isnan(values), math.inf, values)
            self.points.append(point)
            if self._values[key].max() >= self._enough:
                raise _SearchEnded
        return self._values[key]

    def table(self) -> Floats:
        """A row of values for each of `points`."""
        return np.array(list(self._values.values()))


def _climb(trials: _Trials, column: int, box: Box, start: Floats, seen: Floats, steps: int) -> None:
    """Go uphill by L-BFGS-B. The values that were `seen` give the function its unit."""
    origin = box.shares(start)

    def depth(shares: Floats) -> float:
        point = np.where(shares == origin, start, box.at(shares))
        value = trials(point)[column]
        return (seen.max() - (value if math.isfinite(value) else seen.min())) / np.ptp(seen)

    options = {
        "eps": _DIFFERENCE,
        "maxfun": steps * (len(start) + 1),
        "maxls": 4,
        "ftol": 1e-5,
        "gtol": 1e-4,
    }
    minimize(depth, origin, method="L-BFGS-B", bounds=[(0, 1)] * len(start), options=options)
