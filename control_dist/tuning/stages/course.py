"""The course of a search: local controllers, made stable and tuned, and then their messages.

The problem is not convex, so the order matters. Messages join a tuned decentralized controller
without changing what it does, and so they can only make it better.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ...linalg.ragged import Ints
from ...network.nodes import Links
from ..parametrisations.draft import Draft
from ..parametrisations.pattern import passing_through
from ..start.drafts import Drafts
from ..start.messages import connected
from .relays import without_relays
from .shortlist import Shortlist, Trial, attempt
from .stabilisation import Start, stabilised
from .structure import Structure, Task

_TRIAL_ROUNDS = 4
# No other start is begun after the first number of steps, over the problem's size, or after the
# second if none has been stabilised.
_TRIAL_WORK, _RESCUE_WORK = 2.5e6, 2e7
# Where messages are to follow, the controller without them gets this share of a time limit.
_FIRST_SHARE = 0.35


class Course:
    """A search, whose results are on its `shortlist`. `closest` is its least unstable failure."""

    def __init__(self, task: Task) -> None:
        self._task, self._budget, self.shortlist = task, task.budget, Shortlist()
        self._structures: dict[bytes, Structure] = {}
        self.closest: Start | None = None
        self._latest: Trial | None = None

    def refine(self, draft: Draft, loop_free: bool) -> None:
        """Descend from a controller of the user's, and keep its shape."""
        if loop_free:
            begun = without_relays(self._task, draft)
        else:
            structure = Structure(self._task, draft, not passing_through(draft.nodes).nnz)
            begun = attempt(structure, structure.parametrisation.vector(draft))
        if begun is not None:
            self.shortlist.finish(begun)

    def design(self, drafts: Drafts, links: Links) -> None:
        """Search for a controller on these `links`, from the starts that `drafts` gives."""
        with self._budget.share(_FIRST_SHARE if len(links.width) else 1.0):
            tuned = self._tuned(map(self._start, drafts), with_open_loop=True)
        if tuned is not None and self._budget.spent():
            return
        self._structures.clear()
        if tuned is not None:
            if self._tuned(self._widened([tuned], drafts, links)) is not None:
                return
            # High gains can leave a dense cost too few digits to go on from. Its results can be
            # compared exactly, so it may start afresh.
            if not any(each.scenarios[0].dense for each in self._structures.values()):
                return
        self._tuned(self._widened(drafts, drafts, links))

    def _start(self, draft: Draft) -> Start:
        key = draft.nodes.own["x"].tobytes()
        if key not in self._structures:
            self._structures[key] = Structure(self._task, draft)
        return Start(self._structures[key], self._structures[key].parametrisation.vector(draft))

    def _connected(self, start: Start, new: Ints) -> Start:
        pattern, task = start.structure.parametrisation.pattern, self._task
        return start._replace(x=connected(pattern, start.x, new, task.rate, task.resources.random))

    def _widened(self, narrow: Iterable[Draft], drafts: Drafts, links: Links) -> Iterator[Start]:
        """The controllers with all links and states, unless that adds nothing."""
        for draft in narrow:
            wide, new = drafts.widened(draft, links)
            if len(new) or len(links.width):
                yield self._connected(self._start(wide), new)

    def _tuned(self, starts: Iterable[Start], with_open_loop: bool = False) -> Draft | None:
        """The controller that the most promising start leads to, if any can be stabilised."""
        screened: list[tuple[Start, Trial | None]] = []
        idle = None
        for start in starts:
            if not any(np.array_equal(start.x, other.x) for other, _ in screened):
                begun = self._begun(start)
                screened.append((start._replace(discount=0.0) if begun else start.lowered(), begun))
            if with_open_loop:
                states = np.arange(start.structure.parametrisation.pattern.nodes.totals["x"])
                idle = self._begun(self._connected(start._replace(x=0 * start.x), states))
                with_open_loop = False
            if self._budget.spent():
                break
        screened.sort(key=lambda pair: (pair[0].discount, pair[1].value if pair[1] else np.inf))
        # Small gains are a poor start, so the open loop is only there to be beaten.
        candidates = [*self._trials(screened), *([idle] if idle else [])]
        if not candidates:
            return None
        best = min(candidates, key=lambda candidate: candidate.value)
        self._resume(best)
        return self.shortlist.finish(best).draft

    def _begun(self, start: Start) -> Trial | None:
        if begun := attempt(start.structure, start.x):
            self.shortlist.running.append(begun)
        self._latest = begun
        return begun

    def _resume(self, begun: Trial) -> None:
        """Take sampled costs back from other descents, which have drawn their own probes."""
        if begun.problem.noisy and begun is not self._latest and not self._budget.spent():
            begun.descent.restart()
        self._latest = begun

    def _trials(self, screened: list[tuple[Start, Trial | None]]) -> list[Trial]:
        """Stabilise the starts in turn and descend a little, for as long as that is cheap."""
        first_step = self._budget.steps
        candidates: list[Trial] = []
        for start, begun in screened:
            size = start.structure.size
            work = size * (self._budget.steps - first_step)
            if work > (_TRIAL_WORK if candidates else _RESCUE_WORK):
                break
            if begun is None and (begun := self._stabilised(start)) is None:
                continue
            candidates.append(begun)
            self._resume(begun)
            # Values compare only after equal rounds. If the first is cut short, it stands alone.
            for _ in range(_TRIAL_ROUNDS):
                begun.descent.run(1)
                if len(candidates) == 1 and size * (self._budget.steps - first_step) > _TRIAL_WORK:
                    break
        return candidates

    def _stabilised(self, start: Start) -> Trial | None:
        start = stabilised(start)
        begun = None if start.discount else self._begun(start)
        if begun is None and (self.closest is None or start.discount <= self.closest.discount):
            self.closest = start
        return begun
