"""The linear algebra that the interior-point method needs, and which version a problem gets."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from ..linalg.ragged import Floats, Ints
from .plain import PlainAlgebra
from .problem import Problem

# Up to these sizes NumPy takes a few milliseconds a step, which is not worth compiling for.
_PLAIN_UNKNOWNS = 500
_PLAIN_PADDED_PAIRS = 300_000  # of terms
_PLAIN_PADDED_ENTRIES = 12_000  # one hub makes every block as large as its own


class Algebra(Protocol):
    """Operations on the unknowns y of a `Problem`, and on sets of its symmetric blocks.

    A set is a flat array in the algebra's own layout. Results go to an `out` that is given,
    since fresh memory costs more than the arithmetic.
    """

    diagonal: Ints  # where each block's diagonal entries lie in a set

    def zeros(self) -> Floats:
        """A new set."""

    def identity(self, factors: Floats) -> Floats:
        """A new set of identity matrices, each times its factor."""

    def pack(self, blocks: Floats) -> Floats:
        """A new set, from one in the layout of the `Problem`."""

    def unpack(self, blocks: Floats) -> Floats:
        """The inverse of `pack`."""

    def add(self, keep: float, out: Floats, factors: Floats | float, blocks: Floats) -> None:
        """``keep · out + factors · blocks``, with one factor or one for each block."""

    def inner(self, a: Floats, b: Floats) -> Floats:
        """The inner product of each pair of blocks."""

    def apply(self, y: Floats, out: Floats) -> None:
        """``F(y) − F₀``."""

    def adjoint(self, blocks: Floats) -> Floats:
        """The transpose of `apply`."""

    def invert(self, blocks: Floats, out: Floats) -> None:
        """The inverses. Raises `LinAlgError` unless every block is positive definite."""

    def subtract_sandwich(
        self, factor: float, base: Floats, weight: float, *product: Floats, out: Floats
    ) -> None:
        """``factor · base − weight · left @ middle @ right``, made symmetric."""

    def longest_steps(self, blocks: Floats, direction: Floats, limit: float) -> Floats:
        """For each block, nearly the largest step up to `limit` that keeps it positive definite."""

    def negative_part(
        self,
        blocks: Floats,
        metric: Floats,
        inverse: Floats,
        small: float,
        work: Floats,
        out: Floats,
    ) -> None:
        """About what must be added to clear the negative eigenvalues of ``metric @ blocks``.

        `inverse` is the metric's. Eigenvalues above ``−small`` may be left.
        """

    def factor(self, left: Floats, right: Floats, damping: float) -> None:
        """Factor ``H = y ↦ adjoint(left @ apply(y) @ right)``, plus damping·diag(H)."""

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last factor."""


@contextmanager
def algebra_for(problem: Problem) -> Iterator[Algebra]:
    """NumPy for a small problem, compiled kernels for any other.

    The choice rests on size alone, so a result never depends on what has been compiled.
    """
    if (
        len(problem.cost) <= _PLAIN_UNKNOWNS
        and len(problem.sizes) * np.diff(problem.term_start).max() ** 2 <= _PLAIN_PADDED_PAIRS
        and len(problem.sizes) * problem.sizes.max() ** 2 <= _PLAIN_PADDED_ENTRIES
    ):
        yield PlainAlgebra(problem)
        return
    from ..linalg.threads import workers
    from .compiled import CompiledAlgebra

    with workers() as pool:
        yield CompiledAlgebra(problem, pool)
