"""What is minimised, and the options of a descent."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from ..linalg.ragged import Floats, Ints

Preconditioner: TypeAlias = Callable[[Floats], Floats]


class Point(NamedTuple):
    """A function at `x`. `detail` is whatever the function wants to have back."""

    x: Floats
    value: float
    gradient: Floats
    detail: Any = None


class Function:
    """A function that may have kinks, and may be infinite in places.

    A `noisy` one is a mean over random samples, which stay the same until `resample`. Only that
    call can tell for sure whether it is finite. If its unknowns fall into many `parts`, which are
    numbered, a descent may hold a few of them still while the others move.
    """

    noisy = False
    parts: Ints | None = None

    def at(self, x: Floats) -> Point | None:
        """The value and the gradient, or None where the function is infinite."""
        raise NotImplementedError

    def trial(self, x: Floats, wanted: float) -> Point | None:
        """`at`, where the gradient may be left at zero unless the value is below `wanted`."""
        return self.at(x)

    def value(self, x: Floats) -> float:
        """The value alone."""
        return point.value if (point := self.at(x)) else math.inf

    def resample(self, x: Floats) -> bool:
        """Draw samples that suit the neighbourhood of `x`. False if it is infinite there."""
        return True

    def preconditioner(self, point: Point) -> Preconditioner:
        """The product with an approximate inverse Hessian, which is positive definite."""
        return lambda gradient: gradient


@dataclass(frozen=True)
class DescentOptions:
    """A descent takes rounds of `steps`, each with one preconditioner and one set of samples.

    `memory` is the pairs that L-BFGS keeps, or None for BFGS with a full matrix. The descent has
    converged when the last `window` rounds lowered the value by less than `tolerance` each, on
    average, or when one did and fell by less than the share `sharp_drop` of the round before. The
    tolerance grows by its first size every `patience` rounds, so that a creep ends. No first trial
    of a step expects to fall by more than `largest_fall`. Once `x` has grown a thousandfold, a
    round that doubles it must fall by `fall_of_doubling`.
    """

    steps: int = 10
    memory: int | None = 30
    tolerance: float = 1e-12
    window: int = 2
    sharp_drop: float = 0.0
    patience: float = math.inf
    largest_fall: float = math.inf
    fall_of_doubling: float = 0.0
