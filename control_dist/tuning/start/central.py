"""The designs of Riccati equations and of LMIs as starts."""

from dataclasses import replace

import numpy as np

from ..._errors import SynthesisError
from ..._warnings import ignoring
from ...controllers.controller import Controller
from ...synthesis.centralized.design import centralized
from ...synthesis.h2syn import h2syn
from ..given import read_start
from ..parametrisations.draft import Draft
from ..parametrisations.pattern import passing_through
from ..request import AUTOMATIC, TuningRequest
from ..scenarios.model import Model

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
    return _draft(K, model)


def certified_draft(request: TuningRequest, model: Model) -> Draft | None:
    """The design of `h2syn` for a small network, without the entries that pass messages on."""
    if model.network.nstates > _MOST_STATES:
        return None
    try:
        with ignoring(UserWarning):
            K = h2syn(model.network, allow_drift=request.allow_drift, progress=False)
    except (SynthesisError, ValueError):
        return None
    draft = _draft(K, model)
    if draft is None:
        return None
    matrix = draft.nodes.matrix - passing_through(draft.nodes)
    return replace(draft, nodes=replace(draft.nodes, matrix=matrix))


def _draft(K: Controller, model: Model) -> Draft | None:
    none = np.zeros(0, np.int64)
    draft = read_start(model.network, K, (none, none), grouped=False).draft(model)
    return None if len(draft.fixed.integrators) else replace(draft, given=False)
