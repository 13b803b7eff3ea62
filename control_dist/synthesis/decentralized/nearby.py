"""The existence LMIs with the supply as an unknown, on a convex set around a given supply.

A decentralized controller needs ``N = M⁻¹`` (23), which is not convex. But it is enough that the
dual inequality holds with some ``N_low ⪯ M⁻¹`` at the low end of each edge, and with some
``N_high ⪰ M⁻¹`` at the high end. In coordinates in which the given supply is ``J = diag(I, −I)``,
let ``Δ = M − J``. Then

    J M⁻¹ J = 2 J − M + Δ M⁻¹ Δ,    diag(0, M_bb⁻¹) ⪯ M⁻¹ ⪯ diag(M_aa⁻¹, 0),

as long as ``M_aa ≻ 0 ≻ M_bb``. Either bound in the last term gives an LMI, by a Schur complement,
and both are exact to first order at ``M = J``. So solving these LMIs again around each new M lowers
the cost steadily: the convex-concave procedure. Each edge may miss its bounds at a price, which
lets that start from a supply that does not work.
"""

import numpy as np
import scipy.sparse as sp

from ...dissipativity.inequality import Edges
from ...dissipativity.objective import Objective
from ...linalg.blockwise import coordinates, inverted
from ...linalg.ragged import Axis, Floats, Groups, Sparse, selector, symmetrized, transposed
from ...lmi.builder import Variable
from ...network.nodes import Nodes
from ..distributed.conditions import Conditions
from .supplies import small_gain


class NearbySupplies(Conditions):
    """The LMIs around the supply ``frameᵀ J frame``. A miss of one costs an edge `price`."""

    def __init__(self, nodes: Nodes, objective: Objective, frame: Sparse, price: float) -> None:
        self._frame, self._price = frame, price
        super().__init__(nodes, objective)

    def _pose_multipliers(self, supply: Sparse | None) -> tuple[Variable | Sparse, ...]:
        builder, edges = self.builder, self.edges
        M, low, high = self._unknown_multipliers(3)
        ones, each = np.ones(len(edges), np.int64), sp.eye_array(len(edges), format="csr")
        self._miss = builder.symmetric(ones, len(self.nodes) + np.arange(len(edges)))
        builder.minimize(self._miss, self._price * each)
        builder.add(builder.inequalities(Axis(ones), 0 * each, edges.low), 1, self._miss, each)
        self._unframe, J = inverted(self._frame, edges.axis), small_gain(edges)
        for sign, N, own, widths in (
            (1, high, edges.is_forward, edges.forward),
            (-1, low, ~edges.is_forward, edges.backward),
        ):
            axis = Axis(edges.sizes, widths)
            p, q = coordinates(axis)
            v, w = p + selector(np.flatnonzero(own), len(own)).T @ q, J @ p
            blocks = builder.inequalities(axis, -2 * sign * (w.T @ v), edges.low)
            builder.add(blocks, sign, M, self._unframe @ v)
            builder.add(blocks, sign, N, self._frame.T @ w)
            builder.add(blocks, 1, self._miss.take(edges.axis.owner), p)
        return M, low, high

    def fine(self, y: Floats) -> float:
        """What the misses cost at a point."""
        return self._price * float(self.builder.value(self._miss, y).sum())

    def next_frame(self, y: Floats) -> Sparse:
        """The frame of the supply at a point."""
        M = self._unframe.T @ self.builder.value(self.M, y) @ self._unframe
        return frame_of(M.tocsr(), self.edges) @ self._frame


def frame_of(supply: Sparse, edges: Edges) -> Sparse:
    """A block-diagonal F with ``Fᵀ J F = supply``, for a supply of the right inertia."""
    groups, factors = Groups(edges.sizes), []
    for stack in groups.gather(supply, edges.axis, edges.axis):
        values, vectors = np.linalg.eigh(symmetrized(stack))
        factors.append(transposed(vectors * np.sqrt(np.abs(values))[:, None])[:, ::-1])
    return groups.scatter(factors, edges.axis, edges.axis)
