"""The pattern of a Cholesky factor, from the pattern of its symmetric matrix in CSR form."""

import numpy as np

from ...linalg.jit import kernel
from ...linalg.ragged import Bools, Floats, Ints


@kernel
def elimination_tree(pointer: Ints, column: Ints) -> Ints:
    """Each column's parent: its first row below the diagonal, or the matrix's size (Liu, 1986)."""
    count = len(pointer) - 1
    parent, ancestor = np.empty(count, np.int64), np.empty(count, np.int64)
    for row in range(count):
        parent[row] = ancestor[row] = count
        for p in range(pointer[row], pointer[row + 1]):
            k = column[p]
            while k < row:
                above, ancestor[k] = ancestor[k], row
                if above == count:
                    parent[k] = row
                k = above
    return parent


@kernel
def postorder(parent: Ints) -> Ints:
    """New numbers for a forest, in which each subtree is one run that ends at its root."""
    count = len(parent)
    size, free = np.empty(count + 1, np.int64), np.empty(count + 1, np.int64)
    for k in range(count + 1):
        size[k] = 1
    for k in range(count):
        size[parent[k]] += size[k]
    number, free[count] = np.empty(count, np.int64), count
    for k in range(count - 1, -1, -1):
        number[k] = free[k] = free[parent[k]] - 1
        free[parent[k]] -= size[k]
    return number


@kernel
def light_subtrees(parent: Ints, work: Floats, most: float) -> Ints:
    """The root of the largest subtree around each vertex with at `most` this work, or else −1."""
    count = len(parent)
    total, root = np.zeros(count + 1), np.empty(count + 1, np.int64)
    for k in range(count):
        total[k] += work[k]
        total[parent[k]] += total[k]
    root[count] = -1
    for k in range(count - 1, -1, -1):
        root[k] = -1 if total[k] > most else k if root[parent[k]] < 0 else root[parent[k]]
    return root[:count]


@kernel
def walk_rows(
    pointer: Ints, column: Ints, parent: Ints, width: Ints, most: int, end: Ints, out: Ints
) -> bool:
    """Visit the factor's entries, where index k stands for ``width[k]`` rows and columns.

    Each entry advances its column's `end` by its rows. A column whose `end` is not negative also
    has those rows written to `out`. Gives up, and returns False, beyond `most` numbers.
    """
    seen, total, first_row = np.empty(len(parent), np.int64), 0, 0
    for row in range(len(parent)):
        seen[row] = row
        for p in range(pointer[row], pointer[row + 1]):
            k = column[p]
            while k < row and seen[k] != row:
                seen[k] = row
                if end[k] >= 0:
                    for offset in range(width[row]):
                        out[end[k] + offset] = first_row + offset
                end[k] += width[row]
                total += width[row] * width[k]
                k = parent[k]
        first_row += width[row]
        if total > most:
            return False
    return True


@kernel
def amalgamate(parent: Ints, width: Ints, below: Ints, ends: Bools) -> None:
    """Mark where runs of postordered clusters end, allowing a few explicit zeros in a run.

    Cluster k has ``width[k]`` columns, and ``below[k]`` rows under its diagonal block.
    """
    columns, zeros = 0, 0
    for k in range(len(parent) - 1):
        columns += width[k]
        zeros += columns * (width[k + 1] + below[k + 1] - below[k])
        joined = columns + width[k + 1]
        allowed = 0.3 if joined <= 16 else 0.1
        ends[k] = parent[k] != k + 1 or zeros > allowed * joined * (joined / 2 + below[k + 1])
        if ends[k]:
            columns, zeros = 0, 0
