"""Static condensation: the Schur complement over those variables that add few entries."""

import numpy as np
import scipy.sparse as sp

from .ragged import Sparse, entry_rows

# A variable is eliminated if that adds at most so many entries for each that it removes.
_GROWTH = 1.5
# The pivot of a message is 1 less the gain of its algebraic loops, and must not be small.
_LEAST_PIVOT = 0.1
_ROUNDS = 12


def condensed(matrix: Sparse, first: int, stop: int) -> tuple[Sparse, int]:
    """Eliminate the cheap variables from `first` to `stop`, and give the new `stop` too."""
    random = np.random.default_rng(0)
    for _ in range(_ROUNDS):
        inner = matrix[:stop, :stop]
        pivots = inner.diagonal()
        rows, columns = entry_rows(inner), inner.indices
        reads = np.diff(matrix.indptr)[:stop] - 1
        readers = np.bincount(matrix.indices, minlength=stop)[:stop] - 1
        chosen = (reads * readers <= _GROWTH * (reads + readers)) & (abs(pivots) >= _LEAST_PIVOT)
        chosen[:first] = False
        # Of two that are coupled, one waits for a later round.
        clash = chosen[rows] & chosen[columns] & (rows != columns)
        rank = random.permutation(stop)
        chosen[np.where(rank[rows] < rank[columns], rows, columns)[clash]] = False
        gone = np.flatnonzero(chosen)
        if not len(gone):
            break
        kept_rows, kept_columns = (np.delete(np.arange(size), gone) for size in matrix.shape)
        kept = matrix[kept_rows]
        solved = sp.diags_array(1 / pivots[gone]) @ matrix[gone]
        matrix = (kept[:, kept_columns] - kept[:, gone] @ solved[:, kept_columns]).tocsr()
        stop -= len(gone)
    return matrix, stop
