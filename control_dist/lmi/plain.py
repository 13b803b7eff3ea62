"""The solver's linear algebra in plain NumPy, for small problems.

All blocks are padded to one size, so that each operation is a single batched call.
"""

import numpy as np
import scipy.linalg as la

from ..linalg.ragged import Floats, cells, entry_rows, owners, ranges, symmetrized, transposed
from .problem import Problem


class PlainAlgebra:
    """See `Algebra`."""

    def __init__(self, problem: Problem) -> None:
        count, size = len(problem.sizes), problem.sizes.max()
        block, row, column = cells(problem.sizes, problem.sizes)
        self.diagonal, self.identity, self._block = problem.diagonal, problem.identity, block
        self._shape = (count, size, size)
        self._entries = (block * size + row) * size + column
        self._padding = np.eye(size) * (np.arange(size) >= problem.sizes[:, None, None])
        self._map = problem.linear_map()
        self._map_transposed = self._map.T.tocsr()

        vectors, counts = problem.vectors, np.diff(problem.vector_start)
        row, height = entry_rows(vectors), counts.max()
        self._vectors = np.zeros((count, height, size))
        self._vectors[owners(counts)[row], ranges(0, counts)[row], vectors.indices] = vectors.data

        terms = np.diff(problem.term_start)
        block, s, t = cells(terms, terms)
        s, t = problem.term_start[block] + s, problem.term_start[block] + t
        ends = problem.first, problem.second
        self._pairs = [(block * height + a[s]) * height + b[t] for a in ends for b in ends]
        self._weights = problem.weight[s] * problem.weight[t] / 4
        self._unknowns = len(problem.cost)
        self._targets = problem.variable[s] * self._unknowns + problem.variable[t]

    def _stack(self, blocks: Floats) -> Floats:
        padded = np.zeros(self._shape)
        padded.ravel()[self._entries] = blocks
        return padded

    def _inverse_root(self, blocks: Floats) -> Floats:
        return np.linalg.inv(np.linalg.cholesky(self._stack(blocks) + self._padding))

    def zeros(self) -> Floats:
        return np.zeros(len(self._entries))

    def pack(self, blocks: Floats) -> Floats:
        return blocks.copy()

    unpack = pack

    def add(self, keep: float, out: Floats, factors: Floats | float, blocks: Floats) -> None:
        out *= keep
        out += (factors[self._block] if isinstance(factors, np.ndarray) else factors) * blocks

    def inner(self, a: Floats, b: Floats) -> Floats:
        return np.bincount(self._block, a * b, self._shape[0])

    def apply(self, y: Floats, out: Floats) -> None:
        out[:] = self._map @ y

    def adjoint(self, blocks: Floats) -> Floats:
        return self._map_transposed @ blocks

    def invert(self, blocks: Floats, out: Floats) -> None:
        root = self._inverse_root(blocks)
        out[:] = (transposed(root) @ root).ravel()[self._entries]

    def subtract_sandwich(
        self, factor: float, base: Floats, weight: float, *product: Floats, out: Floats
    ) -> None:
        left, middle, right = map(self._stack, product)
        sandwich = symmetrized(left @ (middle @ right)).ravel()[self._entries]
        out[:] = factor * base - weight * sandwich

    def longest_steps(self, blocks: Floats, direction: Floats, limit: float) -> Floats:
        root = self._inverse_root(blocks)
        lowest = np.linalg.eigvalsh(root @ self._stack(direction) @ transposed(root))[:, 0]
        return np.where(lowest * limit > -1, limit, -1 / np.minimum(lowest, -1 / limit))

    def negative_part(
        self,
        blocks: Floats,
        metric: Floats,
        inverse: Floats,
        small: float,
        work: Floats,
        out: Floats,
    ) -> None:
        L = np.linalg.cholesky(self._stack(metric) + self._padding)
        values, vectors = np.linalg.eigh(transposed(L) @ self._stack(blocks) @ L)
        roots = np.linalg.solve(transposed(L), vectors) * np.sqrt(np.maximum(-values, 0))[:, None]
        out[:] = (roots @ transposed(roots)).ravel()[self._entries]

    def factor(self, left: Floats, right: Floats, damping: float) -> None:
        G = self._vectors
        P, Q = ((G @ self._stack(blocks) @ transposed(G)).ravel() for blocks in (left, right))
        products = sum(P[p] * Q[q] for p, q in zip(self._pairs, self._pairs[::-1], strict=True))
        H = np.bincount(self._targets, self._weights * products, self._unknowns**2)
        H = H.reshape(self._unknowns, self._unknowns)
        diagonal = np.where(H.diagonal() > 0, H.diagonal(), 1.0)
        # Rounding can leave H indefinite along unknowns that hardly matter.
        while damping < 1:
            self._factor, failed = la.lapack.dpotrf(H + np.diag(damping * diagonal), lower=True)
            if not failed:
                return
            damping *= 100
        raise np.linalg.LinAlgError("the Schur complement is not positive definite")

    def solve(self, rhs: Floats) -> Floats:
        return la.lapack.dpotrs(self._factor, rhs, lower=True)[0]
