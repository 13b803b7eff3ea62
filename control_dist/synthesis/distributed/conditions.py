"""The LMIs under which a distributed or decentralized controller exists.

Node i is ``[x⁺; o; z] = Γ [x; s] + B_d d + U u``, ``y = V [x; s] + D_yd d``. The unknowns are
X and Y at each node, and M and N at each edge:

- primal: the dissipation inequality with X and M, where the noise-free sensors read zero;
- dual: that of the transposed node with Y and N, on the null space of Uᵀ;
- coupling: ``[X I; I Y] ≻ 0``;
- cost: ``trace(B_dᵀ X B_d + D_zdᵀ D_zd)``.

Sensors are noisy only in continuous time, where a controller may not pass them straight through.
Their gain L into the controller's state then stays an unknown, and the disturbances that reach
them cost ``trace Q`` with ``[Q, Bᵀ, (X B + L D)ᵀ; B, Y, I; X B + L D, I, X] ≻ 0``.
"""

import numpy as np
import scipy.sparse as sp

from ...dissipativity.disturbances import reaching
from ...dissipativity.inequality import Edges, Signals, require_dissipation
from ...linalg.blockwise import coordinates, inverted
from ...linalg.ragged import Axis, Sparse, tally
from ...linalg.subspaces import product, row_space
from ...lmi.builder import Builder, Variable
from ...network.nodes import Nodes


class Conditions:
    """The LMIs of `nodes`. With a fixed `supply` M, N is its inverse and the nodes decouple."""

    def __init__(self, nodes: Nodes, supply: Sparse | None = None) -> None:
        self.nodes, self.edges, self.builder = nodes, Edges(nodes.links), Builder()
        self.gamma_map = nodes.part("xoz", "xs")
        self._classify_sensors()
        self.actuators = row_space(
            nodes.part("xoz", "u").T.tocsr(), nodes.axis("u"), nodes.axis("xoz")
        )

        builder, each, states = self.builder, np.arange(len(nodes)), nodes.own["x"]
        self.X, self.Y = builder.symmetric(states, each), builder.symmetric(states, each)
        self.L = builder.rectangular(states, self.noisy_count, each)
        self.M: Variable | Sparse
        self.N: Variable | Sparse
        if supply is None:
            clusters = len(nodes) + np.arange(2 * len(self.edges)).reshape(2, -1)
            self.M, self.N = (builder.symmetric(self.edges.sizes, own) for own in clusters)
        else:
            self.M, self.N = supply, inverted(supply, self.edges.axis)
        self._require_primal()
        self._require_dual()
        self._require_coupling_and_cost()
        self.problem = builder.build()

    def _classify_sensors(self) -> None:
        nodes, owner = self.nodes, self.nodes.axis("y").owner
        self.noisy = abs(nodes.part("y", "d")).sum(1) > 0
        self.noisy_count = tally(owner[self.noisy], len(nodes))
        readings = nodes.part("y", "xs")
        self.noisy_readings = readings[self.noisy]
        clean = Axis(nodes.own["y"] - self.noisy_count)
        self.sensors = row_space(readings[~self.noisy], clean, nodes.axis("xs"))

    def _require_primal(self) -> None:
        nodes, inputs = self.nodes, self.sensors.kernel
        signals = Signals.of(nodes, self.edges, inputs, product(self.gamma_map, inputs))
        axis = Axis(self.sensors.nullity)
        blocks = require_dissipation(self.builder, nodes.discrete, axis, signals, self.X, self.M)
        if self.noisy.any():
            self.builder.add(blocks, -2, self.L, signals.x, product(self.noisy_readings, inputs))

    def _require_dual(self) -> None:
        nodes, outputs = self.nodes, self.actuators.kernel
        inputs = product(self.gamma_map.T.tocsr(), outputs)
        states, ports = nodes.totals["x"], nodes.totals["s"]
        both = sp.vstack([-outputs[states : states + ports], inputs[states:]], format="csr")
        signals = Signals(
            outputs[:states],
            inputs[:states],
            both[self.edges.at_low],
            both[self.edges.at_high],
            outputs[states + ports :],
        )
        axis = Axis(self.actuators.nullity)
        require_dissipation(self.builder, nodes.discrete, axis, signals, self.Y, self.N, sign=-1)

    def _require_coupling_and_cost(self) -> None:
        nodes, builder, states = self.nodes, self.builder, self.nodes.own["x"]
        sensed = reaching(nodes, "y")
        B = nodes.part("x", "d")
        B_sensed, B = B[:, sensed], B[:, ~sensed]
        builder.minimize(self.X, B @ B.T)
        builder.offset = float(nodes.part("z", "d").power(2).sum())

        count = tally(nodes.axis("d").owner[sensed], len(nodes))
        axis = Axis(count, states, states)
        d, p, q = coordinates(axis)
        blocks = builder.inequalities(axis, 2 * (p.T @ (q + B_sensed @ d)))
        builder.add(blocks, 1, self.Y, p)
        builder.add(blocks, 1, self.X, q)
        if sensed.any():
            Q = builder.symmetric(count, np.arange(len(nodes)))
            builder.minimize(Q, sp.eye_array(d.shape[0]))
            builder.add(blocks, 1, Q, d)
            builder.add(blocks, 2, self.X, q, B_sensed @ d)
            builder.add(blocks, 2, self.L, q, nodes.part("y", "d")[self.noisy][:, sensed] @ d)
