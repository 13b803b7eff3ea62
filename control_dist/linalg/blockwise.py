"""Dense operations on block-diagonal sparse matrices."""

import numpy as np
import scipy.sparse as sp

from .ragged import (
    Axis,
    Groups,
    Ints,
    Sparse,
    entry_rows,
    offsets,
    ranges,
    selector,
    symmetrized,
    transposed,
)


def coordinates(axis: Axis) -> list[Sparse]:
    """For each kind of `axis`, the matrix that picks that kind from the whole."""
    starts = offsets(axis.counts.sum(1))
    return [
        selector(np.arange(starts[kind], starts[kind + 1]), axis.length)
        for kind in range(len(axis.counts))
    ]


def inverted(matrix: Sparse, axis: Axis) -> Sparse:
    """The inverse of a block-diagonal matrix."""
    groups = Groups(axis.sizes)
    stacks = [np.linalg.inv(stack) for stack in groups.gather(matrix.tocsr(), axis, axis)]
    return groups.scatter(stacks, axis, axis)


def extend_storage(X: Sparse, Y: Sparse, axis: Axis) -> tuple[Sparse, Sparse]:
    """``X_K = [X R; Rᵀ I]`` with ``R Rᵀ = X − Y⁻¹``, node by node; and R.

    Y is then the upper left block of the inverse of ``X_K``.
    """
    groups, storages, roots = Groups(axis.sizes), [], []
    for Xs, Ys in zip(groups.gather(X, axis, axis), groups.gather(Y, axis, axis), strict=True):
        R = np.linalg.cholesky(Xs - symmetrized(np.linalg.inv(Ys)))
        identity = np.broadcast_to(np.eye(R.shape[1]), R.shape)
        storages.append(np.block([[Xs, R], [transposed(R), identity]]))
        roots.append(R)
    doubled = Axis(2 * axis.sizes)
    return groups.scatter(storages, doubled, doubled), groups.scatter(roots, axis, axis)


def repeated_blocks(matrix: Sparse, heights: Ints, widths: Ints, members: Ints) -> Sparse:
    """The block-diagonal matrix of these blocks of `matrix`, which may repeat."""
    picked = matrix[ranges(offsets(heights)[members], heights[members])]
    starts = offsets(widths[members])
    shift = np.repeat(starts[:-1] - offsets(widths)[members], heights[members])
    columns = picked.indices + shift[entry_rows(picked)]
    return sp.csr_array((picked.data, columns, picked.indptr), (picked.shape[0], starts[-1]))
