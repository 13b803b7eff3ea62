"""Finding the most promising of several starts, for a bounded amount of work."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, cycle

import numpy as np

from ..parametrisations.draft import Draft
from .reach import require_stabilisable
from .shortlist import Shortlist, Trial, attempt
from .stabilisation import Start, stabilised
from .structure import Task

# Each start gets so many rounds. All get this share of a time limit, and so does the final.
_TRIAL_ROUNDS, _TIME_SHARE = 4, 0.3
# No other start is begun after the first number of steps, over the problem's size, or after the
# second if none has been stabilised. A step on a worst case counts for the third number of them.
_TRIAL_WORK, _RESCUE_WORK, _WORST_CASE = 2.5e6, 2e7, 2.5
# Random starts are drawn up to the first number, or until the second number are this near the best.
_MOST_STARTS, _AGREEING, _NEAR = 24, 4, 3e-3
# So many starts go on, for so many rounds in each of two stages, if they are this near the best.
# Two that come within the last number of each other have found the same minimum.
_FINALISTS, _FINAL_ROUNDS, _PROMISING, _SAME = 3, 10, 0.1, 3e-4


class Contest:
    """`closest` is the least unstable failure so far. `check` sees the first stable draft."""

    def __init__(self, task: Task, shortlist: Shortlist, check: Callable[[Draft], None]) -> None:
        self._task, self._budget, self._shortlist = task, task.budget, shortlist
        self._check: Callable[[Draft], None] | None = check
        self.closest: Start | None = None
        self._latest: Trial | None = None
        self._screened: list[tuple[Start, Trial | None]] = []

    def drawn(self) -> Iterator[Start]:
        """Random starts around those that were last given."""
        for start, _ in cycle(self._screened):
            x = start.structure.parametrisation.drawn(start.x, self._task.resources.random)
            yield Start(start.structure, x)

    def finalists(
        self,
        starts: Iterable[Start],
        others: Iterable[Start],
        idle: Callable[[Start], Start] | None,
    ) -> list[Trial]:
        """Descents from the best `starts`, the best first. Rugged problems try some `others` too.

        `idle` gives the open loop. Small gains are a poor start, so it is only there to be beaten.
        """
        screened = self._screened = []
        beaten = None
        for start in starts:
            same = (
                o.structure is start.structure and np.array_equal(start.x, o.x) for o, _ in screened
            )
            if not any(same):
                begun = self._begun(start)
                screened.append((start._replace(discount=0.0) if begun else start.lowered(), begun))
            if idle:
                beaten, idle = self._begun(idle(start)), None
            if self._budget.spent():
                break
        if not screened:
            return []
        screened.sort(key=lambda pair: (pair[0].discount, pair[1].value if pair[1] else np.inf))
        if not screened[0][0].structure.is_rugged:
            found = [*self._trials(screened), *([beaten] if beaten else [])]
            return sorted(found, key=lambda trial: trial.value)[:1]
        first = [*screened[:2], *([(screened[0][0], beaten)] if beaten else [])]
        found = self._trials(chain(first, screened[2:], ((start, None) for start in others)))
        found = sorted(found or ([beaten] if beaten else []), key=lambda trial: trial.value)
        found = [trial for trial in found[:_FINALISTS] if trial.value < found[0].value + _PROMISING]
        with self._budget.share(_TIME_SHARE):
            return self._final(found) if len(found) > 1 else found

    def _final(self, found: list[Trial]) -> list[Trial]:
        distinct: list[Trial] = []
        for trial in found:
            self.resume(trial)
            trial.descent.run(_FINAL_ROUNDS)
            if all(abs(trial.value - other.value) > _SAME for other in distinct):
                distinct.append(trial)
        for trial in distinct if len(distinct) > 1 else ():
            self.resume(trial)
            if not self._budget.spent() and trial.tighten():
                trial.descent.run(_FINAL_ROUNDS)
        return sorted(distinct, key=lambda trial: trial.price)

    def _begun(self, start: Start) -> Trial | None:
        if begun := attempt(start.structure, start.x):
            self._shortlist.running.append(begun)
        self._latest = begun
        return begun

    def resume(self, begun: Trial) -> None:
        """Take the costs back from other descents, which have drawn their own samples."""
        shared = begun.problem.noisy or not begun.structure.is_smooth
        if shared and begun is not self._latest and not self._budget.spent():
            begun.descent.restart()
        self._latest = begun

    def _trials(self, entrants: Iterable[tuple[Start, Trial | None]]) -> list[Trial]:
        """Stabilise the starts in turn and descend a little, for as long as that is cheap."""
        before, enough = self._budget.effort, self._budget.after(_TIME_SHARE)
        found: list[Trial] = []
        for number, (start, begun) in enumerate(entrants):
            size = start.structure.size * (1 if start.structure.is_smooth else _WORST_CASE)
            work = size * (self._budget.effort - before)
            if work > (_TRIAL_WORK if found else _RESCUE_WORK) or number == _MOST_STARTS:
                break
            if (number and self._budget.spent()) or (found and self._budget.late(enough)):
                break
            if begun is None and (begun := self.stabilised(start)) is None:
                continue
            if self._check:
                self._check(begun.checkpoint.draft)
                self._check = None
            found.append(begun)
            self.resume(begun)
            # Values compare only after equal rounds. If the first is cut short, it stands alone.
            for _ in range(_TRIAL_ROUNDS):
                begun.descent.run(1)
                if len(found) == 1 and size * (self._budget.effort - before) > _TRIAL_WORK:
                    break
            values = np.array([trial.value for trial in found])
            drawn = number > len(self._screened) + 1
            if drawn and (values < values.min() + _NEAR).sum() >= _AGREEING:
                break
        return found

    def stabilised(self, start: Start) -> Trial | None:
        """The descent from a start, once its loops have been made stable."""
        if not self._shortlist and self.closest is None:
            require_stabilisable(self._task.models)
        start = stabilised(start)
        begun = None if start.discount else self._begun(start)
        if begun is None and (self.closest is None or start.discount <= self.closest.discount):
            self.closest = start
        return begun
