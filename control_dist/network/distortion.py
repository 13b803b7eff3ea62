"""Whether sampling each node by itself has changed how fast a network's modes decay.

Holding a neighbour's signal delays it by half a sample, which turns stiffness into negative
damping. So a lightly damped network can lose all its damping at hundreds of samples a period.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from ..linalg.blas import blas_for
from ..linalg.dense.poles import poles_of
from ..linalg.ragged import Bools, Floats, owners
from .nodes import Nodes
from .parts import Parts

# A decay rate may change by this share. Modes that lose more than `_FAST` in a sample are left out.
_ALLOWED, _FAST = 0.15, 0.25
# Smaller changes are nothing: of the damping ratio, and of the decay in a sample.
_LEAST_DAMPING, _LEAST_DECAY = 1e-4, 1e-6
# A network of more states is judged by some patches of it, with all other nodes held at rest.
_WHOLE, _PATCH, _PATCHES, _LARGEST_PATCH = 300, 100, 4, 1000
# A node with so many neighbours in a patch is a hub.
_HUB = 20


def distortion(continuous: Parts, sampled: Parts) -> str:
    """In words, how a slow mode of `sampled` decays at quite another rate than it should, if so."""
    period = float(sampled.dt or 1)
    for patch in _patches(continuous.nodes, sampled.nodes):
        try:
            matrices = [_state_matrix(parts.nodes, patch) for parts in (continuous, sampled)]
            with blas_for(len(matrices[0])):
                s, z = map(poles_of, matrices)
        except (RuntimeError, np.linalg.LinAlgError):  # only the whole need be well-posed
            continue
        # Sorting pairs the rates so that the changes are least.
        before, after = np.sort(-s.real * period), np.sort(-np.log(abs(z).clip(1e-300)))
        floor = max(_LEAST_DAMPING * period * abs(s.imag).max(initial=0), _LEAST_DECAY)
        allowed, change = _ALLOWED * abs(before) + floor, abs(after - before)
        excess = change / allowed * (np.minimum(before, after) < _FAST)
        if excess.max(initial=0) > 1:
            worst = (excess > 1).argmax()  # the slowest
            old, new = (
                rates[worst] / period if abs(rates[worst]) > _LEAST_DECAY else 0
                for rates in (before, after)
            )
            shorter = f"at {period / excess.max() / 2:.1g} or faster" if old else "faster"
            return (
                f"sampling each node by itself changes this plant: a decay rate of {old:.3g} "
                f"becomes {new:.3g}{', which is unstable' * bool(new < 0 <= old)}. Sample "
                f"{shorter}, or use control.c2d(net, Ts), which is exact"
            )
    return ""


def _patches(continuous: Nodes, sampled: Nodes) -> Iterator[Bools]:
    """The whole network, or the surroundings of the nodes that are most at risk."""
    count, states, links = len(continuous), continuous.own["x"], continuous.links
    if states.sum() <= _WHOLE:
        yield np.ones(count, bool)
        return
    risk, graph = _risk(continuous, sampled), links.matrix()
    for _ in range(_PATCHES):
        if risk.max() < 0:
            return
        near = breadth_first_order(graph, risk.argmax(), False, return_predecessors=False)
        near = near[: max(2, np.searchsorted(states[near].cumsum(), _PATCH))]
        risk[near] = -1
        if states[near].sum() <= _LARGEST_PATCH:
            yield np.isin(np.arange(count), near)


def _risk(continuous: Nodes, sampled: Nodes) -> Floats:
    """How much of a node's messages comes back within a few samples, beside its own damping."""
    links, count = sampled.links, len(sampled)
    # A node with many links would make the product of its gains dense, so each is paired only
    # with the link that runs the other way.
    back, width = links.lookup(links.sender, links.receiver)
    paired, A = np.flatnonzero(width), sampled.part("x", "x")
    takes = (A @ sampled.part("x", "s")).T.tocsr()[links.s_start[paired]]
    gains = np.zeros(len(width))
    gains[paired] = abs((takes * sampled.part("o", "x")[links.route[back[paired]]]).sum(1))
    reverse = np.searchsorted(links.s_start, back[paired])
    echo = np.bincount(links.receiver[paired], np.sqrt(gains[paired] * gains[reverse]), count)
    rates = continuous.part("x", "x").diagonal()
    damping = abs(np.bincount(owners(continuous.own["x"]), rates, count))
    return echo / (damping + 1e-9 * (damping.max() or 1))


def _state_matrix(nodes: Nodes, patch: Bools) -> Floats:
    """The `A` of some nodes alone."""
    links = nodes.links
    x = np.flatnonzero(patch[owners(nodes.own["x"])])
    inside = patch[links.receiver] & patch[links.sender]
    s = np.flatnonzero(np.repeat(inside, links.width))
    # The neighbours that a hub has in the patch stand for all of them.
    heard = np.bincount(links.receiver[inside], minlength=len(nodes))
    shares = np.bincount(links.receiver, minlength=len(nodes)) / np.maximum(heard, 1)
    weights = np.repeat(np.where(heard >= _HUB, shares, 1)[links.receiver], links.width)[s]
    results, messages = nodes.matrix[x], nodes.matrix[nodes.rows("o")[links.route[s]]]
    messages = sp.csr_array(sp.diags_array(weights) @ messages)
    s = nodes.columns("s")[s]
    sent, relayed = messages[:, x], messages[:, s]
    if relayed.count_nonzero():
        sent = sp.csr_array(
            splu(sp.csc_array(sp.eye_array(len(s)) - relayed)).solve(sent.toarray())
        )
    return (results[:, x] + results[:, s] @ sent).toarray()
