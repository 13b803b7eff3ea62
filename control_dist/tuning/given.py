"""A controller of the user's as the start of a search."""

from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..controllers.controller import Guarantee, fixed_states, make_controller, tuning_record
from ..controllers.derivative import differentiates
from ..controllers.fit import fitted
from ..controllers.fixed import FixedStates, without_delay
from ..controllers.integrators import explicit_integrators
from ..controllers.parameters import Parameters
from ..linalg.dense.balancing import power_of_two
from ..linalg.probing import ProbedResolvent
from ..linalg.ragged import Floats, Ints, inverse, tally
from ..network.conversion import sparse_parts
from ..network.interconnect.closing import aligned
from ..network.network import Network, parts_of
from ..network.nodes import Links, Nodes
from ..network.parts import Parts
from .parametrisations.draft import Draft
from .scenarios.model import Model

# An integrator without a weight gets this one in natural units, or its gain would be tuned away.
_INTEGRAL_WEIGHT = 0.1
# A state or message is idle below this share of the greatest importance.
_IDLE = 1e-12


@dataclass(frozen=True, eq=False)
class Given:
    """A controller's `parts`, with its `fixed` states. A plain system is one node.

    The result takes its labels and the order of its signals if it `is_network`.
    """

    parts: Parts
    fixed: FixedStates
    is_network: bool
    parameters: Parameters | None = None

    @property
    def ends(self) -> tuple[Ints, Ints]:
        """The public place of each input and of each output, in the order of the nodes."""
        nodes, positions = self.parts.nodes, self.parts.positions
        inputs, outputs = (inverse(nodes.axis(k).place[positions(k)]) for k in ("du", "zy"))
        return inputs, outputs

    def draft(self, model: Model) -> Draft:
        """The controller with its integrators as states of their own, and its natural units."""
        nodes, fixed = without_delay(self.parts.nodes.pooled(), self.fixed)
        nodes, integrators = explicit_integrators(nodes)
        moved, moves = _sizes(nodes, model)
        busy, n = moved * moves > _IDLE * (moved * moves).max(initial=0), nodes.totals["x"]
        sizes = np.sqrt(moved[busy] / moves[busy])
        units = np.full(len(busy), typical := np.median(sizes) if len(sizes) else 1.0)
        units[busy] = sizes
        weights = np.zeros(n)
        driven = integrators[moved[integrators] > 0]
        weights[driven] = _INTEGRAL_WEIGHT * model.units["z"].max(initial=0) / moved[driven]
        weights[fixed.integrators[fixed.weights > 0]] = fixed.weights[fixed.weights > 0]
        fixed = FixedStates(fixed.delay, integrators, weights[integrators])
        return Draft(nodes, power_of_two(units[:n]), float(power_of_two(typical)), fixed, True)

    def like(self, pooled: Nodes) -> Parts:
        """The controller's parts with the entries of `pooled`, which has its shape."""
        nodes = self.parts.nodes
        rows = np.append(nodes.rows("xo"), nodes.axis("xo").length + nodes.axis("zy").place)
        columns = np.append(nodes.columns("xs"), nodes.axis("xs").length + nodes.axis("du").place)
        return replace(self.parts, nodes=replace(nodes, matrix=pooled.matrix[rows][:, columns]))


def tunable(K: ct.LTI, name: str) -> ct.StateSpace:
    """The controller, unless it has no matrices to tune."""
    if differentiates(K):
        raise ValueError(
            f"{name} is not proper, so it has no states to tune; filter its derivative with a "
            "lag, as in kd s / (tf s + 1)"
        )
    return K


def read_start(net: Network, K: Any) -> Given:
    """A controller for the nodes of `net`. A plain system must fall apart into one for each."""
    K = tunable(fitted(net, K, "start"), "start")
    plant, own = parts_of(net), sparse_parts(K)
    nodes = aligned(plant, own) or _by_node(plant, own)
    nodes = replace(nodes, discrete=plant.nodes.discrete)
    parts = parts_of(make_controller(net, nodes, Guarantee()))
    return Given(parts, fixed_states(K), False, tuning_record(K).parameters)


def connected_parts(nodes: Nodes) -> tuple[Ints, Ints, Ints]:
    """For a single node: the separate system that each state, input and output belongs to."""
    n, ninputs = nodes.totals["x"], nodes.totals["d"]
    rows, columns = nodes.matrix.nonzero()
    size = nodes.matrix.shape[0] + ninputs
    edges = np.ones(len(rows)), (rows + ninputs * (rows >= n), columns)
    part = connected_components(sp.csr_array(edges, (size, size)), directed=False)[1]
    return part[:n], part[n : n + ninputs], part[n + ninputs :]


def _by_node(plant: Parts, K: Parts) -> Nodes:
    count, owners = len(plant.nodes), np.append(plant.owner("y"), plant.owner("u"))
    if len(K.nodes) == 1:
        x, *signals = connected_parts(whole := K.nodes.pooled())
        ends = np.append(signals[0][K.positions("du")], signals[1][K.positions("zy")])
        node = np.zeros(len(x) + len(ends), np.int64)
        node[ends] = owners
    if len(K.nodes) > 1 or (node[ends] != owners).any():
        raise ValueError(
            "start is not on the plant's nodes: it joins the signals of several without a link; "
            "give it as Controller(subsystems, adjacency) with a node for each, or use refine"
        )
    states, n = np.argsort(node[x], kind="stable"), len(x)
    rows = np.append(states, n + K.positions("zy")[inverse(plant.order["u"])])
    columns = np.append(states, n + K.positions("du")[inverse(plant.order["y"])])
    own, none = plant.nodes.own, np.zeros(count, np.int64)
    own = {"x": tally(node[x], count), "d": own["y"], "z": own["u"], "u": none, "y": none}
    return Nodes(whole.matrix[rows][:, columns], own, Links.none(count), whole.discrete)


def _sizes(nodes: Nodes, model: Model) -> tuple[Floats, Floats]:
    """How far a natural `y` moves each state and message, and how far that moves a natural `u`."""
    n, inner = nodes.totals["x"], nodes.axis("xs").length
    top = nodes.matrix[np.append(np.arange(n), n + nodes.links.route)]
    B = top[:, inner:] @ sp.diags_array(model.units["y"])
    C = sp.diags_array(1 / model.units["u"]) @ nodes.matrix[inner:, :inner]
    resolvent = ProbedResolvent(top[:, :inner], n, nodes.discrete, np.array([model.rate]), 8)
    moved, moves = (
        np.sqrt(resolvent.power(M, sp.csr_array((0, inner)), side)[0][0])
        for M, side in ((B, "N"), (C.T, "T"))
    )
    return moved, moves * np.where(np.arange(inner) < n, model.rate, 1)
