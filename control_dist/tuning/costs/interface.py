"""What the search asks of a goal on one closed loop."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from ...linalg.ragged import Floats, Ints
from ...linalg.threads import Workers
from ..parametrisations.metric import Moments
from ..parametrisations.pattern import Pairs
from .spectrum import ClosedLoop

# The value of a piece that stands for nothing at present, such as the second pole of a pair.
ABSENT = -50.0


@dataclass(frozen=True)
class Resources:
    """The threads and the scratch memory that costs work in. `late` tells if time is up."""

    workers: Workers
    late: Callable[[], bool] = lambda: False
    buffers: list[Any] = field(default_factory=list)


class Pieces(NamedTuple):
    """The logarithm of a cost is the largest of `logs`, such as one for each peak.

    `gradients` takes the numbers of some pieces, and gives a row for each: its gradient by the
    tuned entries, dense or sparse. `margin` is about the worst pole's distance from instability
    and `speed` about the largest pole, where they are known.
    """

    logs: Floats
    gradients: Callable[[Ints], Any]
    margin: float = math.inf
    speed: float = 0.0
    detail: Any = None


class Cost:
    """A figure of one scenario's loop, as a pure function of the tuned entries in natural units.

    A cost never changes, so starts can share it. `resampled` gives a copy that holds probes or
    frequencies, and that copy always has the same pieces in the same order.

    A `sampled` cost rests on random probes, and only `resampled` can tell that the loop is stable.
    One that `sees_instability` has no value for a loop that is not.
    """

    sampled = False
    sees_instability = True

    def at(self, loop: ClosedLoop, gradient: bool = True) -> Pieces | None:
        """The cost, or None where the loop is unstable or the result cannot be trusted."""
        raise NotImplementedError

    def resampled(self, loop: ClosedLoop, random: np.random.Generator) -> Self | None:
        """The cost with probes or frequencies that suit this loop, or None if it is unstable."""
        return self

    def with_more_samples(self) -> Self | None:
        """The cost that will draw more samples, if that is possible."""
        return None

    def watching(self, frequencies: tuple[float, ...]) -> Self:
        """The cost that also looks where the check has found peaks, in radians per unit of time."""
        return self

    def _with(self, **attributes: Any) -> Self:
        """A copy that differs in these attributes."""
        other = copy.copy(self)
        vars(other).update(attributes)
        return other


class EnergyCost(Cost):
    """The H2 norm of a channel, with all poles moved inwards by a `discount`.

    In discrete time A and B are divided by ``exp(discount)``, and in continuous time it is
    subtracted from A. In continuous time D does not count.

    For `steps` it is the norm of what the step responses still lack of their final values, which
    is the free response from ``A⁻¹ B``, or from ``(A − I)⁻¹ B``.
    """

    discount = 0.0

    def discounted(self, discount: float) -> Self:
        """The cost under this discount."""
        return self._with(discount=discount)

    def moments(
        self, pieces: Pieces, written: Pairs, read: Pairs, random: np.random.Generator
    ) -> Moments:
        """`R` and `S` at some pairs of variables."""
        raise NotImplementedError

    def with_lower_discount(self, loop: ClosedLoop, random: np.random.Generator) -> Self:
        """The cost under a lower discount that keeps the loop stable, or 0 if it needs none.

        The first is asked of a cost with an infinite one. Raises `numpy.linalg.LinAlgError` if no
        discount serves.
        """
        raise NotImplementedError

    def worst_mode(self, loop: ClosedLoop, random: np.random.Generator) -> tuple[complex, Floats]:
        """The least stable pole, and how much each state takes part in it."""
        raise NotImplementedError


def norm_pieces(square: float, gradient: Callable[[], Floats], scale: float, *rest: Any) -> Pieces:
    """The one piece of the norm ``scale * √square``, given what finds the gradient of `square`."""
    square = max(square, np.finfo(float).tiny)
    logs = np.array([math.log(square) / 2 + math.log(scale)])
    return Pieces(logs, lambda chosen: gradient()[None] / square / 2, *rest)
