"""L-BFGS on the cost. Unlike SciPy's, it takes a metric and backs off from instability."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from ..linalg.ragged import Bools, Floats
from .cost import Cost, Point
from .entries import Metric

_MEMORY = 30
_RENEWAL = 20  # steps between new metrics
_BACKTRACKS = 25
# A step must gain this share of what the slope promises.
_SUFFICIENT = 1e-4


def descend(cost: Cost, free: Bools, point: Point, least_margin: float) -> Iterator[Point]:
    """Points of ever lower cost, until no step helps. No pole's margin falls below the least."""
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    age = 0
    while point.value > 0:
        if not age % _RENEWAL:
            metric = Metric(cost, free, point)
        direction = -_solve(history, metric, point.gradient * free)
        following = _search(cost, point, direction, least_margin)
        if following is None:
            if not history:
                return
            history.clear()
            age = 0
            continue
        step, turn = following.entries - point.entries, (following.gradient - point.gradient) * free
        if step @ turn > 0:
            history.append((step, turn))
        point, age = following, age + 1
        yield point


def _solve(
    history: deque[tuple[Floats, Floats]], metric: Callable[[Floats], Floats], gradient: Floats
) -> Floats:
    """The inverse Hessian that `history` suggests, times `gradient`."""
    shares = []
    for step, turn in reversed(history):
        shares.append(step @ gradient / (step @ turn))
        gradient = gradient - shares[-1] * turn
    result = metric(gradient)
    if history:
        step, turn = history[-1]
        result *= step @ turn / (turn @ metric(turn))
    for (step, turn), share in zip(history, reversed(shares), strict=True):
        result += (share - turn @ result / (step @ turn)) * step
    return result


def _search(cost: Cost, point: Point, direction: Floats, least_margin: float) -> Point | None:
    """A point along `direction` whose cost is lower by enough, if there is one."""
    slope = float(direction @ point.gradient)
    if not slope < -1e-14 * point.value:
        return None
    length = min(1, point.value / -slope)
    for _ in range(_BACKTRACKS):
        trial = cost.at(point.entries + length * direction)
        if trial is None or trial.margin < least_margin:
            length /= 4
            continue
        gain, promised = point.value - trial.value, -length * slope
        if gain > _SUFFICIENT * promised:
            return trial
        length *= np.clip(promised / (2 * (promised - gain)), 0.1, 0.5)
    return None
