"""A controller of the user's as the start of a search."""

from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..controllers.controller import Guarantee, fixed_states, make_controller, tuning_record
from ..controllers.derivative import differentiates
from ..controllers.fit import fitted, read_controller
from ..controllers.fixed import FixedStates, with_delay, without_delay
from ..controllers.integrators import explicit_integrators
from ..controllers.parameters import Parameters
from ..controllers.windup.agreement import sharing_an_integrator
from ..linalg.dense.balancing import power_of_two
from ..linalg.probing import ProbedResolvent
from ..linalg.ragged import Bools, Floats, Ints, inverse, tally
from ..network.conversion import sparse_parts
from ..network.interconnect.closing import aligned
from ..network.interconnect.piece import cut_nodes
from ..network.network import Network, parts_of
from ..network.nodes import Links, Nodes
from ..network.parts import Parts
from ..network.reading.systems import shared_timebase
from .parametrisations.draft import Draft
from .plugging.carrying import carried
from .plugging.kept import with_rows_of
from .plugging.matching import has_other_nodes, matched
from .scenarios.model import Model

# An integrator without a weight gets this one in natural units, or its gain would be tuned away.
_INTEGRAL_WEIGHT = 0.1
# A state or message is idle below this share of the greatest importance.
_IDLE = 1e-12


@dataclass(frozen=True, eq=False)
class Given:
    """A controller's `parts`, with its `fixed` states. A plain system is one node.

    The result takes its labels and the order of its signals if it `is_network`. Where it was
    made for another network, the nodes that are `blank` had no controller to copy. Those that
    are `diffusive` are known to hear differences.
    """

    parts: Parts
    fixed: FixedStates
    is_network: bool
    parameters: Parameters | None = None
    groups: tuple[str, ...] | None = None
    blank: Bools | None = None
    diffusive: Bools | None = None

    @classmethod
    def on(cls, net: Network, nodes: Nodes, fixed: FixedStates) -> "Given":
        """The controller of `net` with these `nodes`, which lack their waiting messages."""
        nodes, fixed, *_ = with_delay(replace(nodes, discrete=parts_of(net).nodes.discrete), fixed)
        return cls(parts_of(make_controller(net, nodes, Guarantee())), fixed, False)

    def cut(self, piece: Network, members: Ints) -> "Given":
        """The controllers of these nodes, for the `piece` of the plant that has them."""
        nodes, fixed = without_delay(self.parts.nodes, self.fixed)
        cut = cut_nodes(nodes, members)
        inside = np.isin(fixed.integrators, cut.rows)
        fixed = FixedStates(
            fixed.delays(nodes.links)[cut.links] if np.ndim(fixed.delay) else fixed.delay,
            np.searchsorted(cut.rows[: cut.nodes.totals["x"]], fixed.integrators[inside]),
            fixed.weights[inside],
        )
        parameters = self.parameters and self.parameters._copied(members, None)
        return replace(Given.on(piece, cut.nodes, fixed), parameters=parameters)

    @property
    def ends(self) -> tuple[Ints, Ints]:
        """The public place of each input and of each output, in the order of the nodes."""
        nodes, positions = self.parts.nodes, self.parts.positions
        inputs, outputs = (inverse(nodes.axis(k).place[positions(k)]) for k in ("du", "zy"))
        return inputs, outputs

    def draft(self, model: Model, kept: Bools | None = None) -> Draft:
        """The controller with its integrators as states of their own, and its natural units.

        The nodes that are `kept` stay in their own coordinates.
        """
        original, fixed = without_delay(self.parts.nodes.pooled(), self.fixed)
        nodes, integrators = explicit_integrators(original)
        if kept is not None:
            owner = nodes.axis("xoz").owner
            changed = tally(owner[(nodes.matrix != original.matrix).nonzero()[0]], len(nodes)) > 0
            integrators = integrators[~(kept & changed)[owner[integrators]]]
            nodes = with_rows_of(nodes, original, kept)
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
        sizes, message_size = power_of_two(units[:n]), float(power_of_two(typical))
        return Draft(nodes, sizes, message_size, fixed, True, kept=kept)

    def require_own_integrators(self, free: Bools) -> None:
        """Raise ValueError if these nodes share an integrator, which a search would not keep."""
        if not free.any():
            return
        nodes = without_delay(self.parts.nodes.pooled(), self.fixed)[0]
        # The nodes of a controller that is being refined need not be the plant's.
        sharing = sharing_an_integrator(nodes) & (free if len(free) == len(nodes) else True)
        if sharing.any():
            raise ValueError(
                f"{self.parts.describe(int(sharing.argmax()))} and its neighbours share an "
                "integrator, which tuning their matrices freely would lose; call tune with this "
                "start and blocks=blocks.Consensus(), or a Custom block with diffusive=True"
            )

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


def read_start(net: Network, K: Any, candidates: tuple[Ints, Ints], grouped: bool) -> Given:
    """A controller for the nodes of `net`. A plain system must fall apart into one for each.

    One for other nodes may gain some links of the `candidates`, as `carried` describes.
    """
    K = tunable(read_controller(K, "start"), "start")
    if has_other_nodes(net, K):
        return _from_other_nodes(net, K, candidates, grouped)
    K = fitted(net, K, "start")
    plant, own = parts_of(net), sparse_parts(K)
    nodes = aligned(plant, own) or _by_node(plant, own)
    nodes = replace(nodes, discrete=plant.nodes.discrete)
    parts = parts_of(make_controller(net, nodes, Guarantee()))
    record = tuning_record(K)
    diffusive = np.isin(np.arange(len(nodes)), record.diffusive)
    return Given(parts, fixed_states(K), False, record.parameters, record.groups, None, diffusive)


def _from_other_nodes(
    net: Network, K: Network, candidates: tuple[Ints, Ints], grouped: bool
) -> Given:
    shared_timebase(net.dt, K.dt, "the plant", "start")
    plant, record = parts_of(net), tuning_record(K)
    match = matched(plant, parts_of(K))
    nodes, fixed = without_delay(parts_of(K).nodes.pooled(), fixed_states(K))
    diffusive = np.isin(np.arange(len(nodes)), record.diffusive)
    grouped = grouped or bool(record.groups)
    nodes, fixed = carried(nodes, fixed, match, candidates, grouped, diffusive)
    parameters = record.parameters and record.parameters._copied(match.source, plant.names)
    groups = record.groups and tuple(record.groups[node] for node in match.source)
    given = replace(Given.on(net, nodes, fixed), diffusive=diffusive[match.source])
    return replace(given, parameters=parameters, groups=groups, blank=match.source < 0)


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
