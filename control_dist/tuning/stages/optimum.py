"""The centralized optimum, as a yardstick for a design whose structure hardly holds it back."""

import contextlib
import math
import warnings
from typing import NamedTuple, cast

import numpy as np

from ..._errors import SynthesisError
from ..._warnings import ignoring
from ...controllers.controller import Controller
from ...linalg.dense.precise import is_definite
from ...synthesis.centralized.design import centralized
from ..arguments import plant_graph
from ..goals.h2 import H2
from ..request import AUTOMATIC, TuningRequest
from ..scenarios.model import Model
from ..start.central import own_blocks
from .course import Course
from .plan import design_again

# Up to the first size the optimum costs little beside the search, and up to the second so does a
# second search.
_MOST_STATES, _RETRIED_STATES, _MOST_SIGNALS = 200, 60, 2000
# A norm is far above the optimum beyond this factor. A singular plant's optimum needs gains without
# end, so it has the second, and a norm below this share of its natural size is near enough to zero.
_FAR, _FAR_IF_SINGULAR, _NEGLIGIBLE = 1.05, 1.5, 1e-2


class Yardstick(NamedTuple):
    """The optimal controller, and the norm above which a design is `poor`."""

    K: Controller
    poor: float
    singular: bool


def yardstick(request: TuningRequest, model: Model) -> Yardstick | None:
    """The optimum, if it is cheap to find and the request is for that norm with every link."""
    net = model.network
    if net.nstates > _MOST_STATES or sum(net.shape) > _MOST_SIGNALS or not _is_free(request):
        return None
    with contextlib.suppress(SynthesisError, ValueError), ignoring(UserWarning):
        drift, deadline = request.allow_drift, request.deadlines[0]
        K = centralized(net, net.nmeas, net.ncon, allow_drift=drift, deadline=deadline)
        D_zu, D_yd = (model.plant.part(*kinds).toarray() for kinds in ("zu", "yd"))
        if is_definite(D_zu.T @ D_zu) and is_definite(D_yd @ D_yd.T):
            return Yardstick(K, _FAR * K.gamma, False)
        natural = model.units["z"].max(initial=0) * math.sqrt(model.rate)
        return Yardstick(K, max(_FAR_IF_SINGULAR * K.gamma, _NEGLIGIBLE * natural), True)
    return None


def _is_free(request: TuningRequest) -> bool:
    """Whether only the H2 norm of one model is asked for, with no limit but the plant's graph."""
    if [goal._objective for goal in request.soft] != ["h2"] or len(request.models) > 1:
        return False
    if request.hard or request.blocks or request.groups or request.survive or request.given:
        return False
    return bool(
        request.max_links is None
        and (request.order == AUTOMATIC).all()
        and not request.integral.any()
        and not np.any(request.delay_of(request.links))
        and request.links.lookup(*plant_graph(request.models))[1].all()
    )


def retry_if_poor(course: Course, request: TuningRequest, best: Yardstick) -> None:
    """Search again, from each node's part of the optimum and with messages from the first step."""
    least = min((checkpoint.merit.soft for checkpoint in course.shortlist), default=math.inf)
    model = course.task.models[0]
    poor = math.exp(least) * cast(H2, request.soft[0])._limit > best.poor
    if poor and model.network.nstates <= _RETRIED_STATES:
        design_again(course, own_blocks(best.K, model))


def warn_if_poor(K: Controller, best: Yardstick, stacklevel: int) -> None:
    """Say how far a poor design is from the optimum, and what may help."""
    if K.gamma <= best.poor:
        return
    remedy = "more links, a larger width or order, another seed, or refine(net, h2syn(net))"
    if best.singular:
        remedy = f"a weight on every control and noise on every sensor, {remedy}"
    warnings.warn(
        f"the tuned norm, {K.gamma:.4g}, is far above the centralized optimum of "
        f"{best.K.gamma:.4g}. The search is local, and the links carry little; try {remedy}",
        stacklevel=stacklevel + 1,
    )
