"""A plant as the user gave it: its finite models for the search, and its check."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import control as ct
import numpy as np

from ..._progress import Progress
from ...controllers.robustness import Robustness, Values
from ...drawing.panel import Panel
from ...network.network import Network, parts_of
from ...norms.drift import Drift, network_drift
from ..goals.goal import Bench, Goal, Judgement
from ..judging import is_stable, judged


class FiniteModel(NamedTuple):
    """A `network` that a search can work on. The goals that choose one of its `names` count.

    In a plant with ranges it stands for one `point`.
    """

    network: Network
    drift: Drift
    names: tuple[int | str, ...]
    point: tuple[float, ...] = ()


@dataclass(frozen=True)
class Inspection:
    """What a check is asked: how the controller `K` does on some `goals`.

    The search believes that no goal's value is above its entry in `levels`, which are empty if
    there is no search. After the `deadline` the check may be rougher. `closer` has, by the plant's
    name, the models that have replaced those with which the search began.

    If the search is `going_on`, a check may stop at the first thing that it wants. The first `soft`
    goals are soft, and `survive` is that of `tune`.
    """

    K: ct.LTI
    goals: Sequence[Goal]
    levels: Sequence[float] = ()
    deadline: float = math.inf
    bar: Progress = field(default_factory=Progress)
    closer: Mapping[int | str, tuple[FiniteModel, ...]] = field(default_factory=dict)
    going_on: bool = False
    soft: int = 0
    survive: str | bool | None = False


class Findings(NamedTuple):
    """What the check of one plant has found. A goal that does not count on it has no judgement.

    Failures are to be checked on the `model`. The search should add the models that are `wanted`,
    and if they are `closer` it should drop the others of this plant. A check that has stopped
    early is `unfinished`. Ranges have the `worst` values by the goals' numbers, and a `robustness`.
    """

    judgements: list[Judgement | None]
    stable: bool
    model: FiniteModel
    wanted: tuple[FiniteModel, ...] = ()
    closer: bool = False
    unfinished: bool = False
    worst: Mapping[int, Values] = {}
    robustness: Robustness | None = None


class Plant:
    """A network that is just what its matrices say. It is the user's plant `number`, or `name`.

    Another kind of plant overrides `models` and `check`, and is `open_ended` if that check may
    want more models. One that is `portable` can be checked in another process.
    """

    has_ranges = False
    open_ended = False
    portable = True

    def __init__(self, network: Network, number: int, name: int | str) -> None:
        self.network = network
        self.name = name
        self.names: tuple[int | str, ...] = number, name

    @cached_property
    def model(self) -> FiniteModel:
        """The network as its matrices have it."""
        return FiniteModel(self.network, network_drift(parts_of(self.network)), self.names)

    def models(self) -> list[FiniteModel]:
        """Those with which a search begins."""
        return [self.model]

    def check(self, inspection: Inspection, random: np.random.Generator) -> Findings:
        """Judge the controller on the plant itself, apart from the search."""
        return checked_on(self.model, inspection, random)


def bench_of(model: FiniteModel, inspection: Inspection, random: np.random.Generator) -> Bench:
    """The controller on one model."""
    return Bench(
        model.network, inspection.K, model.drift, random, inspection.bar, inspection.deadline
    )


def checked_on(
    model: FiniteModel,
    inspection: Inspection,
    random: np.random.Generator,
    known: Mapping[int, Judgement] = {},
) -> Findings:
    """The findings on one finite model. Some judgements may be `known`, if its loop is stable."""
    bench = bench_of(model, inspection, random)
    known = known if known and is_stable(bench) else {}
    judgements = [
        known.get(k) or pictured(goal, bench) if goal._counts_on(model.names) else None
        for k, goal in enumerate(inspection.goals)
    ]
    counted = [(g, j) for g, j in zip(inspection.goals, judgements, strict=True) if j]
    # Only a stable loop has finite values, and a lone goal is rarely infinite for another reason.
    finite = bool(counted) and all(judgement.value < math.inf for _, judgement in counted)
    unclear = len(counted) != 1 or bool(counted[0][0]._why_infinite)
    return Findings(judgements, finite or (unclear and is_stable(bench)), model)


def pictured(goal: Goal, bench: Bench) -> Judgement:
    """The goal's judgement, with what will work out its picture if that is asked for."""
    return with_picture(judged(goal, bench), goal, bench)


def with_picture(judgement: Judgement, goal: Goal, bench: Bench) -> Judgement:
    """The judgement, whose picture is to show the loop on this bench."""
    if type(goal)._panel is Goal._panel:
        return judgement
    later = replace(bench, random=np.random.default_rng(0), bar=Progress(), deadline=math.inf)
    return judgement._replace(picture=partial(_panel, goal, later, judgement))


def _panel(goal: Goal, bench: Bench, judgement: Judgement) -> Panel | None:
    # Only a stable loop has a finite value, and only its poles show anything of an unstable one.
    known = judgement.value < math.inf or (goal._shows_poles and judgement.achieved < math.inf)
    if known or (is_stable(bench) and is_stable(bench.opened(goal._opened(bench.network)))):
        return goal._panel(bench.opened(goal._opened(bench.network)), judgement)
    return None
