"""What the search asks of a goal on one closed loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...linalg.ragged import Floats, Ints
from ...linalg.threads import Workers

Pairs = tuple[Ints, Ints]


@dataclass
class Resources:
    """What all the costs of one search share. `late` tells whether its time is up."""

    workers: Workers
    random: np.random.Generator
    late: Callable[[], bool] = lambda: False
    buffers: list[Any] = field(default_factory=list)


class Pieces(NamedTuple):
    """The logarithm of a cost is the largest of `logs`, such as one for each peak.

    `gradient` gives that of a weighted sum of them, by the tuned entries. `margin` is about the
    worst pole's distance from instability and `speed` about the largest pole, where they are known.
    """

    logs: Floats
    gradient: Callable[[Floats], Floats]
    margin: float = math.inf
    speed: float = 0.0
    detail: Any = None


class Cost:
    """A figure of one scenario's loop, as a function of the tuned entries in natural units.

    A `sampled` one rests on random probes, and only `resample` can tell that the loop is stable.
    One that `sees_instability` has no value for a loop that is not. As a barrier, a cost is idle
    while the loop's margin is above its `clearance`, and fades from stage to stage unless `firm`.
    One that is `crowded` has so many pieces that its worst few say little of the way down.
    """

    sampled, sees_instability, clearance, firm, crowded = False, True, math.inf, False, False

    def at(self, entries: Floats, gradient: bool = True) -> Pieces | None:
        """The cost, or None where the loop is unstable or the result cannot be trusted."""
        raise NotImplementedError

    def resample(self, entries: Floats) -> bool:
        """Choose probes or frequencies that suit these entries. False if the loop is unstable."""
        return True

    def increase_precision(self) -> bool:
        """Take more samples from now on. False if that is not possible."""
        return False

    def keep_clear(self, margin: float) -> None:
        """Take note of the margin below which the search is about to be stopped."""

    def look_at(self, frequency: float) -> None:
        """Take note of where the check has found a peak, in radians per unit of time."""


class Moments(NamedTuple):
    """A change `Δ` of a block of entries adds about ``trace(Δᵀ R Δ S) / 2`` to the log of a norm.

    `R` is the cost of disturbing what the block writes, and `S` the covariance of what it reads.
    `duration` is how long the response lasts, which `R` includes.
    """

    R: Floats
    S: Floats
    duration: float
    sampled: bool = False


class EnergyCost(Cost):
    """The H2 norm of a channel, with all poles moved inwards by a `discount`.

    In discrete time A and B are divided by ``exp(discount)``, and in continuous time it is
    subtracted from A. In continuous time D does not count.

    For `steps` it is the norm of what the step responses still lack of their final values, which
    is the free response from ``A⁻¹ B``, or from ``(A − I)⁻¹ B``.
    """

    discount = 0.0

    def moments(self, pieces: Pieces, written: Pairs, read: Pairs) -> Moments:
        """`R` and `S` at some pairs of variables."""
        raise NotImplementedError

    def next_discount(self, entries: Floats, discount: float, rate: float) -> float:
        """A lower discount under which the loop is still stable, or 0 if it needs none.

        The first is asked for with an infinite one. `rate` is the plant's typical rate.
        """
        raise NotImplementedError

    def worst_mode(self, entries: Floats) -> tuple[complex, Floats]:
        """The least stable pole, and how much each state takes part in it."""
        raise NotImplementedError


def norm_pieces(square: float, gradient: Floats, scale: float, *rest: Any) -> Pieces:
    """The one piece of the norm ``scale * √square``, given the gradient of `square`."""
    square = max(square, np.finfo(float).tiny)
    logs = np.array([math.log(square) / 2 + math.log(scale)])
    return Pieces(logs, lambda weights: weights[0] / 2 * (gradient / square), *rest)
