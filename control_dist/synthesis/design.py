"""A design in scaled units, and its way back to the user: unscale, shift the loop, verify."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..dissipativity.certificate import Certificate, certify
from ..dissipativity.inequality import Edges, Proof
from ..dissipativity.scaling import Units
from ..dissipativity.verification import proof_links
from ..linalg.ragged import Axis, Bools, Sparse, offsets, ranges, tally
from ..network.interconnect.feedback import close_loops, merge_links, solve_local_loops
from ..network.interconnect.wiring import Wiring
from ..network.nodes import Nodes


@dataclass(frozen=True)
class Design:
    """A controller for the plant with ``D_yu = 0``, and the proof for their closed loop.

    With `exchange`, the proof's multipliers act on neighbours' states and not on the channels.
    """

    controller: Nodes
    proof: Proof
    exchange: bool = False


def deliver(plant: Nodes, late: Bools, units: Units, design: Design) -> tuple[Nodes, Certificate]:
    """The controller for the user's `plant`, with the certificate of that very closed loop.

    The design is for the plant in `units`, with the disturbances marked `late` delayed.
    """
    controller = _shift_loop(units.unscale_controller(design.controller), plant.part("y", "u"))
    closed = close_loops(plant, controller)
    for nodes in controller, closed:
        Wiring(nodes)  # users must be able to solve the algebraic loops of both

    own, inner = plant.own["x"], controller.own["x"]
    delays = tally(plant.axis("d").owner[late], len(plant))
    states = np.append(units.x, np.ones(inner.sum()))[Axis(own + delays, inner).by_owner]
    links = proof_links(closed, design.exchange)
    if design.exchange:
        channels = states[ranges(offsets(own + inner)[links.sender], links.width)]
    else:
        s_order = merge_links(plant.links, controller.links)[2]
        channels = np.append(units.s, np.ones(controller.totals["s"]))[s_order]
    proof = units.unscale_proof(design.proof, states, channels[Edges(links).channel])
    if late.any():
        # The design has a node's delays before the controller's states; the check has them last.
        x, delay, xi = np.split(
            Axis(own, delays, inner).place, np.cumsum([own.sum(), delays.sum()])
        )
        order = np.concatenate([x, xi, delay])[Axis(own, inner, delays).by_owner]
        proof = replace(proof, X=proof.X[order][:, order])
    return controller, certify(closed, proof, late, design.exchange)


def _shift_loop(controller: Nodes, feedthrough: Sparse) -> Nodes:
    """Make a controller designed for ``D_yu = 0`` take ``D_yu u`` out of what it measures."""
    if not feedthrough.nnz:
        return controller
    echo = feedthrough @ controller.part("z", "xsd")
    inner = controller.totals["x"] + controller.totals["s"]
    undo = solve_local_loops(-echo[:, inner:], controller.axis("d"))
    clean = undo @ sp.hstack([-echo[:, :inner], sp.eye_array(echo.shape[0])], format="csr")
    inputs = sp.vstack([sp.eye_array(inner, echo.shape[1]), clean], format="csr")
    return replace(controller, matrix=controller.matrix @ inputs)
