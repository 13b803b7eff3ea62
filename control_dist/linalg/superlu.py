"""What we take from SuperLU: an order of elimination, and factors that may be kept."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from .ragged import Ints, Sparse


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
