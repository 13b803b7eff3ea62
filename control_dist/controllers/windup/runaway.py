"""Whether a controller's messages make it unstable while its controls are at their limits."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...linalg.ragged import Bools, Floats, Sparse
from ...linalg.superlu import SparseLU
from ...network.interconnect.wiring import Wiring
from ...network.nodes import Nodes
from ..fixed import FixedStates, with_delay
from .reflection import in_s

# The most states that hear each other for which all poles are computed.
_MOST_DENSE = 600
# More states are simulated for so many steps, and run away if the second half multiplies them so.
_STEPS = 2000
_GROWTH = 100
# A mode that grows more slowly than this, over its own rate or that of the fastest, is marginal.
_MARGINAL = 1e-6


def runaway_node(nodes: Nodes, fixed: FixedStates, limited: Bools) -> int | None:
    """A node of an unstable mode that passes through several nodes, one of them `limited`.

    Sampled `nodes` hold ``A − I``, and lack their waiting messages.
    """
    if not nodes.totals["s"]:
        return None
    if nodes.discrete:
        identity = sp.eye_array(*nodes.matrix.shape, format="csr")
        identity.data[nodes.totals["x"] :] = 0
        nodes = with_delay(replace(nodes, matrix=nodes.matrix + identity), fixed).nodes
    n = nodes.totals["x"]
    motion = Wiring(nodes).sparse(slice(n))[:n] - nodes.discrete * sp.eye_array(n)
    motion = sp.csr_array(motion)
    owner = nodes.axis("x").owner
    _, part = connected_components(motion, connection="strong")
    order = np.argsort(part, kind="stable")
    for states in np.split(order, np.flatnonzero(np.diff(part[order])) + 1) if n else []:
        members = owner[states]
        if members[0] == members[-1] or not limited[members].any():
            continue
        if _grows(motion[states][:, states], nodes.discrete):
            return int(members[limited[members].argmax()])
    return None


def _grows(motion: Sparse, discrete: bool) -> bool:
    size = motion.shape[0]
    if size <= _MOST_DENSE:
        poles = np.linalg.eigvals(motion.toarray())
        s = in_s(poles, discrete)
        return bool((s.real > _MARGINAL * (abs(s) + _MARGINAL * abs(poles).max())).any())
    if not discrete:
        # Tustin's rule keeps what is stable and what is not, whatever the step.
        rate = abs(motion.diagonal()).mean() or abs(motion).max()
        factors = SparseLU(rate * sp.eye_array(size) - motion)
    x: Floats = np.random.default_rng(0).normal(size=size)
    growth = np.zeros(_STEPS)
    for step in range(_STEPS):
        x = x + motion @ x if discrete else 2 * rate * factors.solve(x) - x
        length = np.linalg.norm(x)
        if not length:
            return False
        growth[step] = np.log(length)
        x /= length
    return bool(growth[_STEPS // 2 :].sum() > np.log(_GROWTH))
