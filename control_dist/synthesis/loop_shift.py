"""Designing for ``D_yu = 0`` by a loop shift."""

from dataclasses import replace

import scipy.sparse as sp

from ..dissipativity.transformation import Solution
from ..network.interconnect.feedback import solve_local_loops
from ..network.nodes import Nodes


class LoopShift:
    """Take ``D_yu u`` out of y. Each local controller then subtracts it from what it measures."""

    def apply(self, nodes: Nodes) -> Nodes:
        return nodes.without_control_feedthrough()

    def invert(self, nodes: Nodes, solution: Solution) -> Solution:
        """The closed loop stays the same, and so does its proof."""
        feedthrough, controller = nodes.part("y", "u"), solution.feedback
        if controller is None or not feedthrough.nnz:
            return solution
        fed_through = feedthrough @ controller.part("z", "xsd")
        inner, (height, width) = controller.totals["x"] + controller.totals["s"], fed_through.shape
        solved = solve_local_loops(-fed_through[:, inner:], controller.axis("d"))
        shifted = solved @ sp.hstack([-fed_through[:, :inner], sp.eye_array(height)], format="csr")
        inputs = sp.vstack([sp.eye_array(inner, width), shifted], format="csr")
        return replace(solution, feedback=replace(controller, matrix=controller.matrix @ inputs))
