"""Judging a goal, and the loss of all links, on a controller as the user has it."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from .._errors import SynthesisError
from ..controllers.failures import Failure, all_links_down, failed_parts, promised_failures
from ..linalg.dense.lyapunov import margins
from ..network.interconnect.feedback import IllPosedError
from ..network.network import network_from, parts_of
from ..norms.adi import Decay, Trend
from ..norms.check import QUICK_STATES, poles, stability
from ..norms.loops import loop_parts
from ..norms.outages import Aftermath, checked_failures
from .goals.goal import Bench, Goal, Judgement

# The steps that a large loop gets to show that it is stable with its links down.
_MOST_STEPS = 1500


def judged(goal: Goal, bench: Bench) -> Judgement:
    """The goal's judgement, which is infinite if the loop is ill-posed or cannot be judged."""
    try:
        return goal._judge(bench)
    except (IllPosedError, np.linalg.LinAlgError):
        return Judgement(goal._quantity, evidence="computed")
    except SynthesisError:
        return Judgement(goal._quantity)


def is_stable(bench: Bench) -> bool:
    """Whether the loop is well-posed, and was shown to be stable."""
    try:
        return bench.stability.stable
    except (IllPosedError, np.linalg.LinAlgError):
        return False


def trend_without_links(benches: Sequence[Bench]) -> Trend:
    """Whether the stable loops of one controller still decay with all its links down."""
    for bench in benches:
        own = parts_of(bench.K)
        if not len(own.nodes.links.width):
            continue
        alone = network_from(failed_parts(own, all_links_down(own)))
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
            return trend
    return Trend.DECAYS


def survives(bench: Bench, survive: str | bool | None) -> bool:
    """Whether a stable loop stays so under the failures that `survive` asks about."""
    if not isinstance(survive, str):
        return survive is False or trend_without_links([bench]) is Trend.DECAYS
    failures = promised_failures(parts_of(bench.K), survive)
    return all(outcome.stable for outcome in outcomes_of(bench, failures))


def outcomes_of(bench: Bench, failures: list[Failure], cutoff: float = math.inf) -> list[Aftermath]:
    """What each failure leaves of the loop, without its norm."""
    correction = bench.drift.correction
    return checked_failures(
        bench.network,
        bench.K,
        failures,
        bench.random,
        bench.bar,
        correction=correction,
        norms=False,
        cutoff=cutoff,
    )


def warn_if_links_are_vital(without_links: Trend, stacklevel: int) -> None:
    """Warn unless the loop decays with all the controller's links down."""
    if without_links is not Trend.DECAYS:
        doubt = " or barely stable" * (without_links is Trend.UNDECIDED)
        warnings.warn(
            f"the closed loop is unstable{doubt} with all the controller's links down; "
            "contingencies(net, K) shows what each lost link does, and tuning with "
            "survive='links' names the mode that needs them",
            stacklevel=stacklevel + 1,
        )
