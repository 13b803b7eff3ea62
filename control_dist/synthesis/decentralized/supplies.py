"""Fixed supplies, as multipliers M on each edge's ``[a; b]``."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...dissipativity.inequality import Edges
from ...linalg.ragged import Bools, Floats, Groups, Sparse, selector
from ...network.nodes import Nodes


def small_gain(edges: Edges) -> Sparse:
    """``aᵀa − bᵀb``: each node may send as much as it receives."""
    return sp.diags_array(np.where(edges.is_forward, 1.0, -1.0), format="csr")


def wrong_inertia(multipliers: Sparse, edges: Edges) -> Bools:
    """The edges whose M lacks ``width(a)`` positive and ``width(b)`` negative eigenvalues."""
    groups, wrong = Groups(edges.sizes), np.zeros(len(edges), bool)
    for members, stack in zip(
        groups, groups.gather(multipliers, edges.axis, edges.axis), strict=True
    ):
        for _ in range(6):  # a congruence that takes the channels' units out
            scale = np.maximum(np.abs(stack).max(2), 1e-300) ** -0.5
            stack = stack * scale[:, :, None] * scale[:, None, :]
        values = np.linalg.eigvalsh(stack)
        positive, negative = (values > 1e-12).sum(1), (values < -1e-12).sum(1)
        wrong[members] = (positive != edges.forward[members]) | (
            negative != edges.backward[members]
        )
    return wrong


def require_inertia(multipliers: Sparse, edges: Edges) -> None:
    """Raise ValueError for a supply from which no controller can be constructed."""
    if (wrong := wrong_inertia(multipliers, edges)).any():
        k = wrong.argmax()
        raise ValueError(
            f"the supply of edge ({edges.low[k]}, {edges.high[k]}) has the wrong inertia: it needs "
            f"{edges.forward[k]} negative and {edges.backward[k]} positive eigenvalues, one for "
            f"each number that node {edges.low[k]} sends and receives there, as in diag(-I, I)"
        )


class Passivity:
    """The supply ``±o_ijᵀ s_ij`` of Remark 3.5, whose sign differs between the ends of an edge."""

    def __init__(self, nodes: Nodes, edges: Edges, describe: Callable[[int], str]) -> None:
        if (unequal := edges.forward != edges.backward).any():
            k = int(unequal.argmax())
            raise ValueError(
                "supply='passive' needs links of equal width both ways, but "
                f"{describe(edges.low[k])} sends {edges.forward[k]} to {describe(edges.high[k])} "
                f"and receives {edges.backward[k]}; leave supply out to search for one"
            )
        self._edge = edges.axis.owner
        across = np.where(edges.is_forward, 1, -1) * edges.forward[self._edge]
        self.partner = np.arange(edges.axis.length) + across

        # For each channel: how its receiver answers on the way back, at once or by a derivative.
        ports, node = len(nodes.links.route), nodes.axis("s").owner
        answer = np.empty(ports, np.int64)
        answer[edges.channel] = nodes.links.route[edges.channel[self.partner]]
        direct = nodes.part("o", "s")[answer].diagonal()
        slope = (nodes.part("o", "x")[answer] * nodes.part("x", "s").T).sum(1)
        self.lacks_feedthrough = np.unique(node[direct == 0])

        # A node can dissipate +oᵀs only if that answer is positive. In a tie the higher node gets
        # it, as in the paper.
        vote = (2 * np.sign(direct) + np.sign(slope))[edges.channel]
        votes = np.bincount(self._edge, np.where(edges.is_forward, vote, -vote), len(edges))
        self._sign: Floats = np.where(votes >= 0, 1.0, -1.0)

    def multipliers(self) -> Sparse:
        """M for the supply ``oᵀs`` at each edge's passive end."""
        return selector(self.partner, len(self.partner), self._sign[self._edge] / 2)
