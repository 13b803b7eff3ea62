"""The one loop: search on the active set, check on the plants, add what is violated, go on."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._progress import progress_bar
from ..controllers.controller import Controller
from ..linalg.threads import workers
from ..network.network import parts_of
from ..norms.adi import Trend
from ..norms.drift import require_allowed
from .checking.doubts import warn_of_doubts, warn_of_short_modes
from .checking.optimum import warn_if_far_from_optimum
from .checking.reach import require_stabilisable
from .checking.verdict import Checker, Verdict
from .costs.interface import Resources
from .judging import warn_if_links_are_vital
from .parametrisations.draft import Draft
from .parametrisations.pattern import passing_through
from .plants.plant import FiniteModel
from .refusals import (
    require_goals_met,
    require_static_gains,
    search_failure,
)
from .request import TuningRequest
from .scenarios.model import Model
from .search.active_set import ActiveSet
from .search.budget import Budget, Tally
from .search.multistart import Candidates
from .search.run import Design, Run
from .search.search import History, Search
from .search.settings import SETTINGS
from .shortfalls import wins_tie
from .stages.continuation import designed, resumed
from .stages.relays import without_relays
from .start.drafts import Drafts

_log = logging.getLogger(__name__)

# A controller is replaced only by one whose value is lower by this share.
_LEAST_GAIN = 1e-6
# The search and the check may differ by this share, which is not worth another check.
_SLIGHT = 1e-3
# A search that overrates a hard goal by more than this share is corrected.
_RINGING = 5e-3
# The share by which a piece of the network may have misjudged the whole.
_PIECE_ERROR = 0.03


def tuned(request: TuningRequest) -> Controller:
    """The best controller that the search finds and the check confirms."""
    title = "Refinement" if request.refining else "Tuning"
    with progress_bar(title, request.progress, request.maxiter) as bar:
        tally = Tally(bar, math.inf if request.maxiter is None else request.maxiter)
        check = Checker(request, bar)
        with workers() as threads, np.errstate(all="ignore"):
            budget = Budget(request.deadlines[0], tally)
            search = first_search(request, budget, Resources(threads), check)
            loop = _Loop(search, check)
            try:
                loop.run()
            except KeyboardInterrupt:
                tally.interrupted = True
            if tally.interrupted and not (search.history.runs or loop.verdicts):
                raise KeyboardInterrupt
            stopped = loop.stopped
            best, starts = loop.best()
            if best is None or not best.passes:
                raise search_failure(loop.search, best, check, stopped == "time limit")
        K = check.finished(best, stopped, starts)
        require_goals_met(K, best, check, request)
        warn_of_doubts(request, best)
        warn_of_short_modes(request, best)
        if stopped == "converged":
            warn_if_far_from_optimum(K, search.history.optimum, 3)
        warn_if_links_are_vital(best.without_links, 3)
    return K


def _model(request: TuningRequest, finite: FiniteModel, source: int) -> Model:
    """A finite model of the plant with this number, in the user's units."""
    require_allowed(finite.drift, parts_of(finite.network), request.allow_drift)
    given = request.given if request.refining else None
    model = Model.of(finite.network, finite.drift, given.ends if given else None)
    plant = replace(model.plant, discrete=given.parts.nodes.discrete) if given else model.plant
    return replace(model, plant=plant, source=source, names=finite.names)


def first_search(
    request: TuningRequest, budget: Budget, resources: Resources, check: Checker
) -> Search:
    """The search on the models with which the plants begin."""
    each = enumerate(request.plants)
    drafts = Drafts(request, [_model(request, m, k) for k, plant in each for m in plant.models()])
    active = ActiveSet(request.soft, request.hard, tuple(drafts.models), request.survive or None)
    history = History()

    def refuse_early(draft: Draft | None) -> None:
        if history.runs or history.closest:
            return
        if draft is None:
            require_stabilisable(request.plants, active.models)
        else:
            check.require_structure(draft)

    return Search(request, drafts, active, budget, resources, history, refuse_early)


