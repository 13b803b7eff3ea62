"""The one way from a network to a verified controller. `LmiSearch` takes its steps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..dissipativity.certificate import Certificate, certify
from ..dissipativity.inequality import Edges
from ..dissipativity.limits import require_room, require_sparse, unknowns_at_nodes
from ..dissipativity.objective import H2, Objective
from ..dissipativity.scaling import Units
from ..dissipativity.search import LmiSearch, Session
from ..dissipativity.transformation import Chain, Solution
from ..linalg.ragged import Floats
from ..linalg.tasks import together
from ..network.interconnect.feedback import close_loops
from ..network.interconnect.wiring import Wiring
from ..network.network import Network, parts_of
from ..network.nodes import Nodes
from .distributed.conditions import Conditions
from .distributed.construction import construct
from .loop_free.conditions import LoopFreeConditions
from .loop_free.construction import construct as construct_loop_free
from .loop_free.pairs import loop_free_sizes, require_loop_free_plant
from .loop_shift import LoopShift

# What to try when the LMIs have no solution, and when the plant does not suit the loop-free ones.
ALTERNATIVE = {
    "h2": "h2tune(net), which needs no such conditions",
    "hinf": "h2tune(net) for a stabilizing controller with no H-infinity bound",
}
_WITHOUT_LOOP_FREE = {
    "h2": "use h2tune(net), or refine(net, h2syn(net), loop_free=True)",
    "hinf": "design without loop_free",
}


@dataclass(frozen=True)
class PreparedPlant:
    """A network, `prepared` for the LMIs of an objective."""

    net: Network
    objective: Objective
    prepared: Chain

    @classmethod
    def of(cls, net: Network, objective: Objective = H2) -> "PreparedPlant":
        """For the existence LMIs. Raises ValueError if those would be too large."""
        parts = parts_of(net)
        steps = LoopShift(), *objective.transformations(parts.nodes, parts.describe)
        plant = cls(net, objective, Chain(parts.nodes).apply(*steps))
        nodes = plant.nodes
        unknowns = 2 * unknowns_at_nodes(nodes.own["x"], Edges(nodes.links))
        dual = "xoz" + objective.inputs.removeprefix("xs")
        rows = np.maximum(nodes.axis(objective.inputs).sizes, nodes.axis(dual).sizes)
        require_room(unknowns, rows, parts.describe)
        require_sparse(nodes, 2, parts.describe)
        return plant

    @classmethod
    def loop_free(cls, net: Network, objective: Objective) -> "PreparedPlant":
        """For the loop-free LMIs, which take noise as it is. Raises ValueError if they cannot."""
        parts = parts_of(net)
        require_loop_free_plant(parts.nodes, parts.describe, _WITHOUT_LOOP_FREE[objective.name])
        require_room(*loop_free_sizes(parts.nodes, objective), parts.describe)
        require_sparse(parts.nodes, 2, parts.describe)
        return cls(net, objective, Chain(parts.nodes).apply(LoopShift()))

    @property
    def nodes(self) -> Nodes:
        """The nodes as the LMIs take them, but for scaling."""
        return self.prepared.nodes

    def verify(self, solution: Solution) -> Certificate:
        """The certificate of the user's own plant under that very controller (Corollary 3.1)."""
        assert solution.feedback is not None
        feedback = solution.feedback
        # SciPy may sort a matrix that it only reads, so the other thread gets a copy.
        alone = replace(feedback, matrix=feedback.matrix.copy())

        def certificate() -> Certificate:
            closed = close_loops(parts_of(self.net).nodes, feedback)
            return certify(closed, solution.proof, self.objective)

        # Users must be able to solve the controller's own algebraic loops too.
        return together(feedback.matrix.nnz, [certificate, lambda: Wiring(alone)])[0]

    def search(
        self,
        session: Session,
        pose: Callable[[Nodes, Units], Any],
        construct: Callable[[Any, Floats], Solution],
        refusal: str,
        conic: bool = True,
    ) -> LmiSearch[Any]:
        """The search for a controller that `construct` makes from a point of these LMIs."""
        return LmiSearch(session, self.prepared, pose, construct, self.verify, refusal, conic)


def _refusal(kind: str, objective: Objective) -> str:
    return (
        f"the conditions for a {kind} controller have no solution; most to blame: {{nodes}}. They "
        "are only sufficient, so such a controller may exist all the same. Try "
        f"{ALTERNATIVE[objective.name]}. Or check that those nodes can be stabilized with their "
        "own sensors and actuators, merge them with their neighbours, or try "
        "structure='centralized'"
    )


def distributed(plant: PreparedPlant, session: Session) -> LmiSearch[Conditions]:
    """The search for a controller whose nodes talk along the plant's edges."""

    def pose(nodes: Nodes, _: Units) -> Conditions:
        return Conditions(nodes, plant.objective)

    return plant.search(session, pose, construct, _refusal("distributed", plant.objective))


def loop_free(plant: PreparedPlant, session: Session) -> LmiSearch[LoopFreeConditions]:
    """The search for a distributed controller whose nodes send once a sample."""
    # A sensor that u reaches directly would close a loop if it were sent on.
    sent_sensors = abs(parts_of(plant.net).nodes.part("y", "u")).sum(1) == 0

    def pose(nodes: Nodes, _: Units) -> LoopFreeConditions:
        return LoopFreeConditions(nodes, plant.objective, sent_sensors)

    return plant.search(session, pose, construct_loop_free, _refusal("loop-free", plant.objective))
