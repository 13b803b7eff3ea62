"""Quadratic forms with one dense block a node, from their sparse factors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..linalg.ragged import Axis, Floats, Groups, Sparse, offsets, side_by_side, stacked

# With fewer numbers than this in all blocks, NumPy and SciPy are too quick to repay compiling.
WORTH_COMPILING = 200_000


class FormTerm(NamedTuple):
    """``weight · leftᵀ middle right``. The rows that one block of `middle` meets are one node's."""

    weight: float
    left: Sparse
    middle: Sparse
    right: Sparse

    def magnitudes(self) -> "FormTerm":
        """The term of the absolute values of all entries."""
        return FormTerm(abs(self.weight), *map(_absolute, self[1:]))


def _absolute(matrix: Sparse) -> Sparse:
    """Unlike `abs`, this does not sort a matrix that another thread may be reading."""
    return type(matrix)((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def dense_form(terms: Sequence[FormTerm], axis: Axis, groups: Groups) -> list[Floats]:
    """The sum of the `terms`, as one stack for each of the `groups`."""
    if (axis.sizes**2).sum() >= WORTH_COMPILING:
        return _compiled_form(terms, axis, groups)
    left = stacked(*(term.left for term in terms))
    middle = side_by_side(*(term.weight * term.middle for term in terms))
    right = stacked(*(term.right for term in terms))
    return groups.gather(left.T.tocsr() @ (middle @ right), axis, axis)


def _compiled_form(terms: Sequence[FormTerm], axis: Axis, groups: Groups) -> list[Floats]:
    from ..linalg.threads import split, workers  # which import Numba
    from .kernels import Layout, Rows, add_product

    def rows(matrix: Sparse) -> Rows:
        start, column = (np.asarray(each, np.int64) for each in (matrix.indptr, matrix.indices))
        return Rows(start, column, np.ascontiguousarray(matrix.data, float))

    layout = Layout(groups.row_starts(axis, axis), axis.local, axis.sizes[axis.owner])
    factors = [(term.left.shape[0], float(term.weight), *map(rows, term[1:])) for term in terms]
    sizes = axis.sizes[groups.order]
    starts = offsets(sizes**2)
    flat = np.zeros(starts[-1])

    def run(first: int, last: int) -> None:
        work = np.empty(sizes.max())
        for term in factors:
            add_product(int(starts[first]), int(starts[last]), *term, layout, work, flat)

    with workers() as pool:
        pool.map(run, split(sizes**2 * (sizes + 6.0), pool.count))
    return groups.stacks(flat, axis, axis)
