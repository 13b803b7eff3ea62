"""A sparse linear map with a linear solve inside, applied in one compiled pass."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .ragged import Floats, Sparse, inverse

# Pivots on the diagonal keep the factors sparse, and do not depend on the units.
_PIVOT_THRESHOLD = 0.01
# From this many entries on, columns go through in lanes, which stay in the cache, and from the
# second number on they share the cores.
_MANY_ENTRIES, _THREADED_ENTRIES = 10_000, 50_000


class Substitution:
    """``v ↦ direct @ v + absorb @ inner⁻¹ @ emit @ v``, for CSR matrices.

    With the LU factors of `inner`, every number on the way is a sum of earlier ones, so the whole
    map is one triangular system. Applying that is several times faster than SuperLU's solve.
    Raises `numpy.linalg.LinAlgError` if `inner` is singular.
    """

    def __init__(
        self,
        direct: Sparse,
        absorb: Sparse,
        inner: Sparse,
        emit: Sparse,
        pivot_threshold: float = _PIVOT_THRESHOLD,
    ) -> None:
        size = inner.shape[0]
        try:
            factors = splu(inner.tocsc(), diag_pivot_thresh=pivot_threshold, relax=1, panel_size=1)
        except RuntimeError:
            raise np.linalg.LinAlgError("the matrix is singular") from None
        # The unknowns of U are found last to first.
        pivots = sp.diags_array(1 / factors.U.diagonal(), shape=inner.shape, format="csr")[::-1]
        lower, upper = sp.tril(factors.L, -1, "csr"), sp.triu(factors.U, 1, "csr")
        blocks = [
            [emit[inverse(factors.perm_r)], -lower, sp.csr_array(inner.shape)],
            [sp.csr_array(emit.shape), pivots, -(pivots @ upper)[:, ::-1]],
            [direct, sp.csr_array(absorb.shape), absorb[:, inverse(size - 1 - factors.perm_c)]],
        ]
        matrix = sp.block_array(blocks, format="csr")
        matrix.eliminate_zeros()
        self.entries: int = matrix.nnz
        # Unsigned indices spare the kernels a test for negative ones.
        self._rows = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data
        self._ninputs, self._first_result = direct.shape[1], matrix.shape[1]
        self._length, self._work = self._ninputs + matrix.shape[0], np.zeros((0, 0))
        self._lanes: dict[int, Floats] = {}

    def __call__(self, *pieces: np.ndarray) -> np.ndarray:
        """The map of the stacked `pieces`, which are vectors or have equally many columns."""
        from .substitution_kernels import substitute, substitute_columns  # numba is slow to import

        if pieces[0].ndim == 2 and self.entries >= _MANY_ENTRIES and np.isrealobj(self._rows[2]):
            return self._in_lanes(pieces[0] if len(pieces) == 1 else np.concatenate(pieces))
        if self._work.shape != (shape := (self._length, *pieces[0].shape[1:])):
            self._work = np.empty(shape, self._rows[2].dtype)
        np.concatenate(pieces, out=self._work[: self._ninputs])
        apply = substitute if len(shape) == 1 else substitute_columns
        apply(*self._rows, self._work, self._ninputs)
        return self._work[self._first_result :].copy()

    def _in_lanes(self, given: Floats) -> Floats:
        from .simd.lanes import LANES, rows_of_lanes
        from .substitution_kernels import substitute_lanes
        from .threads import workers

        given = np.ascontiguousarray(given, float)
        results = np.empty((self._length - self._first_result, given.shape[1]))

        def run(thread: int, left: int) -> None:
            if thread not in self._lanes:
                self._lanes[thread] = rows_of_lanes(self._first_result + 1)
            substitute_lanes(*self._rows, given, left, self._lanes[thread], results)

        lefts = [(left,) for left in range(0, given.shape[1], LANES)]
        if len(lefts) > 1 and self.entries >= _THREADED_ENTRIES:
            with workers() as team:
                team.map_on_threads(run, lefts)
        else:
            for (left,) in lefts:
                run(0, left)
        return results
