"""All that depends on the norm: the supply on ``(d, z)``, the cost, its scaling and its check.

Both norms use the paper's external supply ``ρ dᵀd − zᵀz`` (section 2.1), and minimise ``γ²``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Axis, Bools, Floats, Groups, symmetrized, transposed
from ..lmi.builder import Builder, Variable
from ..network.nodes import Nodes
from .disturbances import NoiseCopies, NoiseDelay, direct_effect, reaching
from .inequality import Proof
from .transformation import Transformation

UNIT_ROUNDOFF = np.finfo(float).eps / 2


class Objective(ABC):
    """A norm from d to z."""

    name: str
    inputs: str  # the signals over which a node's dissipation inequality must hold

    @abstractmethod
    def transformations(self, nodes: Nodes, describe: Callable[[int], str]) -> list[Transformation]:
        """What brings the nodes to a form in which the inequality bounds the norm."""

    @abstractmethod
    def supplied(self, nodes: Nodes) -> Bools:
        """The disturbances that are in the inequality. The cost charges for the others."""

    @abstractmethod
    def minimize(self, builder: Builder, nodes: Nodes, X: Variable) -> Variable | None:
        """Pose the cost, but for that of `sensor_noise`. Returns ρ, if it is an unknown."""

    @abstractmethod
    def squared_norm(self, energy: float, peak: float) -> float:
        """One node's typical squared norm, from the integral and the peak of its spectrum."""

    def headroom(self, count: int) -> float:
        """How far the unit of d is set above a typical node's norm, among `count` nodes."""
        return 1.0

    @abstractmethod
    def norm_per_cost(self, d: float, rate: float, count: int) -> float:
        """The user's norm over the root of the cost, for `count` nodes in these `Units`."""

    @abstractmethod
    def stabilization(self, nodes: Nodes) -> Nodes:
        """Nodes without z, whose LMIs are feasible exactly if those of `nodes` are for some γ."""

    @abstractmethod
    def bound(
        self, nodes: Nodes, proof: Proof, groups: Groups, forms: list[Floats]
    ) -> tuple[float, Floats]:
        """The bound of a proof that holds, and each node's part in its square.

        `forms` has the inequality's positive definite side, for `groups` of nodes with as many d.
        """

    def sensor_noise(self, nodes: Nodes) -> Bools:
        """The disturbances that reach y, and whose cost therefore depends on the gains."""
        return reaching(nodes, "y") & ~self.supplied(nodes)

    def __repr__(self) -> str:
        return f"<{self.name} objective>"


class _H2(Objective):
    """(7), (17) and (19) in the paper: ``γ² = Σ trace(B_dᵀ X B_d + D_zdᵀ D_zd)``.

    ρ is free, and as it grows the rows of d drop out of the inequality.
    """

    name, inputs = "h2", "xs"

    def transformations(self, nodes: Nodes, describe: Callable[[int], str]) -> list[Transformation]:
        return [NoiseDelay(reaching(nodes, "oy")) if nodes.discrete else NoiseCopies(describe)]

    def supplied(self, nodes: Nodes) -> Bools:
        return np.zeros(nodes.totals["d"], bool)

    def minimize(self, builder: Builder, nodes: Nodes, X: Variable) -> None:
        unsensed = ~self.sensor_noise(nodes)
        B, D = (nodes.part(kind, "d")[:, unsensed] for kind in "xz")
        builder.minimize(X, B @ B.T)
        builder.offset = float(D.power(2).sum())

    def squared_norm(self, energy: float, peak: float) -> float:
        return energy

    def norm_per_cost(self, d: float, rate: float, count: int) -> float:
        return float(np.sqrt(rate) * d)

    def stabilization(self, nodes: Nodes) -> Nodes:
        return nodes.without_z()

    def bound(
        self, nodes: Nodes, proof: Proof, groups: Groups, forms: list[Floats]
    ) -> tuple[float, Floats]:
        """``trace(Bᵀ X B + Dᵀ D)`` by the rows of each node, rounded up."""
        (B, D, _), X = direct_effect(nodes), proof.X
        states, count = nodes.axis("x"), len(nodes)
        rounding = 2 * UNIT_ROUNDOFF * (2 + states.sizes[states.owner])
        stored = B.multiply(X @ B).sum(1) + rounding * abs(B).multiply(abs(X) @ abs(B)).sum(1)
        passed = np.bincount(nodes.axis("z").owner, D.power(2).sum(1), count)
        if not nodes.discrete:
            passed = np.where(passed > 0, np.inf, 0.0)
        shares = (np.bincount(states.owner, stored, count) + passed) * (1 + 1e-12)
        return float(np.sqrt(shares.sum())), shares


class _Hinf(Objective):
    """The bounded real lemma, node by node: ``ρ = γ²``, one unknown for the whole network.

    See Langbort, Chandra and D'Andrea (2004). A disturbance is never delayed or copied, since
    the worst one is not white, and its parts at different nodes are not independent.
    """

    name, inputs = "hinf", "xsd"

    def transformations(self, nodes: Nodes, describe: Callable[[int], str]) -> list[Transformation]:
        return []

    def supplied(self, nodes: Nodes) -> Bools:
        return np.ones(nodes.totals["d"], bool)

    def minimize(self, builder: Builder, nodes: Nodes, X: Variable) -> Variable:
        rho, one = builder.shared_scalar(), sp.eye_array(1, format="csr")
        # The solver expects a cost near one a node.
        builder.minimize(rho, len(nodes) * self.headroom(len(nodes)) ** 2 * one)
        builder.add(builder.inequalities(Axis(np.ones(1, np.int64)), 0 * one), 1, rho, one)
        return rho

    def squared_norm(self, energy: float, peak: float) -> float:
        return peak

    def headroom(self, count: int) -> float:
        """The worst node sets ρ, and the solver comes down far more easily than it goes up."""
        return float(np.sqrt(count))

    def norm_per_cost(self, d: float, rate: float, count: int) -> float:
        return float(d / np.sqrt(count) / self.headroom(count))

    def stabilization(self, nodes: Nodes) -> Nodes:
        own = {**nodes.own, "d": np.zeros(len(nodes), np.int64)}
        return replace(nodes, matrix=nodes.matrix[:, nodes.columns("xsu")], own=own).without_z()

    def bound(
        self, nodes: Nodes, proof: Proof, groups: Groups, forms: list[Floats]
    ) -> tuple[float, Floats]:
        """A node's part is the least ρ at which its inequality holds, by a Schur complement."""
        least = np.zeros(len(nodes))
        for members, stack in zip(groups, forms, strict=True):
            if count := nodes.own["d"][members[0]]:
                root = np.linalg.cholesky(symmetrized(stack))[:, -count:, -count:]
                least[members] = proof.rho - np.linalg.eigvalsh(root @ transposed(root))[:, 0]
        return float(np.sqrt(proof.rho)), np.maximum(least, 0)


H2, HINF = _H2(), _Hinf()


def objective_named(name: object) -> Objective:
    """The objective that a user asks for."""
    for objective in H2, HINF:
        if isinstance(name, str) and name == objective.name:
            return objective
    raise ValueError(f"objective must be 'h2' or 'hinf', not {name!r}")
