"""Judging goals on a controller as the user has it, and reporting the result."""

import warnings
from collections.abc import Sequence

import numpy as np

from .._errors import SynthesisError
from ..controllers.failures import all_links_down, failed_parts
from ..controllers.report import Finding, Report
from ..linalg.dense.lyapunov import margins
from ..network.interconnect.feedback import IllPosedError
from ..network.network import network_from, parts_of
from ..norms.adi import Decay, Trend
from ..norms.check import QUICK_STATES, poles, stability
from ..norms.loops import loop_parts
from .goals.goal import Bench, Goal, Judgement
from .goals.h2 import H2
from .parametrisations.draft import Draft
from .request import TuningRequest

# The steps that a large loop gets to show that it is stable with its links down.
_MOST_STEPS = 1500


def judged(goals: Sequence[Goal], benches: Sequence[Bench]) -> list[list[Judgement]]:
    """For each goal, its judgement on each bench."""

    def judge(goal: Goal, bench: Bench) -> Judgement:
        try:
            return goal._judge(bench)
        except (IllPosedError, np.linalg.LinAlgError):
            return Judgement(goal._quantity, evidence="computed")
        except SynthesisError:
            return Judgement(goal._quantity)

    return [[judge(goal, bench) for bench in benches] for goal in goals]


def is_stable(bench: Bench) -> bool:
    """Whether the loop is well-posed, and was shown to be stable."""
    try:
        return bench.stability.stable
    except (IllPosedError, np.linalg.LinAlgError):
        return False


def report_of(
    goals: Sequence[Goal], judgements: list[list[Judgement]], stopped: str | None, soft: int
) -> Report:
    """A row for each goal, from its worst model."""
    rows, quantities = [], []
    for goal, each in zip(goals, judgements, strict=True):
        worst = each[model := int(np.argmax([judgement.value for judgement in each]))]
        value, exact = float(worst.value), all(j.evidence == "computed" for j in each)
        evidence = "computed" if exact else "estimated"
        rows.append(Finding(repr(goal), value, float(worst.achieved), value <= 1, model, evidence))
        quantities.append(worst.quantity)
    return Report(rows, quantities, stopped, soft)


def warn_if_links_are_vital(benches: Sequence[Bench], stacklevel: int) -> None:
    """Warn unless the loops stay stable with all the controller's links down."""
    own = parts_of(benches[0].K)
    if not len(own.nodes.links.width):
        return
    alone = network_from(failed_parts(own, all_links_down(own)))
    for bench in benches:
        try:
            loop = loop_parts(bench.network, alone, "", "", bench.drift.correction)
            states = loop.nodes.totals["x"]
            if states > 3 * QUICK_STATES:
                trend = Decay(loop, bench.random).search(_MOST_STEPS, bench.bar)
            elif states > QUICK_STATES:  # sparse factors are slow where the plant is full
                inside = margins(poles(loop), loop.nodes.discrete).min() > 0
                trend = Trend.DECAYS if inside else Trend.PERSISTS
            else:
                trend = Trend.DECAYS if stability(loop, bench.random).stable else Trend.PERSISTS
        except IllPosedError:
            trend = Trend.PERSISTS
        if trend is not Trend.DECAYS:
            warnings.warn(
                f"the closed loop is unstable{' or barely stable' * (trend is Trend.UNDECIDED)} "
                "with all the controller's links down; survive='links' designs for that, and "
                "contingencies(net, K) shows what each lost link does",
                stacklevel=stacklevel + 1,
            )
            return


def warn_if_blocks_are_poor(request: TuningRequest, draft: Draft) -> None:
    """Warn where the goals have left a block with values that nobody would install."""
    each = zip(draft.forms, draft.values, strict=True)
    doubts = [doubt for form, values in each for doubt in form.doubts(values)]
    integrates = any(len(form.integrators) for form in draft.forms)
    if integrates and not request.integral.any() and all(type(g) is H2 for g in request.goals):
        doubts = [
            "an H2 norm gains nothing from integral action, so free integral gains end small and "
            "an offset fades slowly; weight the integrals with integral=, or ask for a Step"
        ]
    for doubt in doubts[:2]:
        warnings.warn(doubt, stacklevel=4)
