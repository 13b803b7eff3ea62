"""Splitting arrow-shaped inequalities into small ones, at no loss.

If the leaves of a matrix are coupled only through its head, it is positive definite exactly when
it is a sum of positive definite pieces, each on the head and some of the leaves (Agler, Helton,
McCullough and Rodman, 1988). An unknown on the head passes from each piece to the next.
"""

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import (
    Axis,
    Ints,
    Sparse,
    entry_rows,
    inverse,
    offsets,
    owners,
    ranges,
    selector,
    tally,
)
from ...lmi.builder import Builder, Variable


class ArrowBlocks:
    """One inequality an owner of `axis`, starting from `constant`.

    `piece` numbers each coordinate's piece within its owner, and is −1 on the head. The new
    unknowns get the clusters from `first_cluster` on, at most one for each piece.
    """

    def __init__(
        self, builder: Builder, axis: Axis, piece: Ints, constant: Sparse, first_cluster: int
    ) -> None:
        self._builder, self._head = builder, piece < 0
        counts = np.ones(len(axis.sizes), np.int64)
        np.maximum.at(counts, axis.owner, piece + 1)
        self._piece = offsets(counts)[axis.owner] + np.maximum(piece, 0)
        owner, heads = owners(counts), tally(axis.owner[self._head], len(counts))
        leaves = self._piece[~self._head]
        self._axis = Axis(heads[owner], tally(leaves, len(owner)))

        # A leaf has one place among the new coordinates, and a head one in each piece.
        self._head_start, self._place = offsets(heads[owner]), np.empty_like(piece)
        by_owner = inverse(np.argsort(axis.owner[self._head], kind="stable"))
        self._place[self._head] = ranges(0, heads)[by_owner]
        self._place[~self._head] = self._head_start[-1] + inverse(np.argsort(leaves, kind="stable"))

        constant = constant.tocsr()
        row, column = entry_rows(constant), constant.indices
        at = np.maximum(self._piece[row], self._piece[column])
        places = self._moved(row, at), self._moved(column, at)
        constant = sp.csr_array((constant.data, places), (self._axis.length,) * 2)
        self._blocks = builder.inequalities(self._axis, constant, owner)

        before = np.flatnonzero(owner[:-1] == owner[1:])
        sizes = heads[owner[before]]
        passed = builder.symmetric(sizes, first_cluster + before)
        for weight, pieces in (-1, before), (1, before + 1):
            head = selector(ranges(self._head_start[pieces], sizes), self._axis.length)
            builder.add(self._blocks, weight, passed, head)

    def _moved(self, coordinates: Ints, pieces: Ints) -> Ints:
        return self._place[coordinates] + self._head[coordinates] * self._head_start[pieces]

    def add(self, weight: float, variable: Variable, left: Sparse, right: Sparse | None) -> None:
        """As `Builder.add`. Each member of `variable` may meet the leaves of one piece only."""
        sides = [left.tocsr()] if right is None else [left.tocsr(), right.tocsr()]
        if not all(side.nnz for side in sides):
            return
        members = [
            owners(sizes)[entry_rows(side)]
            for side, sizes in zip(sides, (variable.heights, variable.widths), strict=False)
        ]
        piece = np.zeros(len(variable.heights), np.int64)
        for side, member in zip(sides, members, strict=True):
            np.maximum.at(piece, member, self._piece[side.indices])
        moved = [
            sp.csr_array(
                (side.data, self._moved(side.indices, piece[member]), side.indptr),
                (side.shape[0], self._axis.length),
            )
            for side, member in zip(sides, members, strict=True)
        ]
        self._builder.add(self._blocks, weight, variable, *moved)
