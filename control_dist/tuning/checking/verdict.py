"""The verdict on a draft, as the controller that the user would get."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._progress import Progress
from ...controllers.controller import (
    Controller,
    Guarantee,
    TuningRecord,
    controller_from,
    make_controller,
)
from ...controllers.failures import Failure, promised_failures
from ...controllers.fixed import with_delay
from ...controllers.integrators import with_named_integrators
from ...controllers.parameters import Parameters
from ...controllers.report import MET
from ...network.network import parts_of
from ...norms.adi import Trend
from ...norms.outages import Aftermath
from ...optimise.problem import Merit
from ..arguments import naming
from ..goals.goal import Bench, Judgement
from ..judging import outcomes_of, trend_without_links
from ..parametrisations.copies import copy_on
from ..parametrisations.differences import running
from ..parametrisations.draft import Draft
from ..plants.inspection import inspected, report_of
from ..plants.plant import Findings, FiniteModel, Inspection, bench_of
from ..request import TuningRequest

# The search has missed something of a soft goal if the check finds it higher by this share.
_MISSED = 5e-3
# The seconds by which the check of failures may overrun, since without it there is no result.
_GRACE = 4.0


class Loss(NamedTuple):
    """A failure that leaves the loop of one of the plants unstable or fragile."""

    failure: Failure
    plant: int
    outcome: Aftermath


class Verdict(NamedTuple):
    """A controller with the `findings` on each plant, and its `losses`, the worst first.

    `without_links` is what the loop does with all links down, where that is asked and not
    promised. The search believed that no goal's value is above its entry in `levels`. If it is
    `overdue`, the time ran out before the promised failures were checked.
    """

    draft: Draft
    K: Controller
    findings: list[Findings]
    levels: Sequence[float]
    merit: Merit
    losses: list[Loss]
    without_links: Trend
    overdue: bool = False

    @property
    def stable(self) -> bool:
        return all(each.stable for each in self.findings)

    @property
    def passes(self) -> bool:
        """Whether the loop is stable, also under every failure that is promised."""
        return self.stable and not self.overdue and all(loss.outcome.stable for loss in self.losses)

    @property
    def exact(self) -> bool:
        """Whether no value is an estimate, or a worst case that was only searched for."""
        judgements = (j for each in self.findings for j in each.judgements if j)
        searched = any(each.worst for each in self.findings)
        return not searched and all(j.evidence == "computed" for j in judgements)

    @property
    def rank(self) -> tuple[bool, float, bool, float]:
        """The order of `Merit`, with stability before it and lost links before the soft goals."""
        violation, soft = self.merit.rank
        return not self.passes, violation, self.without_links is not Trend.DECAYS, soft

    def shortfall(self, soft: int) -> float:
        """The sum of the squared shortfalls of the poles that the first goals count."""
        return sum(each.shortfall for goal in range(soft) for each in self.judgements(goal))

    def judgements(self, goal: int) -> list[Judgement]:
        """Those of one goal, on the plants where it counts."""
        return [j for j in (each.judgements[goal] for each in self.findings) if j]


class Checker:
    """Judges drafts for one request."""

    def __init__(self, request: TuningRequest, bar: Progress) -> None:
        self._request = request
        self._bar = bar
        self._random = np.random.default_rng(request.random.integers(2**62))
        self._closer: dict[int | str, tuple[FiniteModel, ...]] = {}

    def controller(self, draft: Draft) -> Controller:
        request = self._request
        nodes, fixed, *_ = with_delay(*running(draft))
        if request.given and request.given.is_network:
            parts = request.given.like(nodes)
        else:
            parts = parts_of(make_controller(request.network, nodes, Guarantee()))
            parts = with_named_integrators(parts, fixed.integrators)
        return controller_from(parts, Guarantee(), fixed)

    def copy_for(self, draft: Draft, plant: int) -> Controller:
        """The controller on the plant with this number, which may have other nodes."""
        links = self._request.links_of_copy(plant)
        if links is None:
            return self.controller(draft)
        nodes, fixed, *_ = with_delay(*running(copy_on(draft, links)))
        return make_controller(self._request.plants[plant].network, nodes, Guarantee(), fixed)

    def _controllers(self, draft: Draft) -> list[Controller]:
        """One for each plant."""
        count = len(self._request.plants)
        if not self._request.copy_links:
            return count * [self.controller(draft)]
        return [self.copy_for(draft, plant) for plant in range(count)]

    def _inspection(self, K: Controller, levels: Sequence[float] = ()) -> Inspection:
        request = self._request
        return Inspection(K, request.goals, levels, request.deadlines[1], self._bar, self._closer)

    def require_structure(self, draft: Draft) -> None:
        """Raise ValueError if a goal can have no value under controllers like this stable one."""
        plants = self._request.plants
        goals = [goal for goal in self._request.goals if goal._needs_structure]
        for plant, K in zip(plants, self._controllers(draft), strict=True) if goals else ():
            bench = bench_of(plant.model, self._inspection(K), self._random)
            for goal in goals:
                if goal._counts_on(plant.names):
                    with naming(goal, plant.name, len(plants)):
                        goal._check_structure(bench)

    def __call__(self, draft: Draft, believed: float = math.inf) -> Verdict:
        """The verdict on a draft whose worst soft piece the search has `believed` to be this."""
        request, count = self._request, len(self._request.soft)
        levels = count * [math.exp(min(believed + _MISSED, 700))] + len(request.hard) * [MET]
        controllers = self._controllers(draft)
        inspection = replace(
            self._inspection(controllers[0], levels),
            going_on=believed < math.inf,
            soft=count,
            survive=request.survive,
        )
        findings = inspected(
            request.plants, inspection, self._random, request.executor, controllers
        )
        for plant, found in zip(request.plants, findings, strict=True):
            # What a check wants of a draft that no search has seen is not acted on.
            if found.closer and found.wanted and inspection.going_on:
                self._closer[plant.name] = found.wanted
        verdict = Verdict(draft, inspection.K, findings, levels, Merit(0.0), [], Trend.DECAYS)
        worst = [max(j.value for j in verdict.judgements(k)) for k in range(len(levels))]
        logs = np.log(np.maximum(worst, np.finfo(float).tiny)).tolist()
        hard = max(logs[count:], default=-math.inf) - math.log(MET)
        verdict = verdict._replace(merit=Merit(max(logs[:count], default=0.0), hard))
        if not verdict.stable:
            return verdict
        benches = [
            bench_of(each.model, replace(inspection, K=K), self._random)
            for each, K in zip(findings, controllers, strict=True)
        ]
        if request.survive is None:
            return verdict._replace(without_links=trend_without_links(benches))
        try:
            return verdict._replace(losses=self._losses(benches)) if request.survive else verdict
        except TimeoutError:
            return verdict._replace(overdue=True)

    def _losses(self, benches: list[Bench]) -> list[Loss]:
        losses = []
        for number, bench in enumerate(benches):
            failures = promised_failures(parts_of(bench.K), str(self._request.survive))
            outcomes = outcomes_of(bench, failures, bench.deadline + _GRACE)
            each = zip(failures, outcomes, strict=True)
            losses += [Loss(f, number, o) for f, o in each if o.fragile or not o.stable]
        return sorted(losses, key=lambda loss: loss.outcome.stable)

    def finished(self, verdict: Verdict, stopped: str, starts: Sequence[float]) -> Controller:
        """The controller with its guarantee, its report and its parameters."""
        request, draft, parts = self._request, verdict.draft, parts_of(verdict.K)
        guarantee = Guarantee()
        objective = request.soft[0]._objective if len(request.soft) == 1 else None
        gamma = max(j.bound for j in verdict.judgements(0))
        if objective and gamma < math.inf:
            exact = all(each.evidence == "computed" for each in verdict.judgements(0))
            evidence = "computed" if exact else "estimated"
            searched = any(0 in each.worst for each in verdict.findings)
            guarantee = Guarantee(gamma, "searched" if searched else evidence, objective)
        names = [plant.name for plant in request.plants]
        report = report_of(
            request.goals, names, verdict.findings, len(request.soft), stopped, starts
        )
        groups = request.final_groups
        if groups and draft.kept is not None:
            each = zip(groups, draft.kept & ~request.kept, strict=True)
            groups = tuple(label + "_off" * bool(is_off) for label, is_off in each)
        record = TuningRecord(report, None, groups, request.final_diffusive)
        sets = [f.parameters(values) for f, values in zip(draft.forms, draft.values, strict=True)]
        if request.given and request.given.parameters and request.kept.any():
            own = np.where(request.kept, np.arange(len(request.kept)), -1)
            sets += request.given.parameters._copied(own, parts.names).sets
        if sets:
            record = replace(record, parameters=Parameters(sets, len(parts.nodes), parts.names))
        return controller_from(parts, guarantee, verdict.K._fixed, record=record)
