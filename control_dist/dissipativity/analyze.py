"""Certifying a network as it is."""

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
from .disturbances import separated
from .inequality import Edges, Proof, Signals, require_dissipation
from .limits import require_room, require_sparse, unknowns_at_nodes
from .scaling import Units
from .search import Search, Session, stage

_REFUSAL = (
    "the network's stability cannot be certified node by node; most to blame: {nodes}. The "
    "conditions are only sufficient, so it may be stable all the same: h2norm tells for a small "
    "network, and merging tightly coupled nodes helps in a large one"
)


class AnalysisConditions:
    """The dissipation inequality on all of ``(x, s)``, with ``X ≻ 0``, for nodes without u or y."""

    def __init__(self, nodes: Nodes) -> None:
        self.edges, self._builder = Edges(nodes.links), Builder()
        builder, axis, states = self._builder, nodes.axis("xs"), nodes.axis("x")
        self._X = builder.symmetric(states.sizes, np.arange(len(nodes)))
        self._M = builder.symmetric(self.edges.sizes, len(nodes) + np.arange(len(self.edges)))
        signals = Signals.free(nodes, self.edges)
        require_dissipation(builder, nodes.discrete, axis, signals, self._X, self._M)
        x = selector(np.arange(states.length), states.length)
        builder.add(builder.inequalities(Axis(states.sizes), 0 * x), 1, self._X, x)
        B = nodes.part("x", "d")
        builder.minimize(self._X, B @ B.T)
        builder.offset = float(nodes.part("z", "d").power(2).sum())
        self.problem = builder.build()

    def proof(self, y: Floats) -> Proof:
        """The storage and the multipliers at a point."""
        return Proof(self._builder.value(self._X, y), self._builder.value(self._M, y))


def analyze(net: Any, *, solver: str | None = None, progress: bool | None = None) -> Certificate:
    """Prove a network well-posed and stable, and bound its H2 norm, in linear time.

    This minimises ``gamma`` over the storage and supply matrices of a `Certificate`, to within
    1%. The bound is on the map from all inputs of `net` to all its outputs.

    Parameters
    ----------
    net : Network or StateSpace
        An open or closed loop. A plain system is a network of one node.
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
        If the norm is infinite through feedthrough in continuous time, or a node is too large.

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
    """
    parts, solver = parts_of(as_network(net)), solver_name(solver)
    pooled = parts.nodes.pooled()
    nodes, late = separated(pooled, parts.describe)
    unknowns = unknowns_at_nodes(nodes.own["x"], Edges(nodes.links))
    require_room(unknowns, nodes.axis("xs").sizes, parts.describe)
    require_sparse(nodes, 1, parts.describe)

    def finish(
        conditions: AnalysisConditions, y: Floats, units: Units
    ) -> tuple[Certificate, Certificate]:
        with stage("checking"):
            channels = units.s[conditions.edges.channel]
            proof = units.unscale_proof(conditions.proof(y), units.x, channels)
            certificate = certify(pooled, proof, late)
        return certificate, certificate

    with progress_bar("analyze", progress) as bar:
        session = Session(solver, bar, parts.describe)
        return Search(
            session, nodes, lambda scaled, _: AnalysisConditions(scaled), finish, _REFUSAL
        ).run()
