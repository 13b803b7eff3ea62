"""The closed loop as one sparse system of equations, in which the controller enters linearly.

Every signal is a variable: first the states, of the plant, the controller and the messages on
their way, and then the algebraic ones. With ``v = [states; algebraic]``,

    [states⁺; algebraic] = F v + B d

and each entry of the controller is one entry of `F`. The cost is the energy of ``√weights * v``.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Floats, Ints, Sparse, inverse, offsets, owners, selector
from ..network.nodes import Nodes
from .plant import Plant


@dataclass(frozen=True, eq=False)
class Loop:
    """The equations, with `F` lacking the controller's entries until `holding` puts them in.

    Row i of the controller's matrix gives variable ``written[i]``, and its column j takes
    ``read[j]``. `variables` has those of each kind, and `owner` the node of each.
    """

    F: Sparse
    B: Sparse
    weights: Floats
    nstates: int
    written: Ints
    read: Ints
    variables: dict[str, Ints]
    owner: Ints
    discrete: bool

    @classmethod
    def of(cls, plant: Plant, controller: Nodes, delay: int = 0) -> "Loop":
        """The loop with a controller of this shape, whose messages take `delay` samples."""
        receivers = owners(controller.counts["s"])
        owner = {
            "x": plant.owners["x"],
            "xi": owners(controller.own["x"]),
            "messages": np.tile(receivers, max(delay, 1)),
            **{kind: plant.owners[kind] for kind in "szyu"},
        }
        starts = offsets(np.array([len(nodes) for nodes in owner.values()]))
        at = {kind: np.arange(*starts[k : k + 2]) for k, kind in enumerate(owner)}
        size, count = int(starts[-1]), len(receivers)
        sent, arrived = at["messages"][:count], at["messages"][len(at["messages"]) - count :]

        down = selector(np.concatenate([at[kind] for kind in "xszy"]), size).T
        across = selector(np.concatenate([at[kind] for kind in "xsu"]), size)
        later = at["messages"][count:]
        waiting = sp.csr_array((np.ones(len(later)), (later, later - count)), (size, size))
        F = down @ plant.matrix[:, plant.columns("xsu")] @ across + waiting
        return cls(
            sp.csr_array(F),
            sp.csr_array(down @ plant.matrix[:, plant.columns("d")]),
            np.bincount(at["z"], minlength=size).astype(float),
            int(starts[3 if delay else 2]),
            np.concatenate([at["xi"], sent[inverse(controller.links.route)], at["u"]]),
            np.concatenate([at["xi"], arrived, at["y"]]),
            at,
            np.concatenate(list(owner.values())),
            plant.discrete,
        )

    def __len__(self) -> int:
        return len(self.weights)

    def holding(self, controller: Sparse) -> "Loop":
        """The loop with these entries of the controller's matrix put in."""
        entries = controller.tocoo()
        places = self.written[entries.row], self.read[entries.col]
        return replace(self, F=self.F + sp.csr_array((entries.data, places), self.F.shape))

    def regularised(self, level: float, rate: float) -> "Loop":
        """The loop with noise on every state and sensor, and a weight on every state and control.

        No mode can then approach instability unnoticed. Signals must be in natural units, in which
        a state needs noise of the size of the plant's `rate` to move by one.
        """
        if not level:
            return self
        states = np.concatenate([self.variables["x"], self.variables["xi"]])
        noisy = np.concatenate([states, self.variables["y"]])
        noise = selector(noisy, len(self), level * np.where(noisy < self.nstates, rate, 1.0))
        weights = self.weights.copy()
        weights[np.concatenate([states, self.variables["u"]])] += level**2
        return replace(self, B=sp.hstack([self.B, noise.T], format="csr"), weights=weights)
