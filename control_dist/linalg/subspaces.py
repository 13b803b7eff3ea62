"""Null spaces and right inverses of each node's sensors or actuators."""

from dataclasses import dataclass

import numpy as np

from .ragged import Axis, Bools, Floats, Groups, Ints, Sparse, tally

# A row this close to a combination of the others is redundant. Dropping it is always safe.
_REDUNDANT = 1e-9
_ROUNDING = 1e-12


@dataclass(frozen=True)
class RowSpace:
    """For a block-diagonal V: ``V @ kernel = 0`` and ``V[kept] @ inverse = I``."""

    kept: Bools
    rank: Ints
    kernel: Sparse
    nullity: Ints
    inverse: Sparse


def row_space(matrix: Sparse, rows: Axis, columns: Axis) -> RowSpace:
    """Reduce every node's block. Elimination keeps zeros that an SVD would fill with rounding."""
    groups = Groups(rows.sizes, columns.sizes)
    reduced = [_reduce(stack) for stack in groups.gather(matrix, rows, columns)]
    pivot = groups.flatten([pivots for _, pivots in reduced], rows.sizes)
    kept = pivot >= 0
    square = Axis(columns.sizes)
    basis = groups.scatter([basis for basis, _ in reduced], columns, square)
    used = (np.cumsum(square.sizes) - square.sizes)[rows.owner[kept]] + pivot[kept]
    rank = tally(rows.owner[kept], len(rows.sizes))
    free = np.delete(np.arange(square.length), used)
    return RowSpace(kept, rank, basis[:, free], columns.sizes - rank, basis[:, used])


def _reduce(stack: Floats) -> tuple[Floats, Ints]:
    """Gauss-Jordan on the columns, with complete pivoting.

    Returns T such that row r of ``stack @ T`` is the unit vector ``pivots[r]``, unless that is −1.
    """
    count, height, width = stack.shape
    size = np.abs(stack).max(2, initial=0, keepdims=True)
    size[size == 0] = 1
    work = np.concatenate([stack / size, np.broadcast_to(np.eye(width), (count, width, width))], 1)
    pivots = np.full((count, height), -1)
    open_columns = np.ones((count, 1, width), bool)
    for _ in range(min(height, width)):
        candidates = np.abs(work[:, :height]) * open_columns * (pivots < 0)[:, :, None]
        node = np.flatnonzero(candidates.max((1, 2)) > _REDUNDANT)
        row, column = np.divmod(candidates.reshape(count, -1).argmax(1)[node], width)
        unit = work[node, :, column] / work[node, row, column][:, None]
        change = unit[:, :, None] * work[node, row][:, None, :]
        result = work[node] - change
        result[np.abs(result) <= _ROUNDING * np.abs(change)] = 0
        work[node] = result
        work[node, :, column] = unit
        pivots[node, row], open_columns[node, 0, column] = column, False
    node, row = np.nonzero(pivots >= 0)
    work[node, :, pivots[node, row]] /= size[node, row]
    return work[:, height:], pivots


def product(left: Sparse, right: Sparse) -> Sparse:
    """``left @ right`` without the entries that are nothing but rounding.

    An unknown that entered the LMIs through such an entry alone would be free to grow for ever.
    """
    result = left @ right
    result = result.multiply(abs(result) > _ROUNDING * (abs(left) @ abs(right))).tocsr()
    result.eliminate_zeros()
    return result
