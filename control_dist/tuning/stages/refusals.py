"""Why a search has no controller to give."""

import math
import sys
import warnings

import numpy as np

from ..._errors import InfeasibleError, SynthesisError
from ...controllers.controller import Controller
from ...controllers.failures import Failure, describe
from ...linalg.ragged import tally
from ...network.network import parts_of
from ...network.parts import Parts
from ...norms.drift import spell_pole
from ..costs.modes import growth_rates
from ..request import TuningRequest
from ..scenarios.scenario import Scenario
from ..start.drafts import Drafts
from ..start.local import static_gains
from .course import Course
from .examiner import Candidate, Examiner
from .reach import require_stabilisable
from .stabilisation import Start
from .structure import Structure, Task

# An error names up to this many nodes, of those that take this share of the largest part in a mode.
_NAMED, _INVOLVED = 4, 0.1
# The most that a hard goal's value may be.
_TOLERATED = 1.001
_SURVIVAL = (
    ". What is left of the controller must hold that mode, so it needs a sensor and an actuator "
    "at one node that stays on; add those, or ask less with survive"
)


def require_static_gains(request: TuningRequest, task: Task, drafts: Drafts) -> None:
    """Raise ValueError where, in continuous time, a static gain would pass white noise to `z`.

    A node with integrators has something to tune even so, and gets a warning.
    """
    static = (request.order == 0) & (request.which_block < 0)
    if not static.all():  # the others may send them filtered messages
        static &= request.links.received == 0
    if drafts.plants[0].discrete or not static.any():
        return
    draft = drafts.draft(gains := static_gains(drafts.plants[0], len(static)))
    rows, columns = Structure(task, draft).parametrisation.places
    allowed = tally(draft.nodes.axis("xz").owner[rows], len(static))
    if (idle := static & (gains.own["d"] * gains.own["z"] > 0) & (allowed == 0)).any():
        raise ValueError(
            f"order is 0 at {parts_of(request.models[0]).describe(int(idle.argmax()))}, but a "
            "static gain would pass the white noise on its measurements straight to z, so the norm "
            "would be infinite; give it an order of 1, or sample the network with sample_locally"
        )
    parts = parts_of(request.models[0])
    owner, y = parts.owner("y"), draft.nodes.columns("d")[parts.order["y"]]
    direct = np.isin(y, columns[rows >= draft.nodes.totals["x"]])
    if (lacking := (request.integral > 0) & (static * gains.own["z"] > 0)[owner] & ~direct).any():
        warnings.warn(
            f"{parts.describe(owner[lacking.argmax()])} gets no proportional gain on "
            f"{parts.words('y')[lacking.argmax()]!r}: in continuous time it would pass that "
            "sensor's white noise straight to z. For a PI loop, sample the network with "
            "sample_locally, raise order to 1, or use tune with blocks.PID and goals.Step",
            stacklevel=4,
        )


def require_goals_met(
    K: Controller, best: Candidate, examiner: Examiner, request: TuningRequest
) -> None:
    """Raise `InfeasibleError`, with `K`, if a hard goal is missed or a soft one infinite."""
    rows, soft = list(K.report or ()), len(request.soft)
    if any(math.isinf(row.value) for row in rows):
        examiner.check_structure(best.draft)
    missed = [
        f"{row.goal} has the value {row.value:.4g}"
        + f" on model {row.model}" * (len(request.models) > 1)
        + request.goals[k]._why_infinite * math.isinf(row.value)
        for k, row in enumerate(rows)
        if row.value > (_TOLERATED if k >= soft else sys.float_info.max)
    ]
    if not missed:
        return
    late = K.report is not None and K.report.stopped != "converged"
    error = InfeasibleError(
        f"a goal was not met: {', and '.join(missed)}, where at most 1 is asked. The search is "
        f"local{', and was cut short' * late}, so a controller may exist: try "
        f"{'more time, ' * late}a looser goal, another seed or a start, or a freer structure. This "
        "error's controller is the best attempt, and has the report"
    )
    error.controller = K
    raise error


def search_failure(
    course: Course,
    refused: Candidate | None,
    examiner: Examiner,
    request: TuningRequest,
    timed_out: bool,
) -> SynthesisError:
    """The error that names the mode, and any failure, that stayed unstable in the best attempt."""
    parts, closest = parts_of(request.models[0]), course.contest.closest
    later = "; allow more time" * timed_out
    if refused is not None and refused.stable:
        failure, model, outcome = refused.losses[0]
        pole = "" if outcome.pole is None else f" in the mode at {spell_pole(outcome.pole)}"
        return InfeasibleError(
            f"no controller was found that survives {describe(failure, parts_of(refused.K))}: the "
            f"loop{f' of model {model}' * (len(request.models) > 1)} stayed unstable{pole}"
            + (later or _SURVIVAL),
            failure.nodes,
        )
    if refused is not None:
        examiner.check_structure(refused.draft)
        return SynthesisError(
            "no tuned controller passed the final check, so its loop is unstable, or too near "
            "instability to tell; try another seed, or put noise and a weight on every state"
        )
    if request.loop_free:
        return SynthesisError(
            "the controller's loops could not be removed with the closed loop stable; raise "
            "maxiter or time_limit, sample faster, or start from h2tune(net)"
        )
    if closest is None:
        require_stabilisable(course.task.models)
    message = "the search found no stabilising controller" + " within time_limit" * timed_out
    if closest is not None and np.isfinite(closest.discount):
        mode, scenario = _worst_mode(closest, parts)
        message += f": {mode}"
        if request.survive and (scenario.failure or len(request.links.width)):
            shape = Parts.plain(scenario.draft.nodes, parts.dt, parts.names)
            lost = describe(scenario.failure, shape) if scenario.failure else "all links down"
            message = f"no controller was found that survives {lost}: {mode}"
            return InfeasibleError(
                message + (later or _SURVIVAL), (scenario.failure or Failure()).nodes
            )
    if timed_out:
        return SynthesisError(message + later)
    remedies = ["more links" if len(request.links.width) else "messages"]
    remedies += ["freer blocks" if request.blocks else "a higher order"]
    remedies += ["a shorter delay"] * bool(np.any(request.delay_of(request.links)))
    remedies += ["models that differ less"] * (len(request.models) > 1)
    return SynthesisError(
        f"{message}; it may be a fixed mode, which no controller of this structure can move. Try "
        f"{', '.join(remedies)}, or a sensor or an actuator there. h2syn(net, "
        "structure='centralized') tells whether any controller can do it"
    )


def _worst_mode(closest: Start, parts: Parts) -> tuple[str, Scenario]:
    entries = closest.structure.parametrisation.entries(closest.x)[0]
    scenarios, count = closest.structure.scenarios, len(closest.structure.task.models)
    each = zip(closest.energies, scenarios, strict=True)
    modes = [cost.worst_mode(entries[scenario.alive]) for cost, scenario in each]
    worst = int(growth_rates(np.array([pole for pole, _ in modes]), parts.nodes.discrete).argmax())
    pole, participation = modes[worst]
    shares = np.bincount(scenarios[worst].loop.owner[: len(participation)], participation)
    nodes = np.argsort(-shares, kind="stable")[: np.sum(shares >= _INVOLVED * shares.max())]
    where = ", ".join(parts.describe(node) for node in nodes[:_NAMED])
    where += f" and {len(nodes) - _NAMED:,} more" * (len(nodes) > _NAMED)
    model = f" of model {worst % count}" * (count > 1)
    words = f"the mode at {spell_pole(pole)}{model} stayed unstable, and it lives at {where}"
    return words, scenarios[worst]