class _Loop:
    """The `search` is that on the latest active set. `verdicts` has each checked design."""

    def __init__(self, search: Search, check: Checker) -> None:
        self.search = search
        self.verdicts: list[tuple[Design | None, Verdict]] = []
        self.stopped = "converged"
        self._check = check

    def run(self) -> None:
        """Search and check, until the check finds nothing that the search could mend."""
        request, budget = self.search.request, self.search.budget
        # Where the check is expected to add something, the search leaves time for that.
        open_ended = request.survive or any(plant.open_ended for plant in request.plants)
        share = 1 - SETTINGS.time_share if open_ended else 1.0
        try:
            part = self.search.share(share)
            run = self._refined(part) if request.refining else self._designed(part)
            if run is None and part.budget.late() and not (budget.spent() or request.refining):
                part = self.search
                run = designed(part)
            for _ in range(SETTINGS.most_checks):
                if run is None or budget.spent():
                    break
                cut_short = part.budget.late()
                verdict = self._verdict(run.best)
                cut_short |= run.best.partial and not _confirms(verdict, run.best)
                active = self._enlarged(run.best, verdict)
                if active is self.search.active and not cut_short:
                    return
                share = 1.0 if active is self.search.active else share
                self.search = replace(self.search, active=active)
                part = self.search.share(share)
                run = self._continued(part, run)
            self.stopped = "time limit" if budget.spent() else self.stopped
        finally:
            if budget.tally.interrupted:
                self.stopped = "interrupted"

    def _designed(self, search: Search) -> Run | None:
        require_static_gains(search)
        return designed(search)

    def _refined(self, search: Search) -> Run | None:
        """The run from a controller of the user's, which keeps its shape."""
        assert search.request.given
        draft = search.request.given.draft(search.active.models[0])
        verdict = self._check(draft)
        if not verdict.stable:
            raise ValueError(
                "refine needs a controller under which the norm is finite, but with K the closed "
                "loop is unstable or ill-posed, or has feedthrough in continuous time; h2tune(net) "
                "needs no start"
            )
        if verdict.without_links is Trend.DECAYS:
            search = replace(search, active=replace(search.active, barrier=SETTINGS.barrier))
            self.search = replace(self.search, active=search.active)
        if search.request.loop_free and passing_through(draft.nodes).nnz:
            start = without_relays(search, draft)
        else:
            self.verdicts.append((None, verdict))
            start = search.start(draft)
        return start and search.best("refining", Candidates([start]))

    def _continued(self, search: Search, last: Run) -> Run | None:
        """The run from the last design, or from new starts if that cannot meet the goals."""
        run = resumed(search, last)
        if (run and run.best.merit.feasible) or search.request.refining or search.budget.spent():
            return run
        runs = filter(None, [run, designed(search)])
        return min(runs, key=lambda each: each.rank, default=None)

    def _verdict(self, design: Design) -> Verdict:
        for known, verdict in self.verdicts:
            if known is design:
                return verdict
        self.verdicts.append((design, self._check(design.draft, design.intact)))
        return self.verdicts[-1][1]

    def _enlarged(self, design: Design, verdict: Verdict) -> ActiveSet:
        """The active set with what the check has found wanting, or the same one if nothing."""
        search = self.search
        active, request = search.active, search.request
        for source, findings in enumerate(verdict.findings):
            if findings.wanted and (design.merit.feasible or findings.closer):
                kept = [m for m in active.models if m.source != source or not findings.closer]
                new = [search.drafts.include(_model(request, m, source)) for m in findings.wanted]
                models = sorted([*kept, *new], key=lambda model: model.source)
                active = replace(active, models=tuple(models))
                _log.debug("the check adds %d models of plant %d", len(new), source)
        has_new_models = active is not search.active
        active = _with_ringing_discounted(active, design, verdict)
        if has_new_models or not design.merit.feasible:
            return active

        if verdict.losses:
            size = search.start(verdict.draft).structure.intact_size
            failures = [loss.failure for loss in verdict.losses]
            active = active.with_failures(failures, verdict.draft.nodes, size)
        if verdict.without_links is not Trend.DECAYS and not active.barrier:
            hopeless = design.partial if request.given else search.history.closest
            if not (hopeless or request.refining):
                active = replace(active, barrier=SETTINGS.barrier)
        for key, level in design.levels.items():
            goal, source = key
            found = verdict.findings[source].judgements[goal]
            if not (found and verdict.levels[goal] < found.value < math.inf):
                continue
            known = active.frequencies.get(key, ())
            is_known = np.isclose(known, found.frequency, 0.01).any()
            # A slight miss is the model's error, and no peak that the search has overlooked.
            slight = math.log(found.value) - level < _SLIGHT
            if math.isfinite(found.frequency) and not (is_known or slight):
                frequencies = active.frequencies | {key: (*known, found.frequency)}
                active = replace(active, frequencies=frequencies)
            elif goal >= len(active.soft):
                value = found.value if math.isnan(found.searched) else found.searched
                offset = active.offsets.get(key, 0.0) + math.log(value) - level
                active = replace(active, offsets=active.offsets | {key: offset})
        if active is not search.active:
            _log.debug("the check adds failures, frequencies or offsets")
        return active

    def _designs(self) -> Iterator[tuple[Design, list[float]]]:
        """Every design that was kept, the latest first, with the values of its fellow starts."""
        for run, values in self.search.history.runs:
            for design in run.best, *run.earlier:
                yield design, values

    def best(self) -> tuple[Verdict | None, list[float]]:
        """The best verdict, and the values at which its starts ended.

        Designs are checked only while they may beat the best so far. Estimates cannot be compared
        closely, so among those the latest is taken.
        """
        best: Verdict | None = None
        starts: list[float] = []
        soft = len(self.search.request.soft)
        seen = {id(design) for design, _ in self.verdicts}
        for design, values in self._designs():
            overdue = any(verdict.overdue for _, verdict in self.verdicts)
            if best and id(design) not in seen and (overdue or not _may_beat(design, best)):
                continue
            verdict = self._verdict(design)
            unfinished = any(findings.unfinished for findings in verdict.findings)
            if unfinished and (best is None or _beats(verdict, best, soft)):
                verdict = self._check(design.draft)
            if best is None or _beats(verdict, best, soft):
                best, starts = verdict, values
        for searched, verdict in self.verdicts:
            if searched is None and (best is None or not _beats(best, verdict, soft, latest=True)):
                best = verdict
        if best is None:
            return None, []
        value = math.exp(min(best.merit.soft, 700)) if best.merit.feasible else math.inf
        return best, sorted([value, *(max(each, value) for each in starts[1:])])


