"""Any linear system in sparse form, and its resolvent."""

import control as ct
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..network.network import Network, parts_of
from ..network.nodes import Nodes
from ..network.parts import Parts
from .realization import Realization

# Pivots on the diagonal keep the factors sparse, and do not depend on the units.
_PIVOT_THRESHOLD = 0.01


def state_space(sys: object) -> ct.StateSpace:
    """`sys` as a `StateSpace`, if it is a linear system."""
    if isinstance(sys, ct.TransferFunction):
        return ct.ss(sys, name=sys.name)
    if not isinstance(sys, ct.StateSpace):
        raise TypeError(
            f"expected a Network, StateSpace or TransferFunction, not {type(sys).__name__}"
        )
    return sys


def sparse_parts(sys: ct.StateSpace) -> Parts:
    """The parts of a network, or of any other system as a network of one node."""
    if isinstance(sys, Network):
        return parts_of(sys)
    return Parts.plain(Realization.of(sys).as_node(), sys.dt)


class Resolvent:
    """``(α − β A)⁻¹``, by one sparse LU in the states and the messages together.

    The lumped `A` is dense wherever algebraic loops span the network, but this system is not.
    Raises `numpy.linalg.LinAlgError` if ``α / β`` is a pole.
    """

    def __init__(self, nodes: Nodes, alpha: complex, beta: float) -> None:
        self._nstates = n = nodes.totals["x"]
        route = nodes.links.route
        inner = nodes.matrix[:, : n + len(route)]
        self._outputs = inner[nodes.rows("zy")]
        gains = sp.vstack([beta * inner[:n], inner[n + route]])
        matrix = sp.diags_array(np.append(np.full(n, alpha), np.ones(len(route)))) - gains
        try:
            self._factors = splu(matrix.tocsc(), diag_pivot_thresh=_PIVOT_THRESHOLD)
        except RuntimeError:
            raise np.linalg.LinAlgError("the resolvent is singular") from None
        self.entries: int = self._factors.nnz

    def solve(self, w: np.ndarray) -> np.ndarray:
        """``v = (α − β A)⁻¹ w``, for a vector or the columns of a matrix."""
        return self._with_messages(w)[: self._nstates]

    def observe(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`v`, and ``C v``."""
        both = self._with_messages(w)
        return both[: self._nstates], self._outputs @ both

    def _with_messages(self, w: np.ndarray) -> np.ndarray:
        padded = np.zeros((self._factors.shape[0], *w.shape[1:]), w.dtype, "F")
        padded[: self._nstates] = w
        return self._factors.solve(padded)
