"""What we take from SuperLU: an order of elimination, and factors that may be kept."""

import threading
import weakref
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from .ragged import Floats, Ints, Sparse
from .substitution import Substitution

_returned: list[Any] = []  # for the main thread to free


def minimum_degree(graph: Sparse, postorder: bool = False) -> Ints:
    """Each vertex's number in a multiple minimum degree order of a CSR pattern plus its transpose.

    SciPy gives that order only with a factorisation. An incomplete one that drops every entry
    costs next to nothing, however much the true factor fills in. A `postorder` has the same
    fill, and keeps the vertices that need each other together.
    """
    if not (size := graph.shape[0]):
        return np.zeros(0, np.int64)
    pattern = sp.csr_array((np.ones(graph.nnz), graph.indices, graph.indptr), graph.shape)
    factor = spilu(
        (pattern + 1e9 * sp.eye_array(size, format="csr")).tocsc(),
        drop_tol=1,
        fill_factor=1,
        drop_rule="basic",
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": not postorder},
    )
    return factor.perm_c.astype(np.int64)


class SparseLU:
    """The factors of a real square matrix, which any thread may use, keep and drop.

    SciPy frees its own only on the thread that made them (SciPy issue 15921). The main thread
    outlives all others, so its factors go back to it. Any other copies them into plain arrays.
    Raises `numpy.linalg.LinAlgError` if the matrix is singular.
    """

    def __init__(self, matrix: Sparse) -> None:
        self._lock = threading.Lock()
        self._solvers: list[Any] = []
        if not _on_main_thread():
            identity, zero = sp.eye_array(matrix.shape[0], format="csr"), sp.csr_array(matrix.shape)
            self._solvers.append(Substitution(zero, identity, matrix, identity, pivot_threshold=1))
            return
        _returned.clear()
        try:
            self._solvers.append(splu(sp.csc_array(matrix)).solve)
        except RuntimeError:
            raise np.linalg.LinAlgError("the matrix is singular") from None
        weakref.finalize(self, _give_back, self._solvers)

    def solve(self, rhs: Floats) -> Floats:
        """``matrix⁻¹ rhs``, for a real vector or for columns."""
        with self._lock:
            return self._solvers[0](rhs)


def _on_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident


def _give_back(solvers: list[Any]) -> None:
    if not _on_main_thread():
        _returned.append(solvers.pop())
