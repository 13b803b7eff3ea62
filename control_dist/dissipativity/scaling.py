"""Units in which a network's LMIs are well scaled, whatever units it came in.

Each state and channel is scaled so that its variance (from d and u) matches its effect (on z
and y). Both come from a few random probes of the sparse resolvent, at points spread over the
network's rates.

That is the open loop. Where feedback changes it beyond recognition, a point of the LMIs shows
better units: those in which the primal and the dual unknowns are equally large.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..linalg.probing import ProbedResolvent, unamplified
from ..linalg.ragged import Axis, Floats, Groups, Sparse, congruence, offsets, ranges, tally
from ..network.interconnect.exchange import two_way
from ..network.interconnect.feedback import merge_links
from ..network.nodes import Nodes
from .inequality import Edges
from .objective import H2, Objective
from .transformation import Solution

_PROBES = 4
_MOST_POINTS = 8
# A chain of fast nodes is slow as a whole, so one more point lies this far below the nodes' rates.
# The time to diffuse across a mesh grows with its number of nodes.
_SLOWER, _SLOWER_PER_NODE = 30.0, 0.03


@dataclass(frozen=True)
class Units:
    """Each scaled signal is the user's times its factor. Scaled time runs `rate` times faster."""

    x: Floats
    s: Floats
    u: Floats
    y: Floats
    d: float = 1.0
    rate: float = 1.0

    @classmethod
    def given(cls, nodes: Nodes) -> "Units":
        """The user's own."""
        x, s, u, y = (np.ones(nodes.totals[kind]) for kind in "xsuy")
        return cls(x, s, u, y)

    def rebalanced(self, x: Floats, s: Floats, cost: float) -> "Units":
        """The units that undo the `imbalance` of a point, and bring its `cost` a node to one."""
        return replace(self, x=self.x * x, s=self.s * s, d=self.d * float(np.sqrt(cost)))

    def apply(self, nodes: Nodes) -> Nodes:
        """The nodes in these units."""
        o = np.empty_like(self.s)
        o[nodes.links.route] = self.s
        z, d = np.ones(nodes.totals["z"]), np.full(nodes.totals["d"], self.d)
        rows = np.concatenate([self.x / self.rate, o, z, self.y])
        return nodes.rescaled(rows, 1 / np.concatenate([self.x, self.s, d, self.u]))

    def invert(self, nodes: Nodes, solution: Solution) -> Solution:
        """The solution in the user's units. The feedback's states and channels keep theirs."""
        proof, feedback = solution.proof, solution.feedback
        sizes, states, links, channels = nodes.own["x"], self.x, nodes.links, self.s
        if feedback is not None:
            own, ports = np.ones(feedback.totals["x"]), np.ones(feedback.totals["s"])
            rows = np.concatenate([self.rate * own, ports, 1 / self.u])
            feedback = feedback.rescaled(rows, np.concatenate([own, ports, self.y]))
            closed = Axis(sizes, feedback.own["x"])
            sizes, states = closed.sizes, np.append(states, own)[closed.by_owner]
            links, _, order = merge_links(links, feedback.links)
            channels = np.append(channels, ports)[order]
        if proof.exchanged is not None:
            sent = Axis(sizes, tally(nodes.axis("d").owner[proof.exchanged], len(nodes)))
            links = two_way(links, sent.sizes)
            factors = np.append(states, np.full(proof.exchanged.sum(), self.d))[sent.by_owner]
            channels = factors[ranges(offsets(sent.sizes)[links.sender], links.width)]
        X = congruence(proof.X, states / np.sqrt(self.rate))
        M = congruence(proof.M, channels[Edges(links).channel])
        return Solution(replace(proof, X=X, M=M, rho=proof.rho * self.d**2), feedback)


def imbalance(primal: Floats, dual: Floats | None = None) -> Floats:
    """The factors on some signals that make these weights on them equal, or the primal ones 1.

    A weight that is not positive comes from rounding, and is taken as the inverse of the other.
    """
    with np.errstate(all="ignore"):
        dual = 1 / primal if dual is None else np.where(dual > 0, dual, 1 / primal)
        factors = (np.where(primal > 0, primal, 1 / dual) / dual) ** 0.25
    return np.where(np.isfinite(factors) & (factors > 0), factors, 1.0)


def channel_weights(multipliers: Sparse, edges: Edges) -> Floats:
    """The size of the multipliers on each number of the stacked s."""
    weights = np.zeros(len(edges.channel))
    weights[edges.channel] = np.abs(multipliers.diagonal())
    return weights


