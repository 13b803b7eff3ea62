"""A controller of the user's as the start of a search."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...controllers.fixed import FixedStates, without_delay
from ...controllers.integrators import explicit_integrators
from ...linalg.dense.balancing import power_of_two
from ...linalg.probing import ProbedResolvent
from ...linalg.ragged import Floats, Ints, inverse
from ...network.nodes import Nodes
from ...network.parts import Parts
from ..parametrisations.draft import Draft
from ..scenarios.model import Model

# An integrator without a weight gets this one in natural units, or its gain would be tuned away.
_INTEGRAL_WEIGHT = 0.1
# A state or message is idle below this share of the greatest importance.
_IDLE = 1e-12


@dataclass(frozen=True, eq=False)
class Given:
    """A controller's `parts`, with its `fixed` states. A plain system is one node."""

    parts: Parts
    fixed: FixedStates
    is_network: bool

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
