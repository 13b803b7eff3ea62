"""Reading a weight or a covariance, and factoring it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...linalg.ragged import Axis, Floats, Groups, Sparse, entry_rows, inverse, tally, transposed
from ..parts import Names
from .graphs import real_array, real_sparse
from .labelled import in_order, is_frame, listed, square_in_order

_EPS = np.finfo(float).eps
# A weight may miss being symmetric or semidefinite by this share of its diagonal.
_ROUNDING = 1e-10
# The most entries of the dense blocks that are factored: 1 GiB.
_MOST_ENTRIES = 2**27


def read_weight(
    value: Any, what: str, words: Sequence[str], noun: str, names: Names = None
) -> Sparse:
    """The symmetric CSR matrix that a number, a diagonal or a matrix stands for.

    `words` label its rows and columns, on nodes with these `names`. What a dict leaves out is zero.
    """
    size = len(words)
    if is_frame(value) and value.shape[0] == value.shape[1]:
        value = square_in_order(value, words, what, noun)
    if not sp.issparse(value):
        value = real_array(in_order(value, words, what, noun, 0, names), what)
    elif value.ndim == 1:
        value = real_array(value.toarray(), what)
    if value.shape in ((), (size,)):
        value = sp.coo_array((np.broadcast_to(value, size), 2 * (np.arange(size),)), (size, size))
    if value.shape != (size, size):
        raise ValueError(
            f"{what} must be one number, a diagonal of {size} or a {size} by {size} matrix, since "
            f"G has {size} {noun}{'s' * (size != 1)}; its shape is {value.shape}"
        )
    matrix = _without_rounding(real_sparse(value, what))
    rows, columns = entry_rows(matrix), matrix.indices
    for wrong, demand in (
        (~np.isfinite(matrix.data), "it must be finite"),
        ((rows == columns) & (matrix.data < 0), "it cannot be negative"),
    ):
        if wrong.any():
            at = wrong.argmax()
            place = listed(dict.fromkeys((words[rows[at]], words[columns[at]])))
            raise ValueError(f"{what} is {matrix.data[at]:g} for the {noun} {place}; {demand}")
    scale, skew = np.sqrt(matrix.diagonal()), (matrix - matrix.T).tocoo()
    if (lopsided := abs(skew.data) > _ROUNDING * scale[skew.row] * scale[skew.col]).any():
        at = lopsided.argmax()
        i, j = skew.row[at], skew.col[at]
        raise ValueError(
            f"{what} must be symmetric, but for the {noun}s {words[i]!r} and {words[j]!r} it is "
            f"{matrix[i, j]:.12g} one way and {matrix[j, i]:.12g} the other"
        )
    return sp.csr_array(matrix / 2 + matrix.T / 2)


def _without_rounding(matrix: Sparse) -> Sparse:
    """`matrix` less the rows and columns that should be zero, and that a product left unsound.

    Small weights in sound rows stay, since they may only be in other units.
    """
    if not matrix.nnz or not np.isfinite(matrix.data).all():
        return matrix
    size, diagonal = abs(matrix).maximum(abs(matrix.T)).tocsr(), matrix.diagonal()
    rows, columns = entry_rows(size), size.indices
    root = np.sqrt(np.maximum(diagonal, 0))
    room, skew = root[rows] * root[columns], abs(matrix - matrix.T).tocsr()[rows, columns]
    unsound = (size.data > (1 + _ROUNDING) * room) | (skew > _ROUNDING * room)
    doubtful = tally(rows[unsound & (rows != columns)], len(root)) > 0
    large = tally(rows[size.data > 64 * _EPS * size.data.max()], len(root)) > 0
    keep = sp.diags_array(1.0 * (large | ~doubtful))
    return real_sparse(keep @ matrix @ keep, "")


def weight_factor(weight: Sparse, what: str, words: Sequence[str], noun: str) -> Sparse:
    """A square `F` with ``Fᵀ F = weight``, which joins only signals that `weight` connects."""
    if weight.nnz == np.count_nonzero(weight.diagonal()):
        return weight.sqrt()
    count, block = connected_components(weight, directed=False)
    order, axis = np.argsort(block, kind="stable"), Axis(tally(block, count))
    if (axis.sizes**2).sum() > _MOST_ENTRIES:
        raise ValueError(
            f"{what} connects {axis.sizes.max():,} {noun}s, too many to factor; build the "
            "generalized plant from a sparse factor of your own, and give it to partition"
        )
    groups, factors = Groups(axis.sizes), []
    for members, stack in zip(
        groups, groups.gather(weight[order][:, order], axis, axis), strict=True
    ):
        factor, misses = _cholesky(stack)
        if (indefinite := ~(misses <= _ROUNDING)).any():
            at = indefinite.argmax()
            among = listed(words[k] for k in np.flatnonzero(block == members[at]).tolist())
            raise ValueError(
                f"{what} must be positive semidefinite, but its block for the {noun}s {among} has "
                f"the eigenvalue {np.linalg.eigvalsh(stack[at])[0]:.3g}"
            )
        factors.append(factor)
    back = inverse(order)
    return groups.scatter(factors, axis, axis)[back][:, back]


def _cholesky(stack: Floats) -> tuple[Floats, Floats]:
    """Cholesky factors with pivoting, each row at its pivot's index, and their relative errors.

    A square root by eigenvalues would turn a rounding error of 1e-16 into a weight of 1e-8 on a
    motion that should be free, such as a common angle. Here the rows beyond the rank are zero.
    """
    count, size = stack.shape[:2]
    each, diagonal = np.arange(count), np.diagonal(stack, axis1=1, axis2=2)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    unit = stack / scale[:, :, None] / scale[:, None]
    factor, rest = np.zeros_like(stack), 1.0 * (diagonal > 0)
    for _ in range(size):
        # Rounded, so that the last digit does not choose among equal pivots.
        pivot = rest.astype(np.float32).argmax(1)
        largest = rest[each, pivot]
        alive = largest > 16 * size * _EPS
        if not alive.any():
            break
        row = unit[each, pivot] - (factor[each, None, :, pivot] @ factor)[:, 0]
        row[(abs(row) <= 4 * _EPS * np.sqrt(abs(largest))[:, None]) | np.isinf(rest)] = 0
        row = row[alive] / np.sqrt(largest[alive, None])
        factor[alive, pivot[alive]] = row
        rest[alive] -= row**2
        rest[alive, pivot[alive]] = -np.inf
    misses = abs(transposed(factor) @ factor - unit).max((1, 2))
    # Every signal of a block is connected, which a zero on the diagonal does not allow.
    return factor * scale[:, None], np.where((diagonal > 0).all(1) | (size == 1), misses, np.inf)
