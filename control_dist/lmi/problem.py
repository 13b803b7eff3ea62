"""A block-sparse semidefinite program in factored form."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from ..linalg.ragged import Bools, Floats, Groups, Ints, Sparse, cells, offsets, owners, ranges

SHARED = -1  # the cluster of unknowns that may occur in every block, and are eliminated last


def heaviest(labels: Ints, weights: Floats) -> list[int]:
    """The few labels that carry most of the weight, heaviest first."""
    totals = np.bincount(labels, weights)
    first = np.argsort(-totals, kind="stable")[:5]
    return first[totals[first] >= 0.05 * totals.max()].tolist()


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``cost · y + offset`` such that every block of ``F(y)`` is positive definite.

    ``F(y) = F₀ + Σ_t weight[t] · y[variable[t]] · (g_a g_bᵀ + g_b g_aᵀ) / 2``, where term t
    takes rows ``a = first[t]`` and ``b = second[t]`` of its block's `vectors`. A set of blocks,
    such as `constant` (``F₀``), is one flat array of row-major matrices, end to end.
    """

    sizes: Ints
    constant: Floats
    vectors: Sparse  # CSR; the rows are sorted by block, and the columns count within it
    vector_start: Ints  # each block's first row of `vectors`
    term_start: Ints  # each block's first term
    variable: Ints
    first: Ints  # like `second`, counted from the block's first vector
    second: Ints
    weight: Floats
    cost: Floats
    offset: float
    cluster: Ints  # variables with the same number are eliminated together
    label: Ints  # whom to blame for each block
    bounded: Bools  # a hint: blocks that need not grow much beyond the identity
    inverse: Bools  # a hint for each row of each block: it shrinks where the others must grow

    @cached_property
    def starts(self) -> Ints:
        """Where each block starts in a flat set of blocks."""
        return offsets(self.sizes**2)

    @cached_property
    def diagonal(self) -> Ints:
        """Where the diagonal entries lie in a flat set of blocks."""
        block = owners(self.sizes)
        return self.starts[block] + ranges(0, self.sizes) * (self.sizes[block] + 1)

    @cached_property
    def term_block(self) -> Ints:
        """The block of each term."""
        return owners(np.diff(self.term_start))

    def value(self, y: Floats) -> float:
        """The cost at y."""
        return float(np.einsum("i,i", self.cost, y)) + self.offset

    def identity(self, factors: Floats | None = None) -> Floats:
        """The set of identity matrices, each times its factor."""
        blocks = np.zeros(self.starts[-1])
        blocks[self.diagonal] = 1 if factors is None else np.repeat(factors, self.sizes)
        return blocks

    def traces(self, blocks: Floats) -> Floats:
        """The trace of each block."""
        return np.bincount(owners(self.sizes), blocks[self.diagonal], len(self.sizes))

    def lowest_eigenvalues(self, blocks: Floats) -> Floats:
        """The least eigenvalue of each block, and infinity for an empty one."""
        lowest = np.empty(len(self.sizes))
        for members in Groups(self.sizes):
            size = self.sizes[members[0]]
            stack = blocks[ranges(self.starts[members], self.sizes[members] ** 2)]
            values = np.linalg.eigvalsh(stack.reshape(len(members), size, size))
            lowest[members] = values.min(1, initial=np.inf)
        return lowest

    def blame(self, weights: Floats) -> list[int]:
        """The few labels whose blocks carry most of the weight."""
        return heaviest(self.label, weights)

    def homogeneous(self) -> "Problem":
        """Find y with ``F(y) − F₀ ≻ I``.

        Such a y exists exactly when the linear part can be made positive definite. Unlike
        that strict inequality, this problem has a dual ray whenever it has no solution.
        """
        return replace(
            self,
            constant=-self.identity(),
            cost=np.zeros_like(self.cost),
            offset=0.0,
            bounded=np.zeros_like(self.bounded),
            inverse=np.zeros_like(self.inverse),
        )

    def piece(self, centres: int, count: int) -> "Problem":
        """The blocks of the `count` labels nearest to each of some `centres`, spread over all."""
        labels = int(self.label.max()) + 1
        local = self.cluster[self.variable] != SHARED
        ends = self.label[self.term_block[local]], labels + self.variable[local]
        graph = sp.csr_array((np.ones(local.sum()), ends), 2 * [labels + len(self.cost)])
        kept = np.zeros(len(self.sizes), bool)
        for centre in (2 * np.arange(centres) + 1) * labels // (2 * centres):
            reached = breadth_first_order(graph, centre, directed=False, return_predecessors=False)
            kept |= np.isin(self.label, reached[reached < labels][:count])

        terms = kept[self.term_block]
        heights = np.diff(self.vector_start)
        unknowns, variable = np.unique(self.variable[terms], return_inverse=True)
        return Problem(
            sizes=self.sizes[kept],
            constant=self.constant[np.repeat(kept, self.sizes**2)],
            vectors=self.vectors[np.repeat(kept, heights)],
            vector_start=offsets(heights[kept]),
            term_start=offsets(np.diff(self.term_start)[kept]),
            variable=variable,
            first=self.first[terms],
            second=self.second[terms],
            weight=self.weight[terms],
            cost=self.cost[unknowns],
            offset=self.offset * kept.mean(),
            cluster=self.cluster[unknowns],
            label=self.label[kept],
            bounded=self.bounded[kept],
            inverse=self.inverse[np.repeat(kept, self.sizes)],
        )

    def linear_map(self) -> Sparse:
        """The sparse matrix that takes y to the flat ``F(y) − F₀``."""
        block, pointers = self.term_block, self.vectors.indptr.astype(np.int64)
        a, b = self.vector_start[block] + self.first, self.vector_start[block] + self.second
        lengths = np.diff(pointers)
        term, i, j = cells(lengths[a], lengths[b])
        i, j, block = pointers[a[term]] + i, pointers[b[term]] + j, block[term]
        values = self.weight[term] * self.vectors.data[i] * self.vectors.data[j] / 2
        i, j = self.vectors.indices[i], self.vectors.indices[j]
        start, size = self.starts[block], self.sizes[block]
        rows = np.concatenate([start + i * size + j, start + j * size + i])
        return sp.csr_array(
            (np.tile(values, 2), (rows, np.tile(self.variable[term], 2))),
            (self.starts[-1], len(self.cost)),
        )
