"""The centralized optimum, beside a design whose structure hardly holds it back."""

import contextlib
import math
import warnings
from typing import NamedTuple

import numpy as np

from ..._errors import SynthesisError
from ..._warnings import ignoring
from ...controllers.controller import Controller
from ...linalg.dense.precise import is_definite
from ...network.origin.finite import closer_models
from ...synthesis.centralized.design import centralized
from ..arguments import plant_graph
from ..request import AUTOMATIC, TuningRequest
from ..scenarios.model import Model

# Up to this many states, and ten times as many signals, the optimum costs little beside the search.
_MOST_STATES = 200
# A norm is far above the optimum beyond this factor.
_FAR = 1.05
# A singular plant's optimum needs gains without end, so it has this factor.
_FAR_IF_SINGULAR = 1.5
# There a norm below this share of its natural size is near enough to zero.
_NEGLIGIBLE = 1e-2


class Optimum(NamedTuple):
    """The least `norm` of any controller, that above which a design is `poor`, and the `remedy`."""

    norm: float
    poor: float
    remedy: str


def centralized_optimum(request: TuningRequest, model: Model) -> Optimum | None:
    """The optimum, if it is cheap to find and the request should come near it."""
    net = request.network
    if net.nstates > _MOST_STATES or sum(net.shape) > 10 * _MOST_STATES or not _is_free(request):
        return None
    least = math.inf
    with contextlib.suppress(SynthesisError, ValueError), ignoring(UserWarning):
        drift, deadline = request.allow_drift, request.deadlines[0]
        # The optimum of a crude model may be one that the plant itself does not allow.
        net = next(closer_models(net))
        least = centralized(net, net.nmeas, net.ncon, allow_drift=drift, deadline=deadline).gamma
    D_zu, D_yd = (model.plant.part(*kinds).toarray() for kinds in ("zu", "yd"))
    poor = _FAR * least
    remedy = "more links, a larger width or order, or more starts"
    if not (is_definite(D_zu.T @ D_zu) and is_definite(D_yd @ D_yd.T)):
        natural = model.units["z"].max(initial=0) * math.sqrt(model.rate)
        poor = max(_FAR_IF_SINGULAR * least, _NEGLIGIBLE * natural)
        remedy = f"a weight on every control and noise on every sensor, {remedy}"
    return Optimum(least, poor, remedy)


def warn_if_far_from_optimum(K: Controller, optimum: Optimum | None, stacklevel: int) -> None:
    """Say how far a poor design is from the optimum, and what may help."""
    norm = K.report[0].achieved if K.report else K.gamma
    # The optimum of one plant says little of a whole range.
    if optimum and norm > optimum.poor and K.evidence != "searched":
        warnings.warn(
            f"the tuned norm, {norm:.4g}, is far above the centralized optimum of "
            f"{optimum.norm:.4g}. The search is local, and the links carry little; try "
            f"{optimum.remedy}",
            stacklevel=stacklevel + 1,
        )


def _is_free(request: TuningRequest) -> bool:
    """Whether only the H2 norm of one model is asked for, with no limit but the plant's graph."""
    if [goal._objective for goal in request.soft] != ["h2"] or len(request.plants) > 1:
        return False
    if request.hard or request.blocks or request.groups or request.survive or request.given:
        return False
    return bool(
        request.max_links is None
        and request.max_nodes is None
        and (request.order == AUTOMATIC).all()
        and not request.integral.any()
        and not np.any(request.delay_of(request.links))
        and request.links.lookup(*plant_graph([request.network]))[1].all()
    )
