"""Controllers that do not talk: Proposition 3.4, which is (18) to (21) under a fixed supply."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..._errors import InfeasibleError, SynthesisError
from ...dissipativity.inequality import Edges
from ...dissipativity.scaling import Units, balanced_units
from ...dissipativity.search import Attempt, LmiSearch, Session, Verified
from ...dissipativity.supply import read_supply
from ...linalg.ragged import Sparse, congruence
from ...lmi.outcome import Aim
from ...network.network import parts_of
from ...network.nodes import Nodes
from ..distributed.conditions import Conditions
from ..distributed.construction import construct
from ..pipeline import PreparedPlant, distributed
from .supplies import Passivity, require_inertia, small_gain
from .supply_search import NEAR, SupplySearch, SupplyTrial

_BLENDS = 1e-3, 1e-2, 1e-1
_SUFFICIENT = "The conditions are only sufficient, so a decentralized controller may still exist"
_WITHOUT_LMIS = {
    "h2": "try h2tune(net, structure='decentralized'), or pass a supply of your own",
    "hinf": "try h2tune(net, structure='decentralized'), and bound its closed loop with analyze",
}
_REFUSAL = (
    "the conditions for a decentralized controller have no solution under this supply; most to "
    f"blame: {{nodes}}. {_SUFFICIENT}: leave supply out to search for one, use "
    "structure='distributed', or try h2tune(net, structure='decentralized')"
)


def decentralized(
    plant: PreparedPlant,
    session: Session,
    supply: str | Mapping[Any, Any] | None,
    gamma: float | None,
) -> Verified:
    """A decentralized controller under the user's supply, a passive one, or one searched for."""
    edges = Edges(plant.nodes.links)
    if isinstance(supply, Mapping):
        multipliers = read_supply(supply, edges)
        require_inertia(multipliers, edges)
    if not len(edges):
        return distributed(plant, session).run(gamma)
    if isinstance(supply, Mapping):
        return _under(multipliers, plant, session).run(gamma)
    units, trial = (_search if supply is None else _passive)(plant, session)
    search = _under(congruence(trial.supply, units.s[edges.channel]), plant, session)
    found = Attempt(units, trial.conditions, Aim(), trial.outcome)
    return search.run(gamma, search.complete(found, plant.prepared.apply(units)))


def _under(multipliers: Sparse, plant: PreparedPlant, session: Session) -> LmiSearch[Conditions]:
    """The search for a controller under these multipliers, which are in the user's units."""
    channel = Edges(plant.nodes.links).channel

    def pose(nodes: Nodes, units: Units) -> Conditions:
        return Conditions(nodes, plant.objective, congruence(multipliers, 1 / units.s[channel]))

    return plant.search(session, pose, construct, _REFUSAL, conic=False)


def _search(plant: PreparedPlant, session: Session) -> tuple[Units, SupplyTrial]:
    try:
        relaxed = distributed(plant, session).best()
    except InfeasibleError as error:
        raise InfeasibleError(
            f"no supply can give a decentralized controller, since {error}", error.nodes
        ) from None
    first = SupplySearch(relaxed.conditions.nodes, session).from_distributed(relaxed)
    if first is not None and first.cost < NEAR * relaxed.cost:
        return relaxed.units, first

    # That may be a poor local minimum, so start afresh.
    units = balanced_units(plant.nodes, plant.objective)
    search = SupplySearch(units.apply(plant.nodes), session)
    found = (relaxed.units, first), (units, search.from_small_gain())
    trials = [(units, trial) for units, trial in found if trial is not None]
    if not trials:
        session.require_time()
        raise SynthesisError(
            "no supply was found under which the conditions for a decentralized controller hold; "
            f"most often to blame: {session.listed(search.blamed())}. {_SUFFICIENT}: use "
            "structure='distributed', which succeeds on this plant, or "
            f"{_WITHOUT_LMIS[plant.objective.name]}"
        )
    scale = partial(plant.objective.norm_per_cost, count=len(plant.nodes))
    return min(trials, key=lambda each: each[1].cost * scale(each[0].d, each[0].rate) ** 2)


def _passive(plant: PreparedPlant, session: Session) -> tuple[Units, SupplyTrial]:
    units = balanced_units(plant.nodes, plant.objective)
    search = SupplySearch(units.apply(plant.nodes), session)
    passivity = Passivity(parts_of(plant.net).nodes, search.edges, session.describe)
    exact = congruence(passivity.multipliers(), 1 / units.s[search.edges.channel])
    exact = exact / np.exp(np.log(np.abs(exact.data)).mean())
    best = search.scan(exact)
    lacking = passivity.lacks_feedthrough.tolist()
    if best is None and lacking and not search.nodes.discrete:
        # Without feedthrough, passivity holds only with equality. A little of a small-gain supply
        # gives each node room on what it receives, for strictness in what it sends.
        trials = [search.scan(exact + blend * small_gain(search.edges)) for blend in _BLENDS]
        best = min(filter(None, trials), key=lambda trial: trial.cost, default=None)
    if best is not None:
        return units, best
    session.require_time()
    if lacking and search.nodes.discrete:
        raise InfeasibleError(
            "supply='passive' has no solution: in discrete time a node can be passive only with "
            f"feedthrough from s to o, and there is none at {session.listed(lacking[:5])}. "
            f"{_SUFFICIENT}: leave supply out to search for one, or try h2tune",
            lacking[:5],
        )
    blamed = search.blamed()
    raise (InfeasibleError if search.all_refuted else SynthesisError)(
        "no multiple of the passive supply that was tried satisfies the conditions; most often to "
        f"blame: {session.listed(blamed)}. The two ends of an edge get opposite signs, so one must "
        f"be passive from s to o, and the other from s to -o. {_SUFFICIENT}: leave supply out to "
        "search for one, or try h2tune",
        *([blamed] if search.all_refuted else []),
    )
