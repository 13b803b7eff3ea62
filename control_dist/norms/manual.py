"""A controller with some of its loops in manual: those controls are held at zero."""

from dataclasses import replace

import control as ct
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ..controllers.derivative import differentiates
from ..linalg.ragged import Ints, Sparse, owners, tally
from ..network.conversion import sparse_parts
from ..network.network import network_from
from .drift import network_drift


def in_manual(K: ct.LTI, controls: Ints) -> tuple[ct.LTI, Sparse]:
    """`K` without these outputs, and a correction to its `A`.

    A state that serves no other output is dropped. An integrator that is shared may be left with
    nothing to act on, and the correction then makes it stable.
    """
    if differentiates(K):
        numerators, denominators = K.num_array.copy(), K.den_array.copy()
        for place in np.ndindex(K.noutputs, K.ninputs):
            if place[0] in controls:
                numerators[place], denominators[place] = np.zeros(1), np.ones(1)
        return ct.tf(numerators, denominators, K.dt), sp.csr_array((0, 0))

    parts = sparse_parts(K)
    nodes, n = parts.nodes, parts.nodes.totals["x"]
    height, width = nodes.matrix.shape
    outputs = nodes.rows("zy")[parts.positions("zy")]
    live = np.ones(height)
    live[outputs[controls]] = 0
    matrix = sp.csr_array(sp.diags_array(live) @ nodes.matrix)

    # A vertex stands for each state and each message, and points to those that drive it.
    inner = np.append(np.arange(n), n + nodes.links.route)
    drivers = matrix[inner][:, : len(inner)] != 0
    read = np.unique(matrix[outputs][:, : len(inner)].nonzero()[1])
    serving = np.zeros(n, bool)
    if len(read):
        serving = np.isfinite(dijkstra(drivers, indices=read, unweighted=True, min_only=True)[:n])

    kept = np.flatnonzero(serving)
    matrix = matrix[np.r_[kept, n:height]][:, np.r_[kept, n:width]]
    own = nodes.own | {"x": tally(owners(nodes.own["x"])[kept], len(nodes))}
    public = np.flatnonzero(serving[parts.order["x"]])
    words = parts.words("x")
    left = replace(
        parts,
        nodes=replace(nodes, matrix=matrix, own=own),
        labels=parts.labels | {"x": tuple(words[k] for k in public)},
        order=parts.order | {"x": np.searchsorted(kept, parts.order["x"][public])},
    )
    return network_from(left), network_drift(left).correction
