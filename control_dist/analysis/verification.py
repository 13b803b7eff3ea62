"""Checking a proof against a network, with room for rounding. No solver is involved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._ragged import (
    Axis,
    Bools,
    Floats,
    Groups,
    Ints,
    Sparse,
    congruence,
    symmetrized,
)
from ..network.exchange import exchanging, two_way
from ..network.nodes import Links, Nodes
from ..network.wiring import Wiring
from .dissipation import Edges, Proof, Signals, dissipation_form, dissipation_terms
from .disturbances import delayed, direct_effect

_EPSILON = np.finfo(float).eps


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
    terms = [
        (abs(weight), abs(left), None if middle is None else abs(middle), abs(right))
        for weight, left, middle, right in dissipation_terms(nodes.discrete, signals, proof)
    ]

    def magnitude(v: Floats) -> Floats:
        total = np.zeros_like(v)
        for weight, left, middle, right in terms:
            for a, b in (left, right), (right, left):
                total += weight / 2 * ((b @ v if middle is None else middle @ (b @ v)) @ a)
        return total

    operations = 4 + axis.sizes + nodes.axis("xoz").sizes
    form = -dissipation_form(nodes.discrete, signals, proof)
    margins = np.minimum(
        _definiteness(form, axis, magnitude, 2 * operations),
        _definiteness(proof.X, states, abs(proof.X).dot, 4 + states.sizes),
    )
    return Verdict(margins, shares)


def _definiteness(
    matrix: Sparse, axis: Axis, magnitude: Callable[[Floats], Floats], operations: Ints
) -> Floats:
    """Each block's least eigenvalue at unit diagonal, less all that rounding could have added.

    An entry summed from `operations` products is wrong by at most that many epsilons times the
    sum of their sizes; `magnitude` multiplies a vector by the matrix of those sums.
    """
    diagonal = matrix.diagonal()
    usable = np.isfinite(diagonal) & (diagonal > 0)
    scale = 1 / np.sqrt(np.where(usable, diagonal, 1.0))
    error = np.zeros(len(axis.sizes))
    np.maximum.at(error, axis.owner, np.where(usable, scale * magnitude(scale), np.inf))
    least, groups = np.ones(len(axis.sizes)), Groups(axis.sizes)
    stacks = groups.gather(congruence(matrix, scale), axis, axis)
    for members, stack in zip(groups, stacks, strict=True):
        if stack.size:
            stack = np.nan_to_num(symmetrized(stack), nan=-2.0, posinf=2.0, neginf=-2.0)
            least[members] = np.linalg.eigvalsh(stack)[:, 0]
    return np.nan_to_num(least - _EPSILON * operations * error, nan=-np.inf, neginf=-np.inf)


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
