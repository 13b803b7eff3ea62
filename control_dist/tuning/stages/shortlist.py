"""Running a descent to its end, and keeping the controllers on its way."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple, cast

from ...linalg.ragged import Floats
from ...optimise.descent import Descent
from ..parametrisations.draft import Draft
from ..parametrisations.parametrisation import Parametrisation
from ..problem import Merit, TuningProblem
from .structure import Structure

# How many earlier controllers of a descent are kept beside its first and its last.
_KEPT = 3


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
        return self.descent.point.value

    @property
    def checkpoint(self) -> Checkpoint:
        point = self.descent.point
        return Checkpoint(point.detail.merit, self.structure.parametrisation, point.x)

    def tighten(self) -> bool:
        """Go on to a more precise problem, if there is one."""
        problem, descent = self.problem, self.descent
        costs = [] if self.structure.is_large else [term.cost for term in problem.terms]
        if not any(
            [problem.tighten(descent.point), *(cost.increase_precision() for cost in costs)]
        ):
            return False
        descent.options = self.structure.options(problem)
        return descent.restart()


def attempt(structure: Structure, x: Floats) -> Trial | None:
    """The descent from `x`, or None if a loop is not stable there."""
    return None if (descent := structure.descent(x)) is None else Trial(structure, descent)


class Shortlist:
    """The controllers found so far. Those in `running` count as they stand, even if interrupted."""

    def __init__(self) -> None:
        self.running: list[Trial] = []
        self._passed: list[Checkpoint] = []
        self._recent: deque[Checkpoint] = deque(maxlen=_KEPT)

    def __bool__(self) -> bool:
        return bool(self.running or self._passed)

    def finish(self, attempt: Trial) -> Checkpoint:
        """Descend through every stage of the problem, or until the budget is spent."""
        self._passed += [*self._recent, attempt.checkpoint]
        self._recent.clear()
        self.running, descent = [attempt], attempt.descent
        while True:
            descent.run(descent.options.window)
            self._recent.append(attempt.checkpoint)
            if attempt.structure.task.budget.spent() or (descent.stop and not attempt.tighten()):
                self.running = []
                return self._recent[-1]

    def __iter__(self) -> Iterator[Checkpoint]:
        """Each one once: by how far it misses the hard goals, and then the latest first."""
        running = sorted((each.checkpoint for each in self.running), key=lambda c: c.merit.rank)
        unique = {id(c.x): c for c in [*running, *reversed([*self._passed, *self._recent])]}
        return iter(sorted(unique.values(), key=lambda checkpoint: checkpoint.merit.rank[0]))
