"""Any linear system in sparse form: its matrices and its resolvent, in the public order.

The lumped `A` is dense wherever algebraic loops span the network. These maps solve for the
messages instead, and stay sparse.
"""

import numpy as np
import scipy.sparse as sp

from ...linalg.condensation import condensed
from ...linalg.ragged import selector
from ...linalg.substitution import Substitution
from ..parts import Parts

# With more messages than this for each state, ordering them all would take most of the time.
_MANY_MESSAGES = 4


def lumped_map(parts: Parts) -> Substitution:
    """``(x, u) ↦ [A x + B u; C x + D u]``."""
    nodes = parts.checked().nodes
    results = nodes.matrix[nodes.rows("xzy")[parts.positions("xzy")]]
    messages = nodes.matrix[nodes.rows("o")[nodes.links.route]]
    outer, s = nodes.columns("xdu")[parts.positions("xdu")], nodes.columns("s")
    loop = sp.eye_array(len(s)) - messages[:, s]
    return Substitution(results[:, outer], results[:, s], loop, messages[:, outer])


def resolvent(parts: Parts, alpha: complex, beta: complex, observed: bool = False) -> Substitution:
    """``w ↦ v = (α − β A)⁻¹ w``, or ``[v; C v]`` if `observed`.

    Raises `numpy.linalg.LinAlgError` if ``α / β`` is a pole.
    """
    nodes, n, route = parts.nodes, parts.nodes.totals["x"], parts.nodes.links.route
    free = nodes.matrix[:, : n + len(route)]
    gains = sp.vstack([beta * free[:n], free[n + route]])
    inner = sp.diags_array(np.append(np.full(n, alpha), np.ones(len(route)))) - gains
    results = states = selector(parts.order["x"], n + len(route))
    if observed:
        results = sp.vstack([states, free[nodes.rows("zy")[parts.positions("zy")]]], format="csr")
    if len(route) > _MANY_MESSAGES * n:
        both, size = condensed(sp.vstack([inner, results], format="csr"), n, n + len(route))
        inner, results, states = both[:size], both[size:], states[:, :size]
    return Substitution(sp.csr_array((results.shape[0], n)), results, inner, states.T.tocsr())
