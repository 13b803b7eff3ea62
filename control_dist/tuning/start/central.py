"""The centralized optimum as the start for a plant of one node."""

from dataclasses import replace

from ..._errors import SynthesisError
from ..._warnings import ignoring
from ...synthesis.centralized.design import centralized
from ..parametrisations.draft import Draft
from ..request import AUTOMATIC, TuningRequest
from ..scenarios.model import Model
from .given import read_start

_MOST_STATES = 40


def central_draft(request: TuningRequest, model: Model) -> Draft | None:
    """The H-infinity design, where a soft goal is that norm and the node may have its order.

    A weight's slow pole must be met by one of the controller's, which a descent seldom finds.
    """
    net = model.network
    fits = net.nstates <= (_MOST_STATES if request.order[0] == AUTOMATIC else request.order[0])
    if net.nnodes > 1 or not fits or request.blocks or request.integral.any():
        return None
    if not any(goal._objective == "hinf" for goal in request.soft):
        return None
    try:
        with ignoring(UserWarning):
            K = centralized(
                net,
                net.nmeas,
                net.ncon,
                objective="hinf",
                allow_drift=request.allow_drift,
                deadline=request.deadlines[0],
            )
    except (SynthesisError, ValueError):
        return None
    draft = read_start(net, K).draft(model)
    return None if len(draft.fixed.integrators) else replace(draft, given=False)
