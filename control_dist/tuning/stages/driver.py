"""From a request to a checked controller."""

import math
from typing import NamedTuple

import numpy as np

from ..._errors import SynthesisError
from ..._progress import Progress, progress_bar
from ...controllers.controller import Controller, Guarantee, controller_from, make_controller
from ...controllers.fixed import with_delay
from ...linalg.threads import workers
from ...network.interconnect.feedback import IllPosedError
from ...network.network import parts_of
from ...norms.drift import drift_correction
from ..costs.interface import Resources
from ..goals.goal import Bench, Judgement
from ..parametrisations.draft import Draft
from ..parametrisations.pattern import passing_through
from ..problem import Merit
from ..request import TuningRequest
from ..scenarios.model import Model
from ..start.drafts import Drafts
from .budget import Budget
from .course import Course
from .refusals import require_static_gains, search_failure
from .structure import Task

# A controller is replaced only by one whose value is lower by this share.
_LEAST_GAIN = 1e-6


class Candidate(NamedTuple):
    """A controller with its checked merit, which is `exact` unless it was estimated."""

    K: Controller
    merit: Merit
    exact: bool


def tuned(request: TuningRequest) -> Controller:
    """The best controller that the search finds and the check confirms."""
    for network in request.models:
        for goal in request.soft:
            goal.check(network)
    given = request.given
    models = [
        Model.of(network, drift_correction(parts_of(network), request.allow_drift), given)
        for network in request.models
    ]
    with progress_bar(request.title, request.progress, request.maxiter) as bar:
        budget = Budget(bar, request.deadlines[0], request.maxiter)
        with np.errstate(all="ignore"):
            drafts = Drafts(request, models)
            start = given.draft(drafts.models[0]) if given else None
        must_change = bool(start and request.loop_free and passing_through(start.nodes).nnz)
        best = _checked(request, models, start, bar) if start else None
        if start and not best:
            raise ValueError(
                "refine needs a controller under which the norm is finite, but with K the closed "
                "loop is unstable or ill-posed, or has feedthrough in continuous time; h2tune(net) "
                "needs no start"
            )
        best = None if must_change else best
        with workers() as threads, np.errstate(all="ignore"):
            resources = Resources(threads, request.random, budget.late)
            course = Course(task := Task(drafts.models, request.soft, resources, budget))
            try:
                if start:
                    course.refine(start, must_change)
                else:
                    require_static_gains(request, task, drafts)
                    course.design(drafts, request.links)
            except KeyboardInterrupt:
                if not (course.shortlist or best):
                    raise
        # Rounding can spoil the last steps towards very high gains, so earlier ones may be tried.
        for number, checkpoint in enumerate(course.shortlist):
            if number and best and not (best.exact and _better(checkpoint.merit, best.merit)):
                continue
            candidate = _checked(request, models, checkpoint.draft, bar)
            if candidate and (not best or _better(candidate.merit, best.merit)):
                best = candidate
    if best is None and course.shortlist:
        raise SynthesisError(
            "no tuned controller passed the final check, so its loop is unstable, or too near "
            "instability to tell; try another seed, or put noise and a weight on every state"
        )
    if best is None:
        raise search_failure(course.closest, request, budget.spent())
    return best.K


def _better(merit: Merit, than: Merit) -> bool:
    return merit.rank < (than.rank[0], than.rank[1] - _LEAST_GAIN)


def _checked(
    request: TuningRequest, models: list[Model], draft: Draft, bar: Progress
) -> Candidate | None:
    """The controller that the user would get, unless it fails the check."""
    nodes, fixed, *_ = with_delay(draft.nodes, draft.fixed)
    parts = parts_of(make_controller(request.models[0], nodes, Guarantee()))
    parts = request.given.like(nodes) if request.given and request.given.is_network else parts
    K, findings = controller_from(parts, Guarantee(), fixed), []
    for model in models:
        bench = Bench(model.network, K, model.correction, request.random, bar, request.deadlines[1])
        try:
            findings.append(request.soft[0].judge(bench))
        except (IllPosedError, np.linalg.LinAlgError):
            findings.append(Judgement())
        if math.isinf(findings[-1].value):
            return None
    exact = all(finding.evidence == "computed" for finding in findings)
    guarantee = Guarantee(max(f.bound for f in findings), "computed" if exact else "estimated")
    merit = Merit(math.log(max(*(f.value for f in findings), np.finfo(float).tiny)))
    return Candidate(controller_from(parts, guarantee, fixed), merit, exact)