def _rates(nodes: Nodes) -> tuple[float, float]:
    """A slow and the fastest rate among the nodes' own modes."""
    axis, groups = nodes.axis("x"), Groups(nodes.own["x"])
    stacks = groups.gather(nodes.part("x", "x"), axis, axis)
    poles = np.concatenate([np.linalg.eigvals(stack).ravel() for stack in stacks])
    rates = np.abs(poles - 1 if nodes.discrete else poles)
    rates = np.sort(rates[rates > (1e-7 if nodes.discrete else 0)])
    if not len(rates):
        return (0.1, 1.0) if nodes.discrete else (1.0, 1.0)
    slow = rates[(len(rates) - 1) // 4]
    return (min(slow, 0.1), max(1.0, rates[-1])) if nodes.discrete else (slow, rates[-1])


def _ratio(top: float, bottom: Floats) -> Floats:
    """``top / bottom``, and zero where nothing was measured."""
    return np.divide(top, bottom, out=np.zeros_like(bottom), where=bottom > 1e-200 * top)


def balanced_units(nodes: Nodes, objective: Objective = H2, discount: float = 1.0) -> Units:
    """Balanced units, with a cost near one a node. More `discount` looks at a shorter time."""
    slow, fast = _rates(nodes)
    lowest = discount * slow / 2
    highest = max(lowest, fast)
    count = int(np.clip(np.ceil(np.log10(highest / lowest)) + 1, 2, _MOST_POINTS))
    slowest = lowest / max(_SLOWER, _SLOWER_PER_NODE * len(nodes))
    rates = np.append(np.geomspace(highest, lowest, count), slowest)
    try:
        return _units_at(nodes, objective, slow, rates)
    except np.linalg.LinAlgError:
        return short_time_units(nodes, objective)


def short_time_units(nodes: Nodes, objective: Objective) -> Units:
    """Balanced units over the longest time in which the network does not amplify."""
    slow, fast = _rates(nodes)

    def at(rate: float) -> Units:
        return _units_at(nodes, objective, slow, rate * np.array([2.0, 1.0]))

    return unamplified(at, lambda units: units.d, fast) or Units.given(nodes)


def _units_at(nodes: Nodes, objective: Objective, slow: float, rates: Floats) -> Units:
    """The units from points at these falling `rates`. Raises LinAlgError on an overflow."""
    rate = 1.0 if nodes.discrete else slow
    timed = replace(Units.given(nodes), rate=rate).apply(nodes)
    with np.errstate(all="ignore"):
        units = replace(_balance(timed, objective, rates / rate), rate=rate)
    if not np.isfinite(np.concatenate([units.x, units.s, units.u, units.y, [units.d]])).all():
        raise np.linalg.LinAlgError("the response overflows")
    return units


def _balance(nodes: Nodes, objective: Objective, rates: Floats) -> Units:
    states = nodes.totals["x"]
    routed = nodes.matrix[np.append(np.arange(states), states + nodes.links.route)]
    A, Bd, Bu = (routed[:, nodes.columns(kinds)] for kinds in ("xs", "d", "u"))
    Cz, Cy = nodes.part("z", "xs"), nodes.part("y", "xs")
    resolvent = ProbedResolvent(A, states, nodes.discrete, rates, _PROBES)
    direct = nodes.part("zy", "du").power(2)
    nd, nz = nodes.totals["d"], nodes.totals["z"]

    powers = resolvent.power(Bd, sp.vstack([Cz, Cy], format="csr"), "N")
    # Integrators would swamp the slowest point, though a controller removes them.
    spectrum = powers[1][:, :nz].sum(1)
    weights, costs = rates.copy(), rates * spectrum
    weights[-1] *= min(1.0, costs[:-1].sum() / costs[-1]) if costs[-1] else 0.0

    def summed(powers: tuple[Floats, Floats]) -> list[Floats]:
        return [(weights[:, None] * power).sum(0) for power in powers]

    # The diagonals of the two Gramians, with the variance of each output and the effect of each u.
    controllability, output_variance = summed(powers)
    output_variance += direct[:, :nd].sum(1)
    observability, input_effect = summed(resolvent.power(Cz.T, Bu.T, "T"))
    input_effect += direct[:nz, nd:].sum(0)

    # Each u counts as much as one node's d, and each y as one node's z.
    u, y = _ratio(1.0, input_effect), _ratio(1.0, output_variance[nz:])
    from_u, y_from_u = summed(resolvent.power(Bu @ sp.diags_array(np.sqrt(u)), Cy, "N"))
    to_y, u_to_y = summed(resolvent.power(Cy.T @ sp.diags_array(np.sqrt(y)), Bu.T, "T"))
    # Where d reaches z only through a controller, the loop from u to y sets the cost.
    loop = y @ y_from_u / len(nodes)
    energy = output_variance[:nz].sum() / len(nodes) or (1 / loop if loop else 1.0)
    controllability, observability = (
        controllability + energy * from_u,
        observability + energy * to_y,
    )
    # A u or y with no part in the cost is measured against those that have one.
    u = np.where(u > 0, energy * u, _ratio(1.0, u_to_y))
    y = np.where(y > 0, energy * y, _ratio(1.0, y_from_u))

    peak = (spectrum[:-1].max() + direct[:nz, :nd].sum()) / len(nodes) or energy
    cost = objective.squared_norm(energy, peak)
    inverse = _ratio(cost, controllability)
    both = np.sqrt(observability) * np.sqrt(inverse)
    squares = np.where(both > 0, both, observability + inverse), _ratio(cost, u), y
    inner, u, y = (np.sqrt(np.where(square > 0, square, 1.0)) for square in squares)
    d = np.sqrt(cost) * objective.headroom(len(nodes))
    return Units(inner[:states], inner[states:], u, y, d)
