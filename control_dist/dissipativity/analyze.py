"""Certifying a network as it is, by the LMIs of Proposition 2.5."""

from typing import Any

import numpy as np

from .._progress import progress_bar
from ..linalg.ragged import Axis, Floats, selector
from ..lmi.builder import Builder
from ..lmi.external import solver_name
from ..network.conversion import as_network
from ..network.network import parts_of
from ..network.nodes import Nodes
from .certificate import Certificate, certify
from .inequality import Edges, Proof, Signals, require_dissipation, scalar_value
from .limits import refusing_beyond_memory, require_room, require_sparse, unknowns_at_nodes
from .objective import H2, Objective, objective_named
from .scaling import channel_weights, imbalance
from .search import LmiSearch, Session
from .transformation import Chain, Solution

_REFUSAL = (
    "the network's stability cannot be certified node by node; most to blame: {nodes}. The "
    "conditions are only sufficient, so it may be stable all the same: h2norm tells for a small "
    "network, and merging tightly coupled nodes helps in a large one"
)


class AnalysisConditions:
    """The inequality (6) on all inputs, ``X ≻ 0`` and the cost (7), for nodes without u or y."""

    def __init__(self, nodes: Nodes, objective: Objective = H2) -> None:
        self.edges, self._builder = Edges(nodes.links), Builder()
        builder, axis, states = self._builder, nodes.axis(objective.inputs), nodes.axis("x")
        self._X = builder.symmetric(states.sizes, np.arange(len(nodes)))
        self._M = builder.symmetric(self.edges.sizes, len(nodes) + np.arange(len(self.edges)))
        self._rho = objective.minimize(builder, nodes, self._X)
        signals = Signals.free(nodes, self.edges, objective.inputs)
        M = self._M, self._M
        require_dissipation(builder, nodes.discrete, axis, signals, self._X, M, self._rho)
        x = selector(np.arange(states.length), states.length)
        builder.add(builder.inequalities(Axis(states.sizes), 0 * x), 1, self._X, x)
        self.problem = builder.build()

    def imbalance(self, y: Floats) -> tuple[Floats, Floats]:
        """As `Formulation` has it."""
        proof = self.solution(y).proof
        return imbalance(proof.X.diagonal()), imbalance(channel_weights(proof.M, self.edges))

    def solution(self, y: Floats) -> Solution:
        """The storage and the multipliers at a point."""
        X, M = (self._builder.value(variable, y) for variable in (self._X, self._M))
        return Solution(Proof(X, M, scalar_value(self._builder, self._rho, y)))


def analyze(
    net: Any, *, objective: str = "h2", solver: str | None = None, progress: bool | None = None
) -> Certificate:
    """Prove a network well-posed and stable, and bound its H2 or H-infinity norm, in linear time.

    This minimises ``gamma`` over the storage and supply matrices of a `Certificate`, to within
    1%. The bound is on the map from all inputs of `net` to all its outputs.

    Parameters
    ----------
    net : Network or StateSpace
        An open or closed loop. A plain system is a network of one node.
    objective : {'h2', 'hinf'}, optional
        The norm to bound.
    solver : str, optional
        The name of a cvxpy solver, such as 'CLARABEL'. By default the built-in solver.
    progress : bool, optional
        Whether to show a progress bar. By default, for long work at a terminal or in a notebook.

    Returns
    -------
    Certificate
        A proof that has been checked apart from the solver.

    Raises
    ------
    InfeasibleError
        If no certificate exists. The conditions are only sufficient: `net` may still be stable.
    SynthesisError
        If none was found, for numerical reasons.
    ValueError
        If the H2 norm is infinite through feedthrough in continuous time, or a node is too large.

    See Also
    --------
    h2norm : The exact norm of a small system.
    estimate_h2norm : An estimate for a large one.

    Examples
    --------
    >>> node = ct.ss(0.5, [[0.1, 1]], [[1], [1]], 0, dt=1)
    >>> net = cd.Network([node, node], [[0, 1], [1, 0]])
    >>> print(f"{cd.h2norm(net):.2f} < {cd.analyze(net).gamma:.1f}")
    1.66 < 1.8
    >>> print(f"{cd.analyze(net, objective='hinf').gamma:.1f}")
    2.5
    """
    norm, solver = objective_named(objective), solver_name(solver)
    parts = parts_of(as_network(net))
    pooled = parts.nodes.pooled()
    prepared = Chain(pooled).apply(*norm.transformations(pooled, parts.describe))
    nodes = prepared.nodes
    unknowns = unknowns_at_nodes(nodes.own["x"], Edges(nodes.links))
    require_room(unknowns, nodes.axis(norm.inputs).sizes, parts.describe)
    require_sparse(nodes, 1, parts.describe)

    with refusing_beyond_memory(), progress_bar("analyze", progress) as bar:
        search = LmiSearch(
            Session(norm, solver, bar, parts.describe),
            prepared,
            pose=lambda scaled, _: AnalysisConditions(scaled, norm),
            construct=AnalysisConditions.solution,
            verify=lambda solution: certify(pooled, solution.proof, norm),
            refusal=_REFUSAL,
        )
        return search.run().certificate
