"""Checking a controller on all the plants, and reporting the result."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import control as ct
import numpy as np

from ..._progress import Progress
from ...controllers.report import MET, Finding, Report
from ...controllers.robustness import Robustness
from ..goals.goal import Goal, Judgement
from .plant import Findings, Inspection, Plant


def inspected(
    plants: Sequence[Plant],
    inspection: Inspection,
    random: np.random.Generator,
    executor: Executor | None = None,
    copies: Sequence[ct.LTI] = (),
) -> list[Findings]:
    """The findings on each plant. Each has its own random numbers, so an executor changes none.

    Plants with different nodes each have one of the `copies` of the controller.
    """
    calls = [
        (plant, replace(inspection, K=K), np.random.default_rng(random.integers(2**62)))
        for plant, K in zip(plants, copies or len(plants) * [inspection.K], strict=True)
    ]
    if executor is None or len(plants) == 1:
        return [plant.check(asked, own) for plant, asked, own in calls]
    futures = [
        executor.submit(plant.check, replace(asked, bar=Progress()), own)
        if plant.portable
        else None
        for plant, asked, own in calls
    ]
    return [
        future.result() if future else plant.check(asked, own)
        for future, (plant, asked, own) in zip(futures, calls, strict=True)
    ]


def _shown(findings: Findings, goals: Sequence[Goal]) -> Findings:
    """The findings, in which an unstable loop that no goal has noticed fails them all."""
    if findings.stable or any(each and each.value == math.inf for each in findings.judgements):
        return findings
    worst = findings.robustness and findings.robustness.worst
    return findings._replace(
        judgements=[Judgement(goal._quantity, evidence="computed") for goal in goals],
        worst=dict.fromkeys(range(len(goals)), worst) if worst else {},
    )


def report_of(
    goals: Sequence[Goal],
    names: Sequence[int | str],
    findings: Sequence[Findings],
    soft: int = 0,
    stopped: str | None = None,
    starts: Sequence[float] = (),
) -> Report:
    """A row for each goal, from the worst of the plants with these `names`."""
    findings = [_shown(each, goals) for each in findings]
    rows, quantities, pictures = [], [], []
    for k, goal in enumerate(goals):
        each = [(f.judgements[k], number) for number, f in enumerate(findings)]
        counted = [(judgement, number) for judgement, number in each if judgement]
        counted.sort(key=lambda pair: -pair[0].value)
        worst, number = counted[0]
        pictures.append([judgement.picture for judgement, _ in counted if judgement.picture])
        exact = all(judgement.evidence == "computed" for judgement, _ in counted)
        value = float(worst.value)
        evidence = "computed" if exact else "estimated"
        evidence = "searched" if any(k in f.worst for f in findings) else evidence
        row = Finding(
            repr(goal), value, float(worst.achieved), value <= MET, names[number], evidence
        )
        rows.append(row._replace(worst=findings[number].worst.get(k)))
        quantities.append(worst.quantity)
    unlimited = tuple(k for k, goal in enumerate(goals[:soft]) if not goal._has_limit)
    pictures = pictures if all(pictures) else []
    proofs = [each.robustness for each in findings if each.robustness]
    robustness = Robustness.of_all(proofs) if proofs else None
    return Report(
        rows, quantities, stopped, soft, tuple(starts), unlimited, goals, pictures, robustness
    )
