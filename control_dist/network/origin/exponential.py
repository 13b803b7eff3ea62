"""The exponential of a sparse matrix, without the entries that rounding would lose.

``exp(A T)`` decays faster than geometrically with distance on the graph of `A`. So it is sparse,
unless a signal crosses much of the network within a sample, or passes a hub.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from ...linalg.ragged import Floats, Sparse, entry_rows, selector

# With |A h| ≤ 1/2, the first term left out of the series is below 1e-17.
_TAYLOR_TERMS = 14
# An entry is left out below this share of the change in a sample.
_NEGLIGIBLE = 1e-15
# Up to this many states the exponential may be full.
FULL_STATES = 1000
# Beyond that a state may depend on this many others, on average.
MOST_NEIGHBOURS = 400
# How many terms of a product are formed at a time.
_CHUNK = 1_000_000
# A dense product takes about this many terms in the time of one sparse term.
_DENSE_SPEED = 50


class DenseExponentialError(ValueError):
    """The exponential of a large matrix is not sparse."""


def held_sparsely(A: Sparse, period: float) -> tuple[Sparse, Sparse]:
    """``exp(A period)`` and its integral from 0 to `period`, by scaling and squaring.

    An entry is left out only if it is negligible both in the given units of the states and in
    units that even out the couplings. Raises `DenseExponentialError` if too many are left.
    """
    A = sp.csr_array(A * period)
    A.eliminate_zeros()
    identity = sp.eye_array(A.shape[0], format="csr")
    units = _log_units(A)
    rows = entry_rows(A)
    evened = abs(A.data) * np.exp(units[A.indices] - units[rows])
    norm = min(np.bincount(rows, sizes, 1).max() for sizes in (abs(A.data), evened))
    halvings = max(int(np.frexp(norm)[1]) + 1, 0)
    # Each squaring doubles what was left out before it.
    floor = np.ldexp(_NEGLIGIBLE * min(norm, 1), -halvings)
    step = A * np.ldexp(1.0, -halvings)

    tail = sp.csr_array(A.shape)
    for term in range(_TAYLOR_TERMS, 0, -1):
        tail = (step + _product(step, tail, units, floor)) / (term + 1)
    change = step + _product(step, tail, units, floor)
    mean = identity + tail
    for _ in range(halvings):
        floor *= 2
        mean = mean + _product(change, mean, units, floor) / 2
        change = 2 * change + _product(change, change, units, floor)
    return identity + change, period * mean


def _log_units(A: Sparse) -> Floats:
    """The logarithms of the units in which the couplings come nearest to the fastest own rate."""
    count = A.shape[0]
    rows = entry_rows(A)
    between = rows != A.indices
    if not between.any():
        return np.zeros(count)
    incidence = selector(rows[between], count) - selector(A.indices[between], count)
    excess = np.log(abs(A.data[between]) / max(abs(A.diagonal()).max(), 1))
    # One state of each connected part keeps its unit.
    _, part = connected_components(A, connection="weak")
    anchors = selector(np.unique(part, return_index=True)[1], count)
    laplacian = sp.csc_array(incidence.T @ incidence + anchors.T @ anchors)
    return spsolve(laplacian, incidence.T @ excess, permc_spec="COLAMD")


def _product(left: Sparse, right: Sparse, units: Floats, floor: float) -> Sparse:
    """``left @ right`` without its negligible entries."""
    count = left.shape[0]
    terms = np.bincount(entry_rows(left), np.diff(right.indptr)[left.indices], count)
    if count <= FULL_STATES and _DENSE_SPEED * terms.sum() > count**3:
        return _pruned(sp.csr_array(left.toarray() @ right.toarray()), units, units, floor)
    chunk = np.minimum(terms, count).cumsum() // _CHUNK
    pieces = []
    entries = 0
    for rows in np.split(np.arange(count), np.flatnonzero(np.diff(chunk)) + 1):
        pieces.append(_pruned(left[rows] @ right, units[rows], units, floor))
        entries += pieces[-1].nnz
        if count > FULL_STATES and entries > MOST_NEIGHBOURS * count:
            raise DenseExponentialError(
                f"within a sample each of its {count:,} states moves over {MOST_NEIGHBOURS} others"
            )
    return sp.vstack(pieces, format="csr")


def _pruned(matrix: Sparse, row_units: Floats, units: Floats, floor: float) -> Sparse:
    gain = np.maximum(units[matrix.indices] - row_units[entry_rows(matrix)], 0)
    matrix.data[abs(matrix.data) <= floor * np.exp(-gain)] = 0
    matrix.eliminate_zeros()
    return matrix
