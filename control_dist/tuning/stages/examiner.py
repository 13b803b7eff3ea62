"""Checking what the search has found, apart from it."""

import math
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
from ...network.network import parts_of
from ...norms.outages import Aftermath, checked_failures
from ..arguments import naming
from ..goals.goal import Bench, Judgement
from ..judging import is_stable, judged, report_of
from ..parametrisations.draft import Draft
from ..problem import Merit
from ..request import TuningRequest
from ..scenarios.model import Model


class Loss(NamedTuple):
    """A failure that leaves a model's loop unstable or fragile."""

    failure: Failure
    model: int
    outcome: Aftermath


class Candidate(NamedTuple):
    """A controller with a judgement for each goal and model. Its `losses` come the worst first."""

    draft: Draft
    K: Controller
    stable: bool
    judgements: list[list[Judgement]]
    merit: Merit
    losses: list[Loss]

    @property
    def exact(self) -> bool:
        return all(each.evidence == "computed" for row in self.judgements for each in row)

    @property
    def survives(self) -> bool:
        return all(loss.outcome.stable for loss in self.losses)


class Examiner:
    """Judges drafts as the controllers that the user would get."""

    def __init__(self, request: TuningRequest, models: list[Model], bar: Progress) -> None:
        self._request, self._models, self._bar = request, models, bar

    def controller(self, draft: Draft) -> Controller:
        request = self._request
        nodes, fixed, *_ = with_delay(draft.nodes, draft.fixed)
        if request.given and request.given.is_network:
            parts = request.given.like(nodes)
        else:
            parts = parts_of(make_controller(request.models[0], nodes, Guarantee()))
            parts = with_named_integrators(parts, fixed.integrators)
        return controller_from(parts, Guarantee(), fixed)

    def benches(self, K: Controller) -> list[Bench]:
        random, deadline = self._request.random, self._request.deadlines[1]
        return [Bench(m.network, K, m.drift, random, self._bar, deadline) for m in self._models]

    def check_structure(self, draft: Draft) -> None:
        """Raise ValueError if a goal can have no value under controllers like this stable one."""
        goals = [goal for goal in self._request.goals if goal._needs_structure]
        for number, bench in enumerate(self.benches(self.controller(draft)) if goals else ()):
            for goal in goals:
                with naming(goal, number, len(self._models)):
                    goal._check_structure(bench)

    def __call__(self, draft: Draft) -> Candidate:
        request, K, losses = self._request, self.controller(draft), []
        judgements = judged(request.goals, benches := self.benches(K))
        logs = [math.log(max(*(j.value for j in row), np.finfo(float).tiny)) for row in judgements]
        soft = len(request.soft)
        merit = Merit(max(logs[:soft], default=0.0), max(logs[soft:], default=-math.inf))
        unclear = len(logs) > 1 or bool(request.goals[0]._why_infinite)
        stable = max(logs) < math.inf or (unclear and all(map(is_stable, benches)))
        if stable and request.survive:
            failures = promised_failures(parts_of(K), request.survive)
            for number, bench in enumerate(benches):
                outcomes = self.outcomes(bench, failures)
                each = zip(failures, outcomes, strict=True)
                losses += [Loss(f, number, o) for f, o in each if o.fragile or not o.stable]
        losses.sort(key=lambda loss: loss.outcome.stable)
        return Candidate(draft, K, stable, judgements, merit, losses)

    def outcomes(self, bench: Bench, failures: list[Failure]) -> list[Aftermath]:
        return checked_failures(
            bench.network,
            bench.K,
            failures,
            bench.random,
            bench.bar,
            correction=bench.drift.correction,
            norms=False,
        )

    def finished(self, candidate: Candidate, stopped: str) -> Controller:
        """The controller with its guarantee, its report and its parameters."""
        request, draft, parts = self._request, candidate.draft, parts_of(candidate.K)
        guarantee, objective = Guarantee(), len(request.soft) == 1 and request.soft[0]._objective
        if objective and (gamma := max(j.bound for j in candidate.judgements[0])) < math.inf:
            exact = all(each.evidence == "computed" for each in candidate.judgements[0])
            guarantee = Guarantee(gamma, "computed" if exact else "estimated", objective)
        report = report_of(request.goals, candidate.judgements, stopped, len(request.soft))
        record = TuningRecord(report, None, request.groups)
        if sets := [
            f.parameters(values) for f, values in zip(draft.forms, draft.values, strict=True)
        ]:
            record = replace(record, parameters=Parameters(sets, len(parts.nodes), parts.names))
        return controller_from(parts, guarantee, candidate.K._fixed, record=record)
