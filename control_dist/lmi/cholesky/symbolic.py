"""The pattern of a Cholesky factor, from the pattern of its symmetric matrix in CSR form.

See Davis, Direct Methods for Sparse Linear Systems, chapter 4.
"""

from ...linalg.simd.pointers import Pointer, kernel
from .supernodes import Panels


@kernel
def elimination_tree(
    count: int, pointer: Pointer, column: Pointer, work: Pointer, parent: Pointer, number: Pointer
) -> None:
    """Write each column's `parent`: its first row below the diagonal, or `count` (Liu, 1986).

    Also write a postorder: a new `number` with which each subtree is a run that ends at its root.
    `work` has room for ``3 * count + 2`` zeros.
    """
    ancestor, descendants, free = work, work + count, work + 2 * count + 1
    for row in range(count):
        parent[row] = ancestor[row] = count
        for p in range(pointer[row], pointer[row + 1]):
            k = column[p]
            while k < row:
                above, ancestor[k] = ancestor[k], row
                if above == count:
                    parent[k] = row
                    descendants[row] += descendants[k] + 1
                k = above
    free[count] = count
    for k in range(count - 1, -1, -1):
        number[k] = free[k] = free[parent[k]] - 1
        free[parent[k]] -= descendants[k] + 1


@kernel
def walk_rows(
    count: int,
    pointer: Pointer,
    column: Pointer,
    parent: Pointer,
    width: Pointer,
    most: int,
    visited: Pointer,
    end: Pointer,
    out: Pointer,
) -> bool:
    """Visit the factor's entries, where index k stands for ``width[k]`` rows and columns.

    Each entry advances its column's `end` by its rows. A column whose `end` is not negative also
    has those rows written to `out`. Gives up, and returns False, beyond `most` numbers.
    """
    total, first_row = 0, 0
    for row in range(count):
        visited[row] = row
        for p in range(pointer[row], pointer[row + 1]):
            k = column[p]
            while k < row and visited[k] != row:
                visited[k] = row
                for offset in range(width[row] if end[k] >= 0 else 0):
                    out[end[k] + offset] = first_row + offset
                end[k] += width[row]
                total += width[row] * width[k]
                k = parent[k]
        first_row += width[row]
        if total > most:
            return False
    return True


@kernel
def amalgamate(count: int, parent: Pointer, width: Pointer, below: Pointer, ends: Pointer) -> None:
    """Mark where runs of postordered clusters end, allowing a few explicit zeros in a run.

    Cluster k has ``width[k]`` columns, and ``below[k]`` rows under its diagonal block.
    """
    columns, zeros = 0, 0
    for k in range(count - 1):
        columns += width[k]
        zeros += columns * (width[k + 1] + below[k + 1] - below[k])
        joined = columns + width[k + 1]
        allowed = 0.3 if joined <= 16 else 0.1
        ends[k] = parent[k] != k + 1 or zeros > allowed * joined * (joined / 2 + below[k + 1])
        if ends[k]:
            columns, zeros = 0, 0


@kernel
def locate(
    count: int,
    panel: Pointer,
    first: Pointer,
    start: Pointer,
    wanted: Pointer,
    panels: Panels,
    place: Pointer,
    out: Pointer,
) -> None:
    """Find rows within panels. Query k asks ``panel[k]`` for the `wanted` from ``first[k]`` on.

    It has ``out[start[k] : start[k + 1]]`` for its answers. A row that is absent gets any number.
    """
    for k in range(count):
        top = panels.row_start[panel[k]]
        for i in range(panels.row_start[panel[k] + 1] - top):
            place[panels.rows[top + i]] = i
        for i in range(start[k + 1] - start[k]):
            out[start[k] + i] = place[wanted[first[k] + i]]
