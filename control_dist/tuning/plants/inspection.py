"""Checking a controller on all the plants, and reporting the result."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from ..._progress import Progress
from ...controllers.report import MET, Finding, Report
from ..goals.goal import Goal
from .plant import Findings, Inspection, Plant


def inspected(
    plants: Sequence[Plant],
    inspection: Inspection,
    random: np.random.Generator,
    executor: Executor | None = None,
) -> list[Findings]:
    """The findings on each plant. Each has its own random numbers, so an executor changes none."""
    calls = [(plant, np.random.default_rng(random.integers(2**62))) for plant in plants]
    if executor is None or len(plants) == 1:
        return [plant.check(inspection, own) for plant, own in calls]
    silent = replace(inspection, bar=Progress())
    futures = [executor.submit(plant.check, silent, own) for plant, own in calls]
    return [future.result() for future in futures]


def report_of(
    goals: Sequence[Goal],
    names: Sequence[int | str],
    findings: Sequence[Findings],
    soft: int = 0,
    stopped: str | None = None,
    starts: Sequence[float] = (),
) -> Report:
    """A row for each goal, from the worst of the plants with these `names`."""
    rows, quantities, pictures = [], [], []
    for k, goal in enumerate(goals):
        each = [(f.judgements[k], name) for f, name in zip(findings, names, strict=True)]
        counted = [(judgement, name) for judgement, name in each if judgement]
        counted.sort(key=lambda pair: -pair[0].value)
        worst, name = counted[0]
        pictures.append([judgement.picture for judgement, _ in counted if judgement.picture])
        exact = all(judgement.evidence == "computed" for judgement, _ in counted)
        value = float(worst.value)
        evidence = "computed" if exact else "estimated"
        rows.append(Finding(repr(goal), value, float(worst.achieved), value <= MET, name, evidence))
        quantities.append(worst.quantity)
    unlimited = tuple(k for k, goal in enumerate(goals[:soft]) if not goal._has_limit)
    pictures = pictures if all(pictures) else []
    return Report(rows, quantities, stopped, soft, tuple(starts), unlimited, goals, pictures)
