"""From a solution of the existence LMIs to the local controllers (Algorithm 3.6)."""

import numpy as np
import scipy.sparse as sp

from ...dissipativity.forms import dense_form
from ...dissipativity.inequality import Edges, Proof, Signals, dissipation_terms, scalar_value
from ...dissipativity.transformation import Solution
from ...linalg.blockwise import coordinates, extend_storage, inverted
from ...linalg.ragged import Axis, Floats, Groups, Sparse, selector
from ...linalg.tasks import together
from ...lmi.builder import Variable
from ...network.interconnect.feedback import merge_links
from ...network.nodes import Links, Nodes
from .conditions import Conditions
from .gains import solve_gains
from .multipliers import extend_multipliers


def construct(conditions: Conditions, y: Floats) -> Solution:
    """The controller and its proof, from a point `y` that satisfies (18) to (21)."""
    nodes, builder = conditions.nodes, conditions.builder
    X, Y, L = (builder.value(v, y) for v in (conditions.X, conditions.Y, conditions.L))

    # Steps 1 and 2: extend each node's storage to the controller's states, and each edge's
    # multipliers to the controller's channels.
    (storage, R), (multipliers, links) = together(
        len(y),
        [lambda: extend_storage(X, Y, nodes.axis("x")), lambda: _multipliers(conditions, y)],
    )
    injection = inverted(R, nodes.axis("x")) @ L if L.nnz else L

    # Step 3: solve each node's quadratic inequality (26) for its controller Θ.
    proof = Proof(storage, multipliers, scalar_value(builder, conditions.rho, y))
    gains = _gains(conditions, proof, links, injection)
    return Solution(proof, _controller(conditions, gains, links, injection))


def _multipliers(conditions: Conditions, y: Floats) -> tuple[Sparse, Links]:
    """The closed loop's multipliers and the controller's channels. A fixed supply needs none."""
    count = len(conditions.nodes)
    if not isinstance(conditions.M, Variable):
        return conditions.M, Links.none(count)
    return extend_multipliers(*conditions.multipliers(y), conditions.edges, count)


def _gains(conditions: Conditions, proof: Proof, links: Links, injection: Sparse) -> Sparse:
    """Θ of all nodes, from their states, channels and independent clean sensors."""
    nodes, sensors, states = conditions.nodes, conditions.sensors, conditions.nodes.own["x"]
    read = Axis(states, links.received, sensors.rank)
    written = Axis(states, links.sent, conditions.actuators.rank)
    axis = Axis(sensors.nullity, *read.counts, *written.counts)
    signals = _closed_loop_signals(conditions, links, injection, axis)
    groups = Groups(sensors.nullity, read.sizes, written.sizes)
    forms = dense_form(dissipation_terms(nodes.discrete, signals, proof), axis, groups)
    firsts = [members[0] for members in groups]
    gains = solve_gains(forms, sensors.nullity[firsts].tolist(), read.sizes[firsts].tolist())
    return groups.scatter(gains, written, read)


def _controller(conditions: Conditions, gains: Sparse, links: Links, injection: Sparse) -> Nodes:
    """Redundant sensors and actuators get no gain, and noisy sensors drive the state alone."""
    nodes, clean = conditions.nodes, np.flatnonzero(~conditions.noisy)
    inner = nodes.totals["x"] + len(links.route)
    height, width = inner + nodes.totals["u"], inner + nodes.totals["y"]
    rows = np.append(np.arange(inner), inner + np.flatnonzero(conditions.actuators.kept))
    columns = np.append(np.arange(inner), inner + clean[conditions.sensors.kept])
    matrix = selector(rows, height).T @ gains @ selector(columns, width)
    if injection.nnz:
        noisy = selector(inner + np.flatnonzero(conditions.noisy), width)
        matrix = matrix + sp.eye_array(height, injection.shape[0]) @ injection @ noisy
    none = np.zeros(len(nodes), np.int64)
    own = {"x": nodes.own["x"], "d": nodes.own["y"], "z": nodes.own["u"], "u": none, "y": none}
    return Nodes(matrix.tocsr(), own, links, nodes.discrete)


def _closed_loop_signals(
    conditions: Conditions, links: Links, injection: Sparse, axis: Axis
) -> Signals:
    """The closed loop's signals from what the controller cannot measure, reads and writes."""
    nodes, sensors = conditions.nodes, conditions.sensors
    unmeasured, xi, s_c, y, xi_next, o_c, u = coordinates(axis)
    inputs = sensors.kernel @ unmeasured + sensors.inverse @ y
    U = nodes.part("xoz", "u")[:, conditions.actuators.kept]
    outputs = conditions.gamma_map @ inputs + U @ u
    if injection.nnz:
        xi_next = xi_next + injection @ (conditions.noisy_readings @ inputs)

    merged, o_order, s_order = merge_links(nodes.links, links)
    states, ports = nodes.totals["x"], nodes.totals["s"]
    x_order = Axis(nodes.own["x"], nodes.own["x"]).by_owner
    o, s = outputs[states : states + ports], inputs[states : states + ports]
    both = sp.vstack([o, o_c, s, s_c], format="csr")
    order, edges = np.append(o_order, len(o_order) + s_order), Edges(merged)
    return Signals(
        sp.vstack([inputs[:states], xi], format="csr")[x_order],
        sp.vstack([outputs[:states], xi_next], format="csr")[x_order],
        both[order[edges.at_low]],
        both[order[edges.at_high]],
        outputs[states + ports :],
        inputs[states + ports :],
    )
