"""Levenberg and Marquardt's method, for a sum of squares that is costly but has cheap local models.

Each step minimises the model plus a price on the distance from where the model was made. The price
follows how well the model predicted (Nocedal and Wright, Numerical Optimization, 2006, 10.3).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from scipy.optimize import Bounds, minimize

from ..linalg.ragged import Bools, Floats


@dataclass(frozen=True)
class LevenbergSettings:
    """All that the solver can be told."""

    # It ends once a few trials in a row have together lowered the value by less than this share.
    tolerance: float = 0.01
    # How many those few are.
    window: int = 4
    # The most trials.
    most_trials: int = 60
    # The iterations of L-BFGS-B on one model.
    iterations: int = 100
    # How often unknowns that do nothing are drawn again.
    redraws: int = 60
    # The standard deviation of those draws.
    scatter: float = 3.0
    # The first price is lowered until a step promises this share of the value, or hardly more.
    first_promise: float = 0.1
    # It is lowered tenfold at most so often.
    first_prices: int = 4
    # The price falls by this factor after a step that gained three quarters of its promise.
    cheaper: float = 5.0
    # It rises by this factor after one that gained less than a quarter.
    dearer: float = 4.0


class LocalModel(Protocol):
    """A model of the sum of squares near `x`, where it has the true `value`.

    Where the point is `nearly_enough` for the caller, far smaller gains are worth a trial.
    """

    x: Floats
    value: float
    nearly_enough: bool

    def priced(self, x: Floats, price: float) -> tuple[float, Floats]:
        """The model plus the price of the distance, and the gradient of that."""


ModelT = TypeVar("ModelT", bound=LocalModel)


def model_minimum(
    model: LocalModel,
    x: Floats,
    price: float,
    bounds: Bounds,
    iterations: int = LevenbergSettings.iterations,
) -> tuple[Floats, float]:
    """The least point of the priced model that is found from `x`, and its value there."""
    scale = model.value or 1.0

    def scaled(x: Floats) -> tuple[float, Floats]:
        value, gradient = model.priced(x, price)
        return (value / scale, gradient / scale) if math.isfinite(value) else (1e30, 0 * x)

    options = {"maxiter": iterations, "ftol": 1e-6, "gtol": 1e-7}
    found = minimize(scaled, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return found.x, scale * found.fun


def _step(model: LocalModel, x: Floats, price: float, bounds: Bounds) -> tuple[Floats, float]:
    """`model_minimum`, in which unknowns that do nothing are also tried at other values.

    So it is with a lead whose gain is held at its bound of zero, until it has the right phase.
    """
    settings = LevenbergSettings

    def idle_at(x: Floats) -> Bools:
        slopes = abs(model.priced(x, 0.0)[1])
        return slopes < 1e-8 * slopes.max()

    def held_at(x: Floats) -> Bools:
        slopes = model.priced(x, price)[1]
        return np.where(slopes > 0, np.isclose(x, bounds.lb), np.isclose(x, bounds.ub))

    best, value = model_minimum(model, x, price, bounds)
    idle = idle_at(best)
    held = held_at(best) & ~idle
    if not (idle.any() and held.any()):
        return best, value
    random = np.random.default_rng(0)
    x = best
    for _ in range(settings.redraws):
        drawn = np.clip(best + settings.scatter * random.normal(size=len(x)), bounds.lb, bounds.ub)
        drawn = np.where(idle, drawn, x)
        if (held & ~held_at(drawn)).any():
            x = model_minimum(model, drawn, price, bounds, settings.iterations // 10)[0]
            idle &= idle_at(x)
            held = held_at(x) & ~idle
        if not idle.any():
            break
    x, lower = model_minimum(model, np.where(idle, best, x), price, bounds)
    return (x, lower) if lower < value else (best, value)


def first_step(model: LocalModel, bounds: Bounds) -> tuple[float, Floats, float]:
    """A price at which a step is worth its trial, with that step's point and priced value."""
    settings = LevenbergSettings
    price = 1.0
    x, predicted = _step(model, model.x, price, bounds)
    for _ in range(settings.first_prices):
        promised = model.value - predicted
        if promised >= settings.first_promise * model.value:
            break
        further, lower = _step(model, x, price / 10, bounds)
        if settings.first_promise**3 * model.value < promised > (model.value - lower) / 2:
            break
        price, x, predicted = price / 10, further, lower
    return price, x, predicted


def trials(
    model: ModelT,
    model_at: Callable[[Floats], ModelT | None],
    bounds: Bounds,
    settings: LevenbergSettings,
) -> Iterator[ModelT | None]:
    """For each trial the model at its point, or None if it was no better than the last point."""
    price, x, predicted = first_step(model, bounds)
    values = [model.value]

    def is_slight(gain: float) -> bool:
        # A large part of the sum may be beyond any step, so what has been gained is a measure too.
        tolerance = settings.tolerance / (10 if model.nearly_enough else 1)
        return not gain > tolerance * min(model.value, values[0] - model.value)

    for count in range(settings.most_trials):
        if count:
            x, predicted = _step(model, model.x, price, bounds)
        promised = model.value - predicted
        if is_slight(settings.window**2 * promised):
            return
        trial = model_at(x)
        gained = -math.inf if trial is None else model.value - trial.value
        if gained > 0.75 * promised:
            price /= settings.cheaper
        elif gained < 0.25 * promised:
            price *= settings.dearer
        if trial is None or gained <= 0:
            yield None
            continue
        model = trial
        yield model
        values.append(model.value)
        if len(values) > settings.window and is_slight(values[-1 - settings.window] - model.value):
            return
