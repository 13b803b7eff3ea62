"""The linear algebra that the interior-point method needs, and which version a problem gets."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from ..linalg.ragged import Floats
from .plain import PlainAlgebra
from .problem import Problem

# Up to these sizes NumPy takes a few milliseconds a step, which is not worth compiling for.
_PLAIN_UNKNOWNS = 500
_PLAIN_PADDED_ENTRIES = 300_000


class Algebra(Protocol):
    """Operations on the unknowns y of a `Problem` and on its flat sets of blocks."""

    def apply(self, y: Floats) -> Floats:
        """``F(y) − F₀``."""

    def adjoint(self, blocks: Floats) -> Floats:
        """The transpose of `apply`, for symmetric blocks."""

    def invert(self, blocks: Floats) -> Floats:
        """The inverses. Raises `LinAlgError` unless every block is positive definite."""

    def sandwich(self, left: Floats, middle: Floats, right: Floats) -> Floats:
        """The symmetric part of ``left @ middle @ right``, for symmetric blocks."""

    def longest_step(self, blocks: Floats, direction: Floats, limit: float) -> float:
        """Nearly the largest step up to `limit` that keeps the blocks positive definite."""

    def negative_part(self, blocks: Floats, metric: Floats) -> Floats:
        """What must be added to clear the negative eigenvalues of ``metric @ blocks``."""

    def factor(self, left: Floats, right: Floats, damping: float) -> None:
        """Factor ``H = y ↦ adjoint(sandwich(left, apply(y), right))``, plus damping·diag(H)."""

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last factor."""


@contextmanager
def algebra_for(problem: Problem) -> Iterator[Algebra]:
    """NumPy for a small problem, compiled kernels for any other.

    The choice rests on size alone, so a result never depends on what has been compiled.
    """
    widest = max(np.diff(problem.term_start).max(), problem.sizes.max())
    padded = len(problem.sizes) * widest**2
    if len(problem.cost) <= _PLAIN_UNKNOWNS and padded <= _PLAIN_PADDED_ENTRIES:
        yield PlainAlgebra(problem)
        return
    from ..linalg.threads import workers
    from .compiled import CompiledAlgebra

    with workers() as pool:
        yield CompiledAlgebra(problem, pool)
