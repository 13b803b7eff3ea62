"""From a request to a checked controller."""

import math

import numpy as np

from ..._progress import progress_bar
from ...controllers.controller import Controller
from ...linalg.threads import workers
from ...network.network import parts_of
from ...norms.drift import allowed_drift
from ..costs.interface import Resources
from ..judging import warn_if_blocks_are_poor, warn_if_links_are_vital
from ..parametrisations.pattern import passing_through
from ..problem import Merit
from ..request import TuningRequest
from ..scenarios.model import Model
from ..start.drafts import Drafts
from .budget import Budget
from .course import Course
from .examiner import Candidate, Examiner
from .optimum import retry_if_poor, warn_if_poor, yardstick
from .plan import design
from .refusals import require_goals_met, require_static_gains, search_failure
from .structure import Task
from .watchlist import Watchlist

# A controller is replaced only by one whose value is lower by this share.
_LEAST_GAIN = 1e-6


def tuned(request: TuningRequest) -> Controller:
    """The best controller that the search finds and the check confirms."""
    given = request.given if request.refining else None
    models = [
        Model.of(network, allowed_drift(parts_of(network), request.allow_drift), given)
        for network in request.models
    ]
    with progress_bar(
        "Refinement" if given else "Tuning", request.progress, request.maxiter
    ) as bar:
        budget = Budget(bar, request.deadlines[0], request.maxiter)
        with np.errstate(all="ignore"):
            drafts, examiner = Drafts(request, models), Examiner(request, models, bar)
            start = given.draft(drafts.models[0]) if given else None
        must_change = bool(start and request.loop_free and passing_through(start.nodes).nnz)
        best = examiner(start) if start else None
        if best and not best.stable:
            raise ValueError(
                "refine needs a controller under which the norm is finite, but with K the closed "
                "loop is unstable or ill-posed, or has feedthrough in continuous time; h2tune(net) "
                "needs no start"
            )
        best, stopped = None if must_change else best, "converged"
        optimum = None
        with workers() as threads, np.errstate(all="ignore"):
            resources = Resources(threads, request.random, budget.late)
            watchlist = Watchlist(request.survive) if request.survive else None
            task = Task(drafts.models, request.soft, resources, budget, request.hard, watchlist)
            course = Course(task, request, drafts, examiner)
            try:
                if start:
                    course.refine(start, must_change)
                else:
                    require_static_gains(request, task, drafts)
                    design(course)
                    if not budget.spent() and (optimum := yardstick(request, task.models[0])):
                        retry_if_poor(course, request, optimum)
                stopped = "time limit" if budget.spent() or budget.hurried else stopped
            except KeyboardInterrupt:
                if not (course.shortlist or best):
                    raise
                stopped = "interrupted"
        course.shortlist.recall(stopped != "converged")
        best, refused = _best(course, best)
        if best is None:
            raise search_failure(course, refused, examiner, request, stopped == "time limit")
        K = examiner.finished(best, stopped)
        require_goals_met(K, best, examiner, request)
        warn_if_blocks_are_poor(request, best.draft)
        if optimum:
            warn_if_poor(K, optimum, 3)
        if not request.survive:
            warn_if_links_are_vital(examiner.benches(K), 3)
    return K


def _best(course: Course, best: Candidate | None) -> tuple[Candidate | None, Candidate | None]:
    """The best that passes the check, and the first that did not."""
    refused = None
    # Rounding can spoil the last steps towards very high gains, so earlier ones may be tried.
    for number, checkpoint in enumerate(course.shortlist):
        unmet = best is not None and max(best.merit) == math.inf
        if (
            number
            and best
            and not ((best.exact or unmet) and _better(checkpoint.merit, best.merit))
        ):
            continue
        candidate = course.examined(checkpoint)
        if not (candidate.stable and candidate.survives):
            refused = refused or candidate
        elif not best or (_better(candidate.merit, best.merit) and not candidate.losses):
            best = candidate
    return best, refused


def _better(merit: Merit, than: Merit) -> bool:
    return merit.rank < (than.rank[0], than.rank[1] - _LEAST_GAIN)
