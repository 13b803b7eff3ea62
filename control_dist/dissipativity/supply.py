"""The paper's supply matrices ``X_ij`` on ``[o_ij; s_ij]``, and our multipliers M."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..linalg.ragged import Floats, Sparse, block_diagonal
from .inequality import Edges


def read_supply(supply: Mapping[Any, Any], edges: Edges) -> Sparse:
    """The multipliers of a supply that gives ``X_ij``, ``X_ji`` or both for every edge."""
    index = {
        pair: k for k, pair in enumerate(zip(edges.low.tolist(), edges.high.tolist(), strict=True))
    }
    found: dict[int, Floats] = {}
    for pair, given in supply.items():
        if not isinstance(pair, tuple) or (pair not in index and pair[::-1] not in index):
            raise ValueError(
                f"the supply has the key {pair!r}, which is not an edge; its keys must be pairs "
                "(i, j) of the indices of linked nodes"
            )
        k = index[pair if pair in index else pair[::-1]]
        X = _symmetric_matrix(given, pair, int(edges.sizes[k]))
        M = -X if pair in index else np.roll(X, -edges.backward[k], (0, 1))
        if not np.allclose(found.setdefault(k, M), M, rtol=1e-9, atol=0):
            raise ValueError(
                f"the supplies of edges {pair} and {pair[::-1]} do not cancel; give one of them, "
                "and the other follows"
            )
    for pair, k in index.items():
        if k not in found:
            raise ValueError(f"the supply has no matrix for edge {pair}; give one for every edge")
    flat = np.concatenate([np.zeros(0), *(found[k].ravel() for k in range(len(edges)))])
    return block_diagonal(flat, edges.sizes, edges.sizes)


def _symmetric_matrix(given: Any, pair: tuple[Any, ...], size: int) -> Floats:
    what = f"the supply of edge {pair}"
    try:
        matrix = np.atleast_2d(np.asarray(given)).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise TypeError(f"{what} must be a matrix of real numbers") from None
    if matrix.shape != (size, size):
        raise ValueError(
            f"{what} has shape {matrix.shape}, but its size must be {size} by {size}: a row for "
            f"each number that node {pair[0]} sends on this edge, then one for each it receives"
        )
    if not np.isfinite(matrix).all():
        raise ValueError(f"{what} has an entry that is not finite; replace it with a number")
    if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
        raise ValueError(f"{what} is not symmetric; pass (X + X.T) / 2")
    return (matrix + matrix.T) / 2
