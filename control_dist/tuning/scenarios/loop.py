"""The closed loop as one sparse system of equations, in which the controller enters linearly.

Every signal is a variable: first the states, of the plant and of the controller, and then the
algebraic ones. With ``v = [states; algebraic]``,

    [states⁺; algebraic] = F v + B d

and each entry of the controller is one entry of `F`.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...controllers.fixed import FixedStates, with_delay
from ...linalg.ragged import Bools, Ints, Sparse, inverse, offsets, owners, selector
from ...network.nodes import Nodes
from ..parametrisations.differences import own_messages
from .plant import SparsePlant


@dataclass(frozen=True, eq=False)
class LoopEquations:
    """The equations, with `F` lacking the controller's entries until `holding` puts them in.

    Row i of the controller's matrix gives variable ``written[i]``, and its column j takes
    ``read[j]``. `variables` has those of each kind, and `owner` the node of each.
    """

    F: Sparse
    B: Sparse
    nstates: int
    written: Ints
    read: Ints
    variables: dict[str, Ints]
    owner: Ints
    discrete: bool

    @classmethod
    def of(
        cls, plant: SparsePlant, shape: Nodes, fixed: FixedStates, diffusive: Bools | None = None
    ) -> "LoopEquations":
        """The loop with a controller of this shape, to which its waiting messages are added.

        The nodes that are `diffusive` subtract their own message from each that they hear.
        """
        delayed = with_delay(replace(shape, matrix=sp.csr_array(shape.matrix.shape)), fixed)
        owner = {
            "x": plant.owners["x"],
            "xi": owners(delayed.nodes.own["x"]),
            "messages": owners(shape.counts["s"]),
            **{kind: plant.owners[kind] for kind in "szyu"},
        }
        starts = offsets(np.array([len(nodes) for nodes in owner.values()]))
        at = {kind: np.arange(*starts[k : k + 2]) for k, kind in enumerate(owner)}
        down = selector(np.concatenate([at[kind] for kind in "xszy"]), starts[-1]).T
        across = selector(np.concatenate([at[kind] for kind in "xsu"]), starts[-1])
        loop = cls(
            sp.csr_array(down @ plant.matrix[:, plant.columns("xsu")] @ across),
            sp.csr_array(down @ plant.matrix[:, plant.columns("d")]),
            int(starts[2]),
            np.concatenate([at["xi"], at["messages"][inverse(shape.links.route)], at["u"]]),
            np.concatenate([at["xi"], at["messages"], at["y"]]),
            at,
            np.concatenate(list(owner.values())),
            plant.discrete,
        ).holding(delayed.nodes.matrix)
        written, read = loop.written[delayed.rows], loop.read[delayed.columns]
        own_states = {"xi": written[: shape.totals["x"]]}
        loop = replace(loop, written=written, read=read, variables=at | own_states)
        return loop if diffusive is None else loop._with_differences(shape, diffusive)

    def _with_differences(self, shape: Nodes, diffusive: Bools) -> "LoopEquations":
        """The loop with variables for what is sent and heard, beside what the links carry.

        A node still knows its own message when a link is down.
        """
        links, count = shape.links, shape.totals["s"]
        size = len(self) + 2 * count
        sent = selector(len(self) + np.arange(count), size)
        heard = selector(len(self) + count + np.arange(count), size)
        real = np.repeat(links.receiver != links.sender, links.width)
        arrived = selector(self.read[shape.columns("s")], size, 1.0 * real)
        F = sp.block_diag([self.F, sp.csr_array((2 * count, 2 * count))], format="csr")
        F += selector(self.variables["messages"], size).T @ sent[links.route]
        F += heard.T @ (arrived - own_messages(links, diffusive) @ sent)
        written = self.written.copy()
        written[shape.rows("o")] = sent.indices
        read = self.read.copy()
        read[shape.columns("s")] = heard.indices
        return replace(
            self,
            F=sp.csr_array(F),
            B=sp.vstack([self.B, sp.csr_array((2 * count, self.B.shape[1]))], format="csr"),
            written=written,
            read=read,
            owner=np.concatenate([self.owner, owners(links.sent), owners(links.received)]),
        )

    def __len__(self) -> int:
        return len(self.owner)

    def holding(self, controller: Sparse) -> "LoopEquations":
        """The loop with these entries of the controller's matrix put in."""
        entries = controller.tocoo()
        places = self.written[entries.row], self.read[entries.col]
        return replace(self, F=self.F + sp.csr_array((entries.data, places), self.F.shape))
