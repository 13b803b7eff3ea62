"""Running a descent to its end, and keeping the controllers on its way."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple, cast

from ...linalg.ragged import Floats
from ...optimise.descent import Descent
from ..goals.goal import Judgement
from ..parametrisations.draft import Draft
from ..parametrisations.parametrisation import Parametrisation
from ..problem import Merit, TuningProblem
from .structure import Structure

# How many earlier controllers of a descent are kept beside its first and its last.
_KEPT = 3
# The share of the time left that the first stage may take, and each later one. Hard goals are met,
# and a stubborn worst case gives way, only in the later ones.
_FIRST_SHARE, _LATER_SHARE = 0.33, 0.55
# What meeting a hard goal is taken to cost, for each share by which it is missed.
_MULTIPLIER = 3
# The search has missed a peak if the check finds it this much higher.
_MISSED = 5e-3


class Checkpoint(NamedTuple):
    """A vector at which the search found the loop stable, and how good it seemed there."""

    merit: Merit
    parametrisation: Parametrisation
    x: Floats

    @property
    def draft(self) -> Draft:
        return self.parametrisation.draft(self.x)


class Trial(NamedTuple):
    """A `descent` among the controllers of a `structure`."""

    structure: Structure
    descent: Descent

    @property
    def problem(self) -> TuningProblem:
        return cast(TuningProblem, self.descent.function)

    @property
    def value(self) -> float:
        return self.descent.point.detail.value

    @property
    def price(self) -> float:
        """About the soft value that is left once the hard goals are met."""
        soft, hard = self.descent.point.detail.merit
        return self.value if self.structure.is_smooth else soft + _MULTIPLIER * max(hard, 0)

    @property
    def checkpoint(self) -> Checkpoint:
        point = self.descent.point
        return Checkpoint(point.detail.merit, self.structure.parametrisation, point.x)

    def tighten(self) -> bool:
        """Go on to a more precise problem, if there is one."""
        problem, descent = self.problem, self.descent
        costs = [term.cost for term in problem.terms if self.structure.gains_from_probes]
        if not any(
            [problem.tighten(descent.point), *(cost.increase_precision() for cost in costs)]
        ):
            return False
        descent.options = self.structure.options(problem)
        # Among many poles the worst one may hang on a node whose gain has passed through zero. Only
        # a new metric lets its other parameters move far.
        return descent.restart(afresh=problem.crowded)

    def correct(self, judgements: list[list[Judgement]]) -> bool:
        """Learn from the check, for each goal and model. False if it found nothing new."""
        problem, missed = self.problem, []
        merit = self.descent.point.detail.merit
        for term in problem.terms:
            if term.origin and not term.case:
                found = judgements[term.origin[0]][term.origin[1]]
                allowed = merit.soft + _MISSED if term.share else 0.0
                peaked = math.isfinite(found.frequency) or not term.share
                if peaked and math.exp(min(allowed, 700)) < found.value < math.inf:
                    term.cost.look_at(found.frequency)
                    missed.append((term.origin, math.log(found.value)))
        if not missed or merit.rank[0] or not self.descent.restart():
            return False
        for origin, checked in missed:
            problem.correct(self.descent.point, origin, checked)
        return self.descent.restart()


def attempt(structure: Structure, x: Floats) -> Trial | None:
    """The descent from `x`, or None if a loop is not stable there."""
    return None if (descent := structure.descent(x)) is None else Trial(structure, descent)


class Shortlist:
    """The controllers found so far. Those in `running` count as they stand, even if interrupted."""

    def __init__(self) -> None:
        self.running: list[Trial] = []
        self._passed: list[Checkpoint] = []
        self._recent: deque[Checkpoint] = deque(maxlen=_KEPT)
        self._met: Checkpoint | None = None

    def __bool__(self) -> bool:
        return bool(self.running or self._passed)

    @property
    def first(self) -> Checkpoint | None:
        """The one that the check would see first."""
        return next(iter(self), None)

    def add(self, checkpoint: Checkpoint) -> None:
        """Put a controller on the list, as the latest."""
        self._passed += [*self._recent, checkpoint]
        self._recent.clear()

    def finish(self, attempt: Trial, whole: bool = True) -> Checkpoint:
        """Descend through the `whole` problem or its present stage, while the budget lasts."""
        self.add(attempt.checkpoint)
        self._note_met()
        self.running, descent, task = [attempt], attempt.descent, attempt.structure.task
        staged, share = whole and not attempt.structure.is_smooth, _FIRST_SHARE
        while True:
            with task.budget.share(share if staged else 1):
                while True:
                    descent.run(descent.options.window)
                    self._recent.append(attempt.checkpoint)
                    if descent.stop or task.budget.spent():
                        break
            settled, share = descent.stop is not None, _LATER_SHARE
            if task.budget.spent() or not whole:
                break
            if not attempt.tighten() and (settled or not descent.restart()):
                break
        self._note_met()
        self.running = []
        return self._recent[-1]

    def _note_met(self) -> None:
        for trial in self.running:
            if point := trial.problem.best_met:
                met = Checkpoint(point.detail.merit, trial.structure.parametrisation, point.x)
                self._met = min(self._met or met, met, key=lambda each: each.merit.soft)

    def recall(self, cut_short: bool) -> None:
        """Add the best that met the hard goals on the way, unless a whole search has met them."""
        self._note_met()
        if self._met and (cut_short or next(iter(self)).merit.rank[0]):
            self._passed.insert(0, self._met)

    def __iter__(self) -> Iterator[Checkpoint]:
        """Each one once: by how far it misses the hard goals, and then the latest first."""
        running = sorted((each.checkpoint for each in self.running), key=lambda c: c.merit.rank)
        unique = {id(c.x): c for c in [*running, *reversed([*self._passed, *self._recent])]}
        return iter(sorted(unique.values(), key=lambda checkpoint: checkpoint.merit.rank[0]))
