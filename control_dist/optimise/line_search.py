"""The weak Wolfe search, which crosses kinks (Lewis and Overton, Math. Program. 141, 2013).

A length `t` is accepted when ``f(x + t p) < f(x) + c₁ t gᵀp`` and ``∇f(x + t p)ᵀp ≥ c₂ gᵀp``.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..linalg.ragged import Floats
from .function import Function, Point

_SUFFICIENT_FALL, _FLATTER = 1e-4, 0.9
# The most trials in all, and after one that fell enough. A noisy function misleads far away.
_TRIALS, _NOISY_TRIALS = (30, 10), (8, 0)
# After so many trials, the length is to blame as well as the direction.
_DETOURS = 2


class Stride(NamedTuple):
    """Where a step ended, and its multiple of the direction."""

    point: Point
    length: float


def weak_wolfe(
    function: Function,
    point: Point,
    direction: Floats,
    length: float,
    spent: Callable[[], bool],
    detour: Callable[[Point], Floats | None] = lambda trial: None,
) -> Stride | None:
    """A point along `direction` that is lower by enough and, if the trials allow, flatter.

    After a trial that failed, `detour` may give another direction, which is at first tried as far.
    """
    slope = float(direction @ point.gradient)
    trials, further = _NOISY_TRIALS if function.noisy else _TRIALS
    low, high, best = 0.0, math.inf, None
    for count in range(trials):
        # A noisy function's detours need the gradient of a trial that has failed.
        wanted, promised = math.inf if function.noisy else point.value, -length * slope
        trial = function.trial(point.x + length * direction, wanted)
        fall = -math.inf if trial is None else point.value - trial.value
        if trial is None or not fall > _SUFFICIENT_FALL * promised:
            high = length
        elif direction @ trial.gradient < _FLATTER * slope:
            low, best = length, Stride(trial, length)
        else:
            return Stride(trial, length)
        if spent() or (best and (further := further - 1) < 0):
            break
        if trial is not None and not low and (other := detour(trial)) is not None:
            direction, slope, high = other, float(other @ point.gradient), math.inf
            if count < _DETOURS:
                continue
        if low:
            length = min((low + high) / 2, 3 * low)
        elif trial is None:
            length /= 4
        else:  # the minimum of a parabola
            length *= min(max(promised / (2 * (promised - fall)), 0.1), 0.5)
    return best
