"""The one way from LMIs to a controller: scale, formulate, solve, construct, unscale, verify."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dissipativity.certificate import Certificate
from ..dissipativity.disturbances import separated
from ..dissipativity.inequality import Edges
from ..dissipativity.limits import require_room, require_sparse, unknowns_at_nodes
from ..dissipativity.scaling import Units
from ..dissipativity.search import Search, Session, stage
from ..linalg.ragged import Bools, Floats
from ..network.network import Network, parts_of
from ..network.nodes import Nodes
from .controller import Controller, Guarantee, make_controller
from .design import Design, deliver
from .distributed.conditions import Conditions
from .distributed.construction import construct
from .distributed.loop_free import LoopFreeConditions, loop_free_sizes, require_loop_free_plant

_REFUSAL = (
    "the conditions for a {kind} controller have no solution; most to blame: {{nodes}}. They are "
    "only sufficient, so such a controller may exist all the same. Check that those nodes can be "
    "stabilized with their own sensors and actuators, merge them with their neighbours, or try "
    "structure='centralized'"
)


@dataclass(frozen=True)
class Plant:
    """A network, and its `nodes` as the LMIs take them, with the `late` disturbances delayed."""

    net: Network
    nodes: Nodes
    late: Bools

    @classmethod
    def of(cls, net: Network) -> "Plant":
        """For the existence LMIs. Raises ValueError if those would be too large."""
        parts = parts_of(net)
        nodes, late = separated(parts.nodes, parts.describe)
        unknowns = 2 * unknowns_at_nodes(nodes.own["x"], Edges(nodes.links))
        rows = np.maximum(nodes.axis("xs").sizes, nodes.axis("xoz").sizes)
        require_room(unknowns, rows, parts.describe)
        require_sparse(nodes, 2, parts.describe)
        return cls(net, nodes, late)

    def search(
        self,
        session: Session,
        formulate: Callable[[Nodes, Units], Any],
        design: Callable[[Any, Floats], Design],
        refusal: str,
        conic: bool = True,
    ) -> Search[Any, Controller]:
        """The search for a controller that `design` makes from a point of these LMIs."""

        def finish(conditions: Any, y: Floats, units: Units) -> tuple[Controller, Certificate]:
            with stage("construction"):
                scaled = design(conditions, y)
            with stage("checking"):
                nodes, certificate = deliver(parts_of(self.net).nodes, self.late, units, scaled)
            return make_controller(self.net, nodes, Guarantee.certified(certificate)), certificate

        return Search(session, self.nodes, formulate, finish, refusal, conic)


def distributed(net: Network, session: Session, gamma: float | None) -> Controller:
    """A controller whose nodes talk along the plant's edges."""
    refusal = _REFUSAL.format(kind="distributed")
    search = Plant.of(net).search(session, lambda nodes, _: Conditions(nodes), construct, refusal)
    return search.run(gamma)


def without_loops(net: Network, session: Session, gamma: float | None) -> Controller:
    """A distributed controller whose nodes send once a sample."""
    nodes = parts_of(net).nodes
    require_loop_free_plant(nodes, session.describe)
    require_room(*loop_free_sizes(nodes), session.describe)
    require_sparse(nodes, 2, session.describe)
    plant = Plant(net, nodes, np.zeros(nodes.totals["d"], bool))
    refusal = _REFUSAL.format(kind="loop-free") + ", or refine(net, h2syn(net), loop_free=True)"
    search = plant.search(
        session, lambda nodes, _: LoopFreeConditions(nodes), LoopFreeConditions.design, refusal
    )
    return search.run(gamma)
