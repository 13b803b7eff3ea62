"""Checking a proof against a network, with room for rounding. No solver is involved."""

from dataclasses import dataclass

import numpy as np

from ..linalg.ragged import Axis, Bools, Floats, Groups, Ints, symmetrized, tally
from ..linalg.tasks import in_halves
from ..network.interconnect.exchange import exchanging, two_way
from ..network.interconnect.wiring import Wiring
from ..network.nodes import Links, Nodes
from .disturbances import NoiseDelay
from .forms import WORTH_COMPILING, dense_form
from .inequality import Edges, Proof, Signals, dissipation_terms
from .objective import UNIT_ROUNDOFF, Objective

# Among many blocks, the eigenvalues of so many set a floor: this share of the least of them.
_SAMPLED_BLOCKS = 64
_FLOOR_SHARE = 0.999


@dataclass(frozen=True)
class NodeMargins:
    """By how much each node's inequalities hold at least. If all do, the bound and its parts."""

    margins: Floats
    bound: float = np.inf
    shares: Floats | None = None

    @property
    def holds(self) -> bool:
        return bool(np.isfinite(self.bound))


def check(nodes: Nodes, proof: Proof, objective: Objective) -> NodeMargins:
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
    terms = dissipation_terms(joined.discrete, signals, proof)
    groups = Groups(axis.sizes, nodes.own["d"])
    forms = dense_form([term._replace(weight=-term.weight) for term in terms], axis, groups)
    magnitudes = dense_form([term.magnitudes() for term in terms], axis, groups)
    # Each entry of the form comes from two sums over the node's signals, and the closed loop's own
    # entries have been rounded too.
    operations = 8 + 2 * (axis.sizes + joined.axis("xoz").sizes)
    margins = _storage_margins(proof, states)
    for members, form, magnitude in zip(groups, forms, magnitudes, strict=True):
        slack = UNIT_ROUNDOFF * operations[members, None] * _dominant(magnitude)
        margins[members] = np.minimum(margins[members], _definiteness(form, slack))
    if not (margins > 0).all():
        return NodeMargins(margins)
    return NodeMargins(margins, *objective.bound(nodes, proof, groups, forms))


def _storage_margins(proof: Proof, states: Axis) -> Floats:
    groups = Groups(states.sizes)
    margins = np.empty(len(states.sizes))
    for members, X in zip(groups, groups.gather(proof.X, states, states), strict=True):
        slack = UNIT_ROUNDOFF * (4 + X.shape[1]) ** 2 * X.diagonal(0, 1, 2)
        margins[members] = _definiteness(X, slack)
    return margins


def _dominant(magnitudes: Floats) -> Floats:
    """Diagonals that outweigh the symmetric parts of all matrices with entries below these.

    This is Gershgorin's bound after a scaling, which makes it independent of the units.
    """
    diagonal = magnitudes.diagonal(0, 1, 2)
    weight = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    by_rows = np.einsum("kij,kj->ki", magnitudes, weight)
    by_columns = np.einsum("kji,kj->ki", magnitudes, weight)
    return (by_rows + by_columns) / (2 * weight)


def _definiteness(stack: Floats, slack: Floats) -> Floats:
    """A floor under each block's least eigenvalue, less `slack` on its diagonal, at unit diagonal.

    Eigenvalues take several times as long as a Cholesky factor. So among many blocks, those that
    have a factor above a common floor get that floor. The least result is still sharp.
    """
    count, size = slack.shape
    if not size:
        return np.ones(count)
    diagonal = stack.diagonal(0, 1, 2)
    usable = np.isfinite(diagonal) & np.isfinite(slack) & (diagonal > 0)
    scale = 1 / np.sqrt(np.where(usable, diagonal, 1.0))
    slack = np.where(usable, slack * scale**2, 0.0)

    def least_eigenvalues(chosen: Ints) -> Floats:
        scaled = symmetrized(stack[chosen]) * (scale[chosen, :, None] * scale[chosen, None, :])
        scaled = np.clip(np.nan_to_num(scaled, nan=2.0), -2.0, 2.0)
        scaled[:, np.arange(size), np.arange(size)] -= slack[chosen]
        return in_halves(np.linalg.eigvalsh, scaled)[:, 0] - UNIT_ROUNDOFF * size**2

    least = np.empty(count)
    unknown = np.arange(count)
    if stack.size >= WORTH_COMPILING // 2 and count >= 4 * _SAMPLED_BLOCKS:
        floor = _FLOOR_SHARE * least_eigenvalues(unknown[:: count // _SAMPLED_BLOCKS]).min()
        if floor > 0:
            least[:] = floor
            unknown = np.flatnonzero(~_exceeding(stack, scale, slack + floor))
    least[unknown] = least_eigenvalues(unknown)
    return np.where(usable.all(1), least, -1.0)


def _exceeding(stack: Floats, scale: Floats, shift: Floats) -> Bools:
    """Whether each block, scaled to a unit diagonal, is proven to exceed its diagonal `shift`."""
    from ..linalg.threads import split, workers  # which import Numba
    from .kernels import has_cholesky_factor

    count, size = scale.shape
    # A computed factor is exact for a matrix whose entries differ by about (size + 1) roundings
    # (Higham, Accuracy and Stability of Numerical Algorithms, chapter 10). Scaling adds a few.
    shift = shift + 2 * UNIT_ROUNDOFF * (size + 4) ** 2
    arrays = stack.ravel(), scale.ravel(), shift.ravel()
    exceeds = np.zeros(count, bool)

    def run(low: int, high: int) -> None:
        has_cholesky_factor(low, high, size, *arrays, np.empty(size**2), exceeds)

    with workers() as pool:
        pool.map(run, split(np.full(count, size**2 * (size + 6.0)), pool.count))
    return exceeds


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