def _with_ringing_discounted(active: ActiveSet, design: Design, verdict: Verdict) -> ActiveSet:
    """Lower the hard goals that bind in the search only because an approximant rings."""
    for (goal, source), level in design.levels.items():
        found = verdict.findings[source].judgements[goal]
        binds = goal >= len(active.soft) and level > -_SLIGHT
        if binds and found and 0 < found.searched < math.exp(level - _RINGING):
            offset = active.offsets.get((goal, source), 0.0) + math.log(found.searched) - level
            active = replace(active, offsets=active.offsets | {(goal, source): offset})
    return active


def _confirms(verdict: Verdict, design: Design) -> bool:
    """Whether the whole network does about as well as a piece of it has promised."""
    as_promised = verdict.merit.soft <= design.intact + _PIECE_ERROR
    return verdict.passes and verdict.merit.feasible and as_promised


def _may_beat(design: Design, best: Verdict) -> bool:
    """Whether the search's own figures give a design a chance."""
    fails, violation, needs_links, soft = best.rank
    if fails or soft == math.inf:
        return True
    if design.merit.rank[0] != violation:
        return design.merit.rank[0] < violation - _LEAST_GAIN
    if needs_links and not len(design.parametrisation.pattern.nodes.links.width):
        return True
    return best.exact and design.intact < soft - _SLIGHT


def _beats(verdict: Verdict, other: Verdict, soft: int, latest: bool = False) -> bool:
    """Whether a verdict ranks before another. Between estimates, whether it is the `latest`."""
    if verdict.rank[:-1] != other.rank[:-1]:
        return verdict.rank < other.rank
    if not (verdict.exact and other.exact) and max(verdict.merit.soft, other.merit.soft) < math.inf:
        return latest and verdict.merit.soft < other.merit.soft
    own, theirs = ((each.merit.soft, each.shortfall(soft)) for each in (verdict, other))
    if wins_tie(*own, *theirs) or wins_tie(*theirs, *own):
        return wins_tie(*own, *theirs)
    return verdict.merit.soft < other.merit.soft - _LEAST_GAIN
