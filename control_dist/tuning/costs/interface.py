"""What the search asks of the cost of one closed loop."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from ...linalg.ragged import Floats, Ints

Pairs = tuple[Ints, Ints]


@dataclass(frozen=True, eq=False)
class Point:
    """The cost at some `entries` of the controller.

    `margin` is about the worst pole's distance from instability and `speed` about the largest
    pole, where the cost knows them. `work` is whatever the cost wants back in `moments`.
    """

    entries: Floats
    value: float
    gradient: Floats
    margin: float = float("inf")
    speed: float = 0.0
    work: Any = None
    condition: float = 0.0  # of the algebraic loop, where it is known


class Moments(NamedTuple):
    """A change `Δ` of a block of entries costs about ``trace(Δᵀ R Δ S)``.

    `R` is the cost of disturbing what the block writes, and `S` the covariance of what it reads.
    `lag` is how long the response lasts, which `R` includes.
    """

    R: Floats
    S: Floats
    lag: float


class LoopCost(Protocol):
    """The squared H2 norm of a loop whose poles are all moved inwards by a `discount`.

    In discrete time A and B are divided by ``exp(discount)``, and in continuous time it is
    subtracted from A. In continuous time D does not count.
    """

    @property
    def exact(self) -> bool:
        """Whether `at` knows that the loop is stable, and gives the same in every round."""

    @property
    def seconds(self) -> float:
        """About how long `at` takes on a current processor. It is counted, not timed."""

    def renew(self, entries: Floats, discount: float) -> bool:
        """Begin a round from `entries`. False if the loop is found not to be stable there."""

    def sharpen(self) -> bool:
        """Be more precise in later rounds. False if that is not possible."""

    def at(self, entries: Floats) -> Point | None:
        """The cost and its gradient, or None where the loop is unstable or cannot be trusted."""

    def value(self, entries: Floats) -> float:
        """The cost alone, which is infinite where `at` gives None."""

    def moments(self, point: Point, written: Pairs, read: Pairs) -> Moments:
        """`R` and `S` at some pairs of variables."""

    def next_discount(self, entries: Floats, discount: float, rate: float) -> float:
        """A lower discount under which the loop is still stable, or 0 if it needs none.

        The first is asked for with an infinite one. `rate` is the plant's typical rate.
        """

    def worst_mode(self, entries: Floats) -> tuple[complex, Floats]:
        """The least stable pole, and how much each state takes part in it."""
