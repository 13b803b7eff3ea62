"""Why a search has no controller to give."""

import math
import warnings
from typing import cast

import numpy as np

from .._errors import InfeasibleError, SynthesisError
from ..controllers.controller import Controller
from ..controllers.failures import Failure, describe, within
from ..controllers.robustness import spell_values
from ..linalg.ragged import tally
from ..network.network import parts_of
from ..network.parts import Parts
from ..network.reading.labelled import listed
from ..norms.drift import spell_pole
from .checking.doubts import short_modes
from .checking.reach import require_stabilisable
from .checking.verdict import Checker, Verdict
from .costs.interface import EnergyCost
from .costs.modes import growth_rates
from .costs.spectrum import ClosedLoop
from .request import TuningRequest
from .scenarios.scenario import Scenario
from .search.run import Run
from .search.search import Search
from .search.structure import Structure
from .start.local import static_gains

# An error names up to this many nodes, of those that take a tenth of the largest part in a mode.
_NAMED = 4
# A mode is fixed if a step of this size in natural units moves it by less than its cube.
_NUDGE = 3e-3
_SURVIVAL = (
    ". What is left of the controller must hold that mode, so it needs a sensor and an actuator "
    "at one node that stays on; add those, or ask less with survive"
)


def require_static_gains(search: Search) -> None:
    """Raise ValueError where, in continuous time, a static gain would pass white noise to `z`.

    A node with integrators has something to tune even so, and gets a warning.
    """
    request, drafts = search.request, search.drafts
    static = (request.order == 0) & (request.which_block < 0)
    if not static.all():  # the others may send them filtered messages
        static &= request.links.received == 0
    if drafts.plants[0].discrete or not static.any():
        return
    draft = drafts.draft(gains := static_gains(drafts.plants[0], len(static)))
    rows, columns = Structure(search.active, draft, search.resources).parametrisation.places
    allowed = tally(draft.nodes.axis("xz").owner[rows], len(static))
    if (idle := static & (gains.own["d"] * gains.own["z"] > 0) & (allowed == 0)).any():
        raise ValueError(
            f"order is 0 at {parts_of(request.network).describe(int(idle.argmax()))}, but a "
            "static gain would pass the white noise on its measurements straight to z, so the norm "
            "would be infinite; give it an order of 1, or sample the network with sample_locally"
        )
    parts = parts_of(request.network)
    owner, y = parts.owner("y"), draft.nodes.columns("d")[parts.order["y"]]
    direct = np.isin(y, columns[rows >= draft.nodes.totals["x"]])
    if (lacking := (request.integral > 0) & (static * gains.own["z"] > 0)[owner] & ~direct).any():
        warnings.warn(
            f"{parts.describe(owner[lacking.argmax()])} gets no proportional gain on "
            f"{parts.words('y')[lacking.argmax()]!r}: in continuous time it would pass that "
            "sensor's white noise straight to z. For a PI loop, sample the network with "
            "sample_locally, raise order to 1, or use tune with blocks.PID and goals.Step",
            stacklevel=6,
        )


def require_goals_met(K: Controller, best: Verdict, check: Checker, request: TuningRequest) -> None:
    """Raise `InfeasibleError`, with `K`, if a hard goal is missed or a soft one infinite."""
    rows, soft = list(K.report or ()), len(request.soft)
    if any(math.isinf(row.value) for row in rows):
        check.require_structure(best.draft)
    missed = [
        f"{row.goal} has the value {row.value:.{4 if row.value > 1.001 else 7}g}"
        + f" on model {row.model!r}" * (len(request.plants) > 1)
        + (f" at {spell_values(row.worst)}" if row.worst else "")
        + request.goals[k]._why_infinite * math.isinf(row.value)
        for k, row in enumerate(rows)
        if math.isinf(row.value) or not (row.met or k < soft)
    ]
    if not missed:
        return
    late = K.report is not None and K.report.stopped != "converged"
    error = InfeasibleError(
        f"a goal was not met: {', and '.join(missed)}, where at most 1 is asked. The search is "
        f"local{', and was cut short' * late}, so a controller may exist: try "
        f"{'more time, ' * late}a looser goal, more starts or one of your own, or a freer "
        "structure. This error's controller is the best attempt, and has the report"
        + "".join(
            f". For {goal}{modes}"
            for k, goal in enumerate(request.hard, soft)
            if (modes := short_modes(request, best, k))
        )
    )
    error.controller = K
    raise error


