"""The nodes of a network joined into one system."""

from collections.abc import Callable

import numpy as np

from ...linalg.ragged import Floats, Ints, Sparse, owners
from ..nodes import Nodes
from .feedback import IllPosedError
from .loops import AlgebraicLoop, bounded_product

# How many numbers `dense` works on at a time.
_CHUNK = 4_000_000


class Wiring:
    """``[x⁺; z; y] = lumped @ [x; d; u]`` once ``s = o[route]``, all in the order of `nodes`.

    Raises `IllPosedError`, naming a node through `describe`, if `s` has no unique solution.
    """

    def __init__(self, nodes: Nodes, describe: Callable[[int], str] = "node {}".format) -> None:
        links = nodes.links
        outer, s = nodes.columns("xdu"), nodes.columns("s")
        results = nodes.matrix[nodes.rows("xzy")]
        messages = nodes.matrix[nodes.rows("o")[links.route]]
        self._direct, self._absorb = results[:, outer], results[:, s]
        self._emit = messages[:, outer]
        self.shape: tuple[int, int] = self._direct.shape

        def refusal(signal: int) -> IllPosedError:
            link = owners(links.width)[signal]
            return IllPosedError(
                "the network is not well-posed: the algebraic loop through the link from "
                f"{describe(links.sender[link])} to {describe(links.receiver[link])} has no unique "
                "solution; change the feedthrough from s to o along it, or add a lag or a delay"
            )

        self._loop = AlgebraicLoop(messages[:, s], refusal)

    def apply(self, v: Floats) -> Floats:
        """``lumped @ v``, for a vector or the columns of a matrix."""
        return self._direct @ v + self._absorb @ self._loop.solve(self._emit @ v)

    def sparse(self, columns: Ints | slice | None = None) -> Sparse:
        """The lumped CSR matrix, or some of its columns. Raises ValueError if that is huge."""
        direct, emit = self._direct, self._emit
        if columns is not None:
            direct, emit = direct[:, columns], emit[:, columns]
        return direct + bounded_product(self._absorb, self._loop.solve_sparse(emit))

    def dense(self) -> Floats:
        """The lumped matrix. Where no path leads from an input to an output, it is exactly zero."""
        lumped = self._direct.toarray()
        step = max(1, _CHUNK // max(1, *self._absorb.shape))
        for start in range(0, self.shape[1], step):
            chunk = np.s_[:, start : start + step]
            lumped[chunk] += self._absorb @ self._loop.solve_sparse(self._emit[chunk]).toarray()
        return lumped
