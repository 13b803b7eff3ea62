"""The LMIs under which a distributed or decentralized controller exists.

These are Propositions 3.2 and 3.4. Node i is ``[x⁺; o; z] = Γ v + U u``, ``y = V v``, where v is
``[x; s]`` for the H2 norm and ``[x; s; d]`` for H-infinity. The unknowns are X and Y at each node,
and M and N at each edge:

- primal (20): the dissipation inequality with X and M, on the null space of V;
- dual (21): that of the transposed node with Y and N, on the null space of Uᵀ;
- coupling (18): ``[X I; I Y] ≻ 0``;
- the cost (19), which is the `Objective`'s.

For the H2 norm in continuous time, a controller may not pass noisy sensors straight through. They
are left out of V. Their gain L into the controller's state stays an unknown, and their noise costs
``trace Q`` with ``[Q, Bᵀ, (X B + L D)ᵀ; B, Y, I; X B + L D, I, X] ≻ 0``.
"""

import numpy as np
import scipy.sparse as sp

from ...dissipativity.inequality import Edges, Signals, require_dissipation
from ...dissipativity.objective import H2, Objective
from ...dissipativity.scaling import channel_weights, imbalance
from ...linalg.blockwise import coordinates, inverted
from ...linalg.ragged import Axis, Floats, Sparse, stacked, tally
from ...linalg.subspaces import product, row_space
from ...linalg.tasks import together
from ...lmi.builder import Builder, Variable
from ...network.nodes import Nodes


class Conditions:
    """The LMIs of `nodes`. With a fixed `supply` M, N is its inverse (23), and nodes decouple."""

    def __init__(
        self, nodes: Nodes, objective: Objective = H2, supply: Sparse | None = None
    ) -> None:
        self.nodes, self.edges, self.builder = nodes, Edges(nodes.links), Builder()
        self.objective, self.gamma_map = objective, nodes.part("xoz", objective.inputs)
        self._sensor_noise = objective.sensor_noise(nodes)
        U = nodes.part("xoz", "u").T.tocsr()
        _, self.actuators = together(
            nodes.matrix.nnz,
            [self._classify_sensors, lambda: row_space(U, nodes.axis("u"), nodes.axis("xoz"))],
        )

        builder, each, states = self.builder, np.arange(len(nodes)), nodes.own["x"]
        self.X, self.Y = builder.symmetric(states, each), builder.symmetric(states, each)
        self.L = builder.rectangular(states, self.noisy_count, each)
        self.M, self.N, at_high_end = self._pose_multipliers(supply)
        self.rho = objective.minimize(builder, nodes, self.X)
        self._require_primal()
        self._require_dual(self.N, at_high_end)
        self._require_coupling()
        self.problem = builder.build()

    def imbalance(self, y: Floats) -> tuple[Floats, Floats]:
        """As `Formulation` has it."""
        X, Y = (self.builder.value(matrix, y).diagonal() for matrix in (self.X, self.Y))
        M, N = (channel_weights(matrix, self.edges) for matrix in self.multipliers(y))
        return imbalance(X, Y), imbalance(M, N)

    def multipliers(self, y: Floats) -> tuple[Sparse, Sparse]:
        """M and N at a point."""
        if isinstance(self.M, Variable):
            return self.builder.value(self.M, y), self.builder.value(self.N, y)
        return self.M, self.N

    def _pose_multipliers(self, supply: Sparse | None) -> tuple[Variable | Sparse, ...]:
        """M, and N as the low ends and the high ends of the edges have it."""
        if supply is not None:
            return supply, *2 * [inverted(supply, self.edges.axis)]
        M, N = self._unknown_multipliers(2)
        return M, N, N

    def _unknown_multipliers(self, count: int) -> list[Variable]:
        clusters = len(self.nodes) + np.arange(count * len(self.edges)).reshape(count, -1)
        return [self.builder.symmetric(self.edges.sizes, own) for own in clusters]

    def _classify_sensors(self) -> None:
        nodes, owner = self.nodes, self.nodes.axis("y").owner
        self.noisy = abs(nodes.part("y", "d")) @ self._sensor_noise > 0
        self.noisy_count = tally(owner[self.noisy], len(nodes))
        readings = nodes.part("y", self.objective.inputs)
        self.noisy_readings = readings[self.noisy]
        clean = Axis(nodes.own["y"] - self.noisy_count)
        self.sensors = row_space(readings[~self.noisy], clean, nodes.axis(self.objective.inputs))

    def _require_primal(self) -> None:
        """(20), where the paper's Ψ is ``sensors.kernel``."""
        nodes, inputs = self.nodes, self.sensors.kernel
        signals = Signals.of(nodes, self.edges, inputs, product(self.gamma_map, inputs))
        axis = Axis(self.sensors.nullity)
        blocks = require_dissipation(
            self.builder, nodes.discrete, axis, signals, self.X, (self.M, self.M), self.rho
        )
        if self.noisy.any():
            self.builder.add(blocks, -2, self.L, signals.x, product(self.noisy_readings, inputs))

    def _require_dual(self, *N: Variable | Sparse) -> None:
        """(21), where Φ is ``actuators.kernel``. Coordinates e make ``−d̃ᵀd̃ / ρ`` linear in ρ."""
        nodes, supplied = self.nodes, self.objective.supplied(self.nodes)
        axis = Axis(self.actuators.nullity, tally(nodes.axis("d").owner[supplied], len(nodes)))
        free, e = coordinates(axis)
        outputs = self.actuators.kernel @ free
        inputs = product(self.gamma_map.T.tocsr(), outputs)
        states = nodes.totals["x"]
        end = states + nodes.totals["s"]
        both = stacked(-outputs[states:end], inputs[states:end])
        low, high = both[self.edges.at_low], both[self.edges.at_high]
        signals = Signals(outputs[:states], inputs[:states], low, high, outputs[end:], e)
        cross = 2 * (e.T @ inputs[end:])
        require_dissipation(
            self.builder, nodes.discrete, axis, signals, self.Y, N, self.rho, -1, cross
        )

    def _require_coupling(self) -> None:
        """(18), bordered by the cost of the noise on the sensors."""
        nodes, builder, states = self.nodes, self.builder, self.nodes.own["x"]
        sensed = self._sensor_noise
        B_sensed = nodes.part("x", "d")[:, sensed]
        count = tally(nodes.axis("d").owner[sensed], len(nodes))
        axis = Axis(count, states, states)
        d, p, q = coordinates(axis)
        blocks = builder.inequalities(axis, 2 * (p.T @ (q + B_sensed @ d)), inverse=p)
        builder.add(blocks, 1, self.Y, p)
        builder.add(blocks, 1, self.X, q)
        if sensed.any():
            Q = builder.symmetric(count, np.arange(len(nodes)))
            builder.minimize(Q, sp.eye_array(d.shape[0]))
            builder.add(blocks, 1, Q, d)
            builder.add(blocks, 2, self.X, q, B_sensed @ d)
            builder.add(blocks, 2, self.L, q, nodes.part("y", "d")[self.noisy][:, sensed] @ d)