def search_failure(
    search: Search, refused: Verdict | None, check: Checker, timed_out: bool
) -> SynthesisError:
    """The error that names the mode, and any failure, that stayed unstable in the best attempt."""
    request, closest = search.request, search.history.closest
    later = "; allow more time" * timed_out
    if refused is not None and refused.overdue:
        error = SynthesisError(
            f"the failures of survive={request.survive!r} could not all be checked within "
            "time_limit; allow more time, or fewer links. This error's controller is stable while "
            "nothing fails, and contingencies(net, K) checks the rest"
        )
        error.controller = check.finished(refused, "time limit", ())
        return error
    if refused is not None and refused.stable:
        failure, plant, outcome = refused.losses[0]
        K = check.copy_for(refused.draft, plant)
        model = repr(request.plants[plant].name)
        pole = "" if outcome.pole is None else f" in the mode at {spell_pole(outcome.pole)}"
        return InfeasibleError(
            f"no controller was found that survives {describe(failure, parts_of(K))}: the "
            f"loop{f' of model {model}' * (len(request.plants) > 1)} stayed unstable{pole}"
            + (later or _SURVIVAL),
            failure.nodes,
        )
    if refused is not None:
        check.require_structure(refused.draft)
        return SynthesisError(
            "no tuned controller passed the final check, so its loop is unstable, or too near "
            "instability to tell; try another seed, or put noise and a weight on every state"
        )
    if request.loop_free:
        return SynthesisError(
            "the controller's loops could not be removed with the closed loop stable; raise "
            "maxiter or time_limit, sample faster, or start from h2tune(net)"
        )
    require_stabilisable(request.plants, search.active.models)
    message = "the search found no stabilising controller" + " within time_limit" * timed_out
    if closest is not None and np.isfinite(closest[0].discount):
        mode, scenario, is_fixed = _worst_mode(*closest, request)
        timed_out &= not is_fixed
        later *= not is_fixed
        message += f": {mode}"
        if scenario.manual and not timed_out:
            return SynthesisError(
                f"{message}. The other loops must hold the plant alone, so leave out of opened any "
                "control whose own process integrates or is unstable"
            )
        if request.survive and (scenario.failure or len(request.links.width)):
            parts = parts_of(scenario.model.network)
            shape = Parts.plain(scenario.draft.nodes, parts.dt, parts.names)
            failure = within(scenario.failure or Failure(), shape)
            lost = describe(failure, shape) if any(failure) else "all links down"
            message = f"no controller was found that survives {lost}: {mode}"
            return InfeasibleError(message + (later or _SURVIVAL), failure.nodes)
    if timed_out:
        return SynthesisError(message + later)
    remedies = ["more links" if len(request.links.width) else "messages"]
    remedies += ["freer blocks" if request.blocks else "a higher order"]
    remedies += ["more nodes to tune"] * bool(request.kept.any())
    remedies += ["a shorter delay"] * bool(np.any(request.delay_of(request.links)))
    remedies += ["narrower ranges"] * any(plant.has_ranges for plant in request.plants)
    remedies += ["models that differ less"] * (len(request.plants) > 1)
    return SynthesisError(
        f"{message}; it may be a fixed mode, which no controller of this structure can move. Try "
        f"{', '.join(remedies)}, or a sensor or an actuator there. h2syn(net, "
        "structure='centralized') tells whether any controller can do it"
    )


def _worst_mode(
    closest: Run, structure: Structure, request: TuningRequest
) -> tuple[str, Scenario, bool]:
    """The least stable mode in words, its scenario, and whether no parameter moves it."""
    discrete = structure.draft.nodes.discrete
    scenarios = [term.scenario for term in structure.energies]
    entries = closest.best.parametrisation.entries(closest.best.x).values
    modes = [
        cast(EnergyCost, term.cost).worst_mode(ClosedLoop(term.scenario, entries), request.random)
        for term in structure.energies
    ]
    worst = int(growth_rates(np.array([pole for pole, _ in modes]), discrete).argmax())
    pole, participation = modes[worst]
    parts = parts_of(scenarios[worst].model.network)
    shares = np.bincount(scenarios[worst].loop.owner[: len(participation)], participation)
    nodes = np.argsort(-shares, kind="stable")[: np.sum(shares >= 0.1 * shares.max())]
    where = ", ".join(parts.describe(node) for node in nodes[:_NAMED])
    where += f" and {len(nodes) - _NAMED:,} more" * (len(nodes) > _NAMED)
    model = f" of model {request.plants[scenarios[worst].model.source].name!r}"
    model *= len(request.plants) > 1
    if scenarios[worst].manual:
        labels = parts.words("u")
        model += f" with {listed([labels[k] for k in scenarios[worst].manual])} opened"
    words = f"the mode at {spell_pole(pole)}{model} stayed unstable, and it lives at {where}"

    x, term = closest.best.x, structure.energies[worst]
    nudged = closest.best.parametrisation.entries(x + _NUDGE * request.random.normal(size=len(x)))
    loop = ClosedLoop(term.scenario, nudged.values)
    moved = abs(cast(EnergyCost, term.cost).worst_mode(loop, request.random)[0] - pole)
    return words, scenarios[worst], moved < _NUDGE**3 * structure.active.rate
