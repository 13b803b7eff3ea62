"""The centralized optimum as a start."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._errors import SynthesisError
from ..._warnings import ignoring
from ...controllers.controller import Controller, Guarantee, make_controller
from ...linalg.dense.realization import Realization
from ...linalg.ragged import inverse
from ...network.network import parts_of
from ...network.nodes import Links, Nodes
from ...synthesis.centralized.design import centralized
from ..given import read_start
from ..parametrisations.draft import Draft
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


def own_blocks(K: Controller, model: Model) -> Draft | None:
    """What each node keeps of a centralized observer, whose states stand for the plant's.

    That is all of it where the nodes are not coupled.
    """
    parts, n = parts_of(model.network), K.nstates
    if n != model.network.nstates:
        return None
    x, u, y = (inverse(parts.order[kind]) for kind in "xuy")
    matrix = Realization.of(K).matrix()[np.ix_(np.append(x, n + u), np.append(x, n + y))]
    down, across = (parts.nodes.axis(kinds).owner for kinds in ("xu", "xy"))
    own, none = parts.nodes.own, np.zeros(len(parts.nodes), np.int64)
    nodes = Nodes(
        sp.csr_array(matrix * (down[:, None] == across)),
        {"x": own["x"], "d": own["y"], "z": own["u"], "u": none, "y": none},
        Links.none(len(none)),
        parts.nodes.discrete,
    )
    return _draft(make_controller(model.network, nodes, Guarantee()), model)


def _draft(K: Controller, model: Model) -> Draft | None:
    draft = read_start(model.network, K).draft(model)
    return None if len(draft.fixed.integrators) else replace(draft, given=False)
