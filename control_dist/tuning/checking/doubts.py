"""What is doubtful about a controller that the search gives."""

import warnings

import numpy as np

from ...controllers.report import MET
from ...network.conversion import dense_system
from ...network.network import parts_of
from ...norms.check import QUICK_STATES
from ..goals.gain import Gain
from ..goals.h2 import H2
from ..request import TuningRequest
from .verdict import Verdict

# No model is right at this multiple of its fastest pole.
_BEYOND_MODEL = 100.0


def warn_of_doubts(request: TuningRequest, best: Verdict) -> None:
    """Warn where the goals have left a controller with values that nobody would install."""
    draft = best.draft
    each = zip(draft.forms, draft.values, strict=True)
    doubts = [doubt for form, values in each for doubt in form.doubts(values)]
    if not draft.forms and _outruns_model(request, best):
        doubts.append(
            f"the loop is over {_BEYOND_MODEL:g} times as fast as the plant's fastest pole, since "
            "no goal opposes ever higher gains; limit u with a Gain or a Peak"
        )
    integrates = any(len(form.integrators) for form in draft.forms)
    if integrates and not request.integral.any() and all(type(g) is H2 for g in request.goals):
        doubts = [
            "an H2 norm gains nothing from integral action, so free integral gains may be "
            "too small to remove an offset; ask for a Step, or weight a PID's with integral="
        ]
    for doubt in doubts[:2]:
        warnings.warn(doubt, stacklevel=4)


def _outruns_model(request: TuningRequest, best: Verdict) -> bool:
    """Whether goals that leave `u` free have driven poles of a small plant far beyond its own."""
    net = request.network
    if not request.soft or net.isdtime(strict=True) or net.nstates + best.K.nstates > QUICK_STATES:
        return False
    plant, K = dense_system(parts_of(net)), dense_system(parts_of(best.K))
    is_effort = np.append(plant.D[:, -net.ncon :].any(1), np.ones(net.ncon, bool))
    for goal in request.goals:
        if isinstance(goal, H2 | Gain) or is_effort[goal._positions(net)[1]].any():
            return False
    own, filters, closed = (abs(np.linalg.eigvals(s.A)) for s in (plant, K, plant.closed_by(K)))
    beyond = _BEYOND_MODEL * own.max(initial=0)
    # A fast filter in the controller is harmless.
    return bool(beyond and (closed > beyond).sum() > (filters > beyond / 2).sum())


def warn_of_short_modes(request: TuningRequest, best: Verdict) -> None:
    """Name the modes that a soft goal has not brought to what it asks."""
    for number, goal in enumerate(request.soft):
        modes = short_modes(request, best, number)
        if modes:
            warnings.warn(
                f"{goal} is not met{modes}. modes(net, K) shows which controls reach each",
                stacklevel=4,
            )


def short_modes(request: TuningRequest, best: Verdict, goal: int) -> str:
    """The end of a sentence about the worst plant's modes that miss a goal, if there are any."""
    each = ((found.judgements[goal], k) for k, found in enumerate(best.findings))
    worst, number = max(((j, k) for j, k in each if j), key=lambda pair: pair[0].value)
    if worst.complaint is None or worst.value <= MET:
        return ""
    model = f" on model {request.plants[number].name!r}" * (len(request.plants) > 1)
    return f"{model}: {worst.complaint()}"
