"""The weak Wolfe search, which crosses kinks (Lewis and Overton, Math. Program. 141, 2013).

A length `t` is accepted when ``f(x + t p) < f(x) + c₁ t gᵀp`` and ``∇f(x + t p)ᵀp ≥ c₂ gᵀp``.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..linalg.ragged import Floats
from .lbfgs_settings import LbfgsSettings
from .problem import Monitor
from .smoothing import Point, Smoothed


class Stride(NamedTuple):
    """Where a step ended, and its multiple of the direction."""

    point: Point
    length: float


def weak_wolfe(
    function: Smoothed,
    point: Point,
    direction: Floats,
    length: float,
    settings: LbfgsSettings,
    monitor: Monitor,
    redirect: Callable[[Point], Floats | None],
) -> Stride | None:
    """A point along `direction` that is lower by enough and, if the trials allow, flatter.

    After a trial that failed, `redirect` may give another direction, which is at first tried as
    far. A noisy function misleads far away, so there the first trial that falls enough is taken.
    """
    noisy = function.problem.noisy
    slope = float(direction @ point.gradient)
    further = 0 if noisy else settings.further_trials
    low, high = 0.0, math.inf
    best = None
    for count in range(settings.noisy_trials if noisy else settings.trials):
        promised = -length * slope
        # Redirecting needs the gradient of a trial that has failed.
        trial = function.at(point.x + length * direction, math.inf if noisy else point.value)
        fall = -math.inf if trial is None else point.value - trial.value
        if trial is None or not fall > settings.sufficient_fall * promised:
            high = length
        elif direction @ trial.gradient < settings.flatter * slope:
            low = length
            best = Stride(trial, length)
        else:
            return Stride(trial, length)
        monitor.rejected()
        further -= best is not None
        if monitor.spent() or further < 0:
            break
        other = None if trial is None or low else redirect(trial)
        if other is not None:
            direction = other
            slope = float(other @ point.gradient)
            high = math.inf
            if count < settings.redirections:
                continue
        if low:
            length = min((low + high) / 2, 3 * low)
        elif trial is None:
            length /= 4
        else:  # the minimum of a parabola
            length *= min(max(promised / (2 * (promised - fall)), 0.1), 0.5)
    return best
