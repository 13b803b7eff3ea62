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
    tally,
)
from ..linalg.tasks import in_halves, together
from ..network.interconnect.exchange import exchanging, two_way
from ..network.interconnect.wiring import Wiring
from ..network.nodes import Links, Nodes
from .disturbances import NoiseDelay
from .inequality import Edges, Proof, Signals, dissipation_factors
from .objective import UNIT_ROUNDOFF, Objective


@dataclass(frozen=True)
class Verdict:
    """By how much each node's inequalities hold. If all do, the bound and each node's part."""

    margins: Floats
    bound: float = np.inf
    shares: Floats | None = None

    @property
    def holds(self) -> bool:
        return bool(np.isfinite(self.bound))


def check(nodes: Nodes, proof: Proof, objective: Objective) -> Verdict:
    """Check `proof` for nodes that have no u and no y by (6) and (7), or by (16) and (17).

    Raises ValueError if the nodes need more of each other than ``proof.exchanged`` allows.
    """
    if proof.delayed is not None:
        nodes = NoiseDelay(proof.delayed).apply(nodes)
    joined = nodes
    if proof.exchanged is not None:
        joined = _exchanging_states(nodes, proof.exchanged, objective)
    states, axis = joined.axis("x"), joined.axis(objective.inputs)
    signals = Signals.free(joined, Edges(joined.links), objective.inputs)
    left, middle, right = dissipation_factors(joined.discrete, signals, proof)
    # Each entry of the form comes from two sums over the node's signals, and the closed loop's own
    # entries have been rounded too.
    operations = 8 + 2 * (axis.sizes + joined.axis("xoz").sizes)
    stored = UNIT_ROUNDOFF * (4 + states.sizes[states.owner]) ** 2 * proof.X.diagonal()
    magnitudes = abs(left), abs(middle), abs(right)  # which sorts them, so not in a thread
    form, (dominant, storage_margins) = together(
        left.nnz,
        [
            lambda: -(left.T.tocsr() @ (middle @ right)),
            lambda: (_dominant(*magnitudes), _definiteness(proof.X, stored, states)),
        ],
    )
    slack = UNIT_ROUNDOFF * operations[axis.owner] * dominant
    margins = np.minimum(_definiteness(form, slack, axis), storage_margins)
    if not (margins > 0).all():
        return Verdict(margins)
    return Verdict(margins, *objective.bound(nodes, proof, form, axis))


def _dominant(left: Sparse, middle: Sparse, right: Sparse) -> Floats:
    """A diagonal that outweighs every symmetric matrix with entries below ``leftᵀ middle right``.

    This is Gershgorin's bound after a scaling, which makes it independent of the units.
    """
    right = middle @ right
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
            least[members] = in_halves(np.linalg.eigvalsh, stack)[:, 0] - UNIT_ROUNDOFF * size**2
    least[axis.owner[~usable]] = -1.0
    return least


def proof_links(nodes: Nodes, exchanged: Bools | None) -> Links:
    """The channels on which a proof's multipliers act."""
    if exchanged is None:
        return nodes.links
    sent = nodes.own["x"] + tally(nodes.axis("d").owner[exchanged], len(nodes))
    return two_way(nodes.links, sent)


def _exchanging_states(nodes: Nodes, exchanged: Bools, objective: Objective) -> Nodes:
    supplied, states = objective.supplied(nodes), nodes.totals["x"]
    lumped = Wiring(nodes).sparse(np.append(np.arange(states), states + np.flatnonzero(supplied)))
    own = {**nodes.own, "d": tally(nodes.axis("d").owner[supplied], len(nodes))}
    return exchanging(lumped, own, exchanged[supplied], nodes.links, nodes.discrete)
