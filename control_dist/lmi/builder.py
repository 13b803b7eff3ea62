"""Writing a `Problem` in terms of matrices, a whole family of blocks at a time."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import (
    Axis,
    Bools,
    Floats,
    Ints,
    Sparse,
    block_diagonal,
    cells,
    entry_rows,
    flat_blocks,
    offsets,
    ranges,
    tally,
)
from .problem import SHARED, Problem


@dataclass(frozen=True, eq=False)
class Variable:
    """A block-diagonal matrix of unknowns, with one block a member of the family."""

    heights: Ints
    widths: Ints
    unknown: Ints  # the unknown in each entry of the row-major blocks

    def take(self, members: Ints) -> "Variable":
        """The same unknowns as a family of these members, which may repeat."""
        areas = self.heights * self.widths
        unknown = self.unknown[ranges(offsets(areas)[members], areas[members])]
        return Variable(self.heights[members], self.widths[members], unknown)

    def times_identity(self, size: int) -> "Variable":
        """This scalar times the identity matrix."""
        return self.take(np.zeros(size, np.int64))


@dataclass(frozen=True, eq=False)
class Inequalities:
    """A block-diagonal matrix that must be positive definite, with one block an owner."""

    axis: Axis
    first_block: int


class Builder:
    """Collects variables, inequalities and a cost."""

    def __init__(self) -> None:
        self.offset = 0.0
        self._clusters: list[Ints] = []
        self._sizes: list[Ints] = []
        self._bounded: list[Bools] = []
        self._inverse: list[Bools] = []
        self._labels: list[Ints] = []
        self._constants: list[Floats] = []
        self._costs: list[tuple[Ints, Floats]] = []
        self._vectors: list[tuple[Ints, Ints, Ints, Floats]] = []
        self._terms: list[tuple[Ints, Ints, Ints, Floats]] = []
        self._vector_count = 0
        self._kept: Ints = np.zeros(0, np.int64)

    def symmetric(self, sizes: Ints, cluster: Ints) -> Variable:
        """Symmetric unknowns. Members with one `cluster` number should occur in the same blocks."""
        member, row, column = cells(sizes, sizes)
        low, high = np.minimum(row, column), np.maximum(row, column)
        counts = sizes * (sizes + 1) // 2
        unknown = self._allocate(counts, cluster)[member] + high * (high + 1) // 2 + low
        return Variable(sizes, sizes, unknown)

    def rectangular(self, heights: Ints, widths: Ints, cluster: Ints) -> Variable:
        """Unknowns without symmetry."""
        starts = self._allocate(heights * widths, cluster)
        return Variable(heights, widths, np.arange(starts[0], starts[-1]))

    def shared_scalar(self) -> Variable:
        """One unknown that may occur in every block, at a cost linear in their number."""
        return self.symmetric(np.ones(1, np.int64), np.array([SHARED]))

    def _allocate(self, counts: Ints, cluster: Ints) -> Ints:
        starts = sum(map(len, self._clusters)) + offsets(counts)
        self._clusters.append(np.repeat(cluster, counts))
        return starts

    def inequalities(
        self,
        axis: Axis,
        constant: Sparse,
        label: Ints | None = None,
        bounded: bool = False,
        inverse: Sparse | None = None,
    ) -> Inequalities:
        """New blocks that start from the symmetric part of `constant`.

        `label` says whom to blame for each block; by default it is the block's owner.
        `bounded` is the hint of `Problem`. The hint `inverse` is set for all rows of such blocks,
        and for the coordinates that the matrix `inverse` picks.
        """
        self._bounded.append(np.full(len(axis.sizes), bounded))
        rows = np.full(axis.length, bounded)
        if inverse is not None:
            rows[axis.place[inverse.indices]] = True
        self._inverse.append(rows)
        self._labels.append(np.arange(len(axis.sizes)) if label is None else label)
        self._constants.append(flat_blocks(((constant + constant.T) / 2).tocsr(), axis))
        self._sizes.append(axis.sizes)
        return Inequalities(axis, sum(map(len, self._sizes[:-1])))

    def add(
        self,
        blocks: Inequalities,
        weight: float,
        variable: Variable,
        left: Sparse,
        right: Sparse | None = None,
    ) -> None:
        """Add `weight` times the symmetric part of ``leftᵀ V right``; `right` defaults to `left`.

        The rows of `left` and `right` that meet one member of V must lie in a single block.
        """
        member, row, column = cells(variable.heights, variable.widths)
        a, b = offsets(variable.heights)[member] + row, offsets(variable.widths)[member] + column
        weights = np.full(len(a), float(weight))
        left_index = right_index = self._register(blocks, left)
        if right is None:
            weights *= 1 + np.sign(column - row)  # the upper triangle stands for both
        else:
            right_index = self._register(blocks, right)
        a, b = left_index[a], right_index[b]
        keep = (a >= 0) & (b >= 0) & (weights != 0)
        self._terms.append((variable.unknown[keep], a[keep], b[keep], weights[keep]))

    def _register(self, blocks: Inequalities, rows: Sparse) -> Ints:
        """Store the rows that are not empty, and return each row's number or −1."""
        rows = rows.tocsr()
        lengths = np.diff(rows.indptr)
        used = lengths > 0
        block = blocks.first_block + blocks.axis.owner[rows.indices[rows.indptr[:-1][used]]]
        self._vectors.append((block, lengths[used], blocks.axis.local[rows.indices], rows.data))
        index = np.where(used, self._vector_count + np.cumsum(used) - 1, -1)
        self._vector_count += len(block)
        return index

    def minimize(self, variable: Variable, weights: Sparse) -> None:
        """Add ``trace(weightsᵀ V)`` to the cost, for block-diagonal `weights`."""
        weights = weights.tocsr()
        rows, columns = Axis(variable.heights), Axis(variable.widths)
        row = entry_rows(weights)
        member = rows.owner[row]
        at = offsets(rows.sizes * columns.sizes)[member] + columns.local[weights.indices]
        at += rows.local[row] * columns.sizes[member]
        self._costs.append((variable.unknown[at], weights.data))

    def build(self) -> Problem:
        """The problem. Unknowns that occur in no block are left out, and read back as zero."""
        sizes, cluster = np.concatenate(self._sizes), np.concatenate(self._clusters)
        block, lengths, columns, data = map(np.concatenate, zip(*self._vectors, strict=True))
        unknown, a, b, weight = map(np.concatenate, zip(*self._terms, strict=True))
        cost = np.zeros(len(cluster))
        for at, values in self._costs:
            cost += np.bincount(at, values, len(cluster))

        vectors = sp.csr_array((data, columns, offsets(lengths)), (len(block), sizes.max() + 1))
        by_block = np.argsort(block, kind="stable")
        vector_start = offsets(tally(block, len(sizes)))
        local = np.empty_like(by_block)
        local[by_block] = np.arange(len(block)) - vector_start[block[by_block]]

        used = tally(unknown, len(cluster)) > 0
        self._kept = np.flatnonzero(used)
        order = np.argsort(block[a], kind="stable")
        return Problem(
            sizes=sizes,
            constant=np.concatenate(self._constants),
            vectors=vectors[by_block],
            vector_start=vector_start,
            term_start=offsets(tally(block[a], len(sizes))),
            variable=(np.cumsum(used) - 1)[unknown[order]],
            first=local[a[order]],
            second=local[b[order]],
            weight=weight[order],
            cost=cost[used],
            offset=self.offset,
            cluster=cluster[used],
            bounded=np.concatenate(self._bounded),
            inverse=np.concatenate(self._inverse),
            label=np.concatenate(self._labels),
        )

    def value(self, variable: Variable, y: Floats) -> Sparse:
        """The block-diagonal value of `variable` at a point `y` of the built problem."""
        unknowns = np.zeros(sum(map(len, self._clusters)))
        unknowns[self._kept] = y
        return block_diagonal(unknowns[variable.unknown], variable.heights, variable.widths)
