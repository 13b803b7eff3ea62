"""Checking a proof against a network, with room for rounding. No solver is involved."""

from dataclasses import dataclass

import numpy as np

from ..linalg.ragged import (
    Axis,
    Bools,
    Floats,
    Groups,
    Sparse,
    congruence,
    offsets,
    symmetrized,
)
from ..network.interconnect.exchange import exchanging, two_way
from ..network.interconnect.wiring import Wiring
from ..network.nodes import Links, Nodes
from .disturbances import delayed, direct_effect
from .inequality import Edges, Proof, Signals, dissipation_factors

_EPSILON = np.finfo(float).eps / 2  # the unit roundoff


@dataclass(frozen=True)
class Verdict:
    """For each node: by how much its inequalities hold, and its part of the squared bound."""

    margins: Floats
    shares: Floats

    @property
    def holds(self) -> bool:
        return bool((self.margins > 0).all() and np.isfinite(self.shares).all())

    @property
    def bound(self) -> float:
        return float(np.sqrt(self.shares.sum()))


def check(nodes: Nodes, proof: Proof, late: Bools, exchange: bool = False) -> Verdict:
    """Check `proof` for nodes that have no u and no y.

    The disturbances marked `late` are delayed first. With `exchange`, the multipliers act on the
    states of an edge's two ends, and not on its channels.

    Raises ValueError if `exchange` does not suit the nodes.
    """
    nodes = delayed(nodes, late)
    shares = _shares(nodes, proof.X)
    if exchange:
        nodes = _exchanging_states(nodes)
    states, axis = nodes.axis("x"), nodes.axis("xs")
    signals = Signals.free(nodes, Edges(nodes.links))
    left, middle, right = dissipation_factors(nodes.discrete, signals, proof)
    form = -(left.T.tocsr() @ (middle @ right))
    # Each entry of the form comes from two sums over the node's signals, and the closed loop's own
    # entries have been rounded too.
    operations = 8 + 2 * (axis.sizes + nodes.axis("xoz").sizes)
    slack = _EPSILON * operations[axis.owner] * _dominant(abs(left), abs(middle) @ abs(right))
    stored = _EPSILON * (4 + states.sizes[states.owner]) ** 2 * proof.X.diagonal()
    margins = np.minimum(_definiteness(form, slack, axis), _definiteness(proof.X, stored, states))
    return Verdict(margins, shares)


def _dominant(left: Sparse, right: Sparse) -> Floats:
    """A diagonal that outweighs every symmetric matrix with entries below those of ``leftᵀ right``.

    This is Gershgorin's bound after a scaling, which makes it independent of the units.
    """
    diagonal = left.multiply(right).sum(0)
    weight = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    return (left.T @ (right @ weight) + right.T @ (left @ weight)) / (2 * weight)


def _definiteness(matrix: Sparse, slack: Floats, axis: Axis) -> Floats:
    """The least eigenvalue of each block, less `slack` on its diagonal, at unit diagonal."""
    diagonal = matrix.diagonal()
    usable = np.isfinite(diagonal) & np.isfinite(slack) & (diagonal > 0)
    scale = 1 / np.sqrt(np.where(usable, diagonal, 1.0))
    slack = np.where(usable, slack * scale**2, 0.0)[axis.by_owner]
    least, groups, starts = np.ones(len(axis.sizes)), Groups(axis.sizes), offsets(axis.sizes)
    stacks = groups.gather(congruence(matrix, scale), axis, axis)
    for members, stack in zip(groups, stacks, strict=True):
        if size := stack.shape[1]:
            each = np.arange(size)
            stack = np.clip(np.nan_to_num(symmetrized(stack), nan=2.0), -2.0, 2.0)
            stack[:, each, each] -= slack[starts[members, None] + each]
            least[members] = np.linalg.eigvalsh(stack)[:, 0] - _EPSILON * size**2
    least[axis.owner[~usable]] = -1.0
    return least


def _shares(nodes: Nodes, X: Sparse) -> Floats:
    """``trace(Bᵀ X B + Dᵀ D)`` by the rows of each node, rounded up."""
    B, D, _ = direct_effect(nodes)
    states, count = nodes.axis("x"), len(nodes)
    stored = B.multiply(X @ B).sum(1)
    stored += (
        2 * _EPSILON * (2 + states.sizes[states.owner]) * abs(B).multiply(abs(X) @ abs(B)).sum(1)
    )
    passed = np.bincount(nodes.axis("z").owner, D.power(2).sum(1), count)
    if not nodes.discrete:
        passed = np.where(passed > 0, np.inf, 0.0)
    return (np.bincount(states.owner, stored, count) + passed) * (1 + 1e-12)


def proof_links(nodes: Nodes, exchange: bool) -> Links:
    """The channels on which a proof's multipliers act."""
    return two_way(nodes.links, nodes.own["x"]) if exchange else nodes.links


def _exchanging_states(nodes: Nodes) -> Nodes:
    lumped = Wiring(nodes).sparse(np.arange(nodes.totals["x"]))
    own = {**nodes.own, "d": np.zeros(len(nodes), np.int64)}
    return exchanging(lumped, own, np.zeros(0, bool), nodes.links, nodes.discrete)
