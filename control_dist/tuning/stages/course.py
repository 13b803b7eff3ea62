"""The moves of a search: making a start of a draft, adding its links, and tuning it."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ...linalg.ragged import Ints
from ...network.nodes import Links
from ..parametrisations.draft import Draft
from ..parametrisations.pattern import passing_through
from ..request import TuningRequest
from ..start.drafts import Drafts
from ..start.messages import connected
from .contest import Contest
from .examiner import Candidate, Examiner
from .relays import without_relays
from .shortlist import Checkpoint, Shortlist, Trial, attempt
from .stabilisation import Start
from .structure import Structure, Task

# A costly design that others follow is left once a round lowers its value by less than this share.
_ROUGH_FALL = 0.05
# How often the search goes on from what the check has found.
_CORRECTIONS = 8
# The shares of their gains that messages keep, in turn, if some failure is still not survived.
_RETREATS = 0.1, 0.3, 0.6


class Course:
    """A search, whose results are on its `shortlist`."""

    def __init__(
        self, task: Task, request: TuningRequest, drafts: Drafts, examiner: Examiner
    ) -> None:
        self.task, self.request, self.drafts, self.examiner = task, request, drafts, examiner
        self.budget, self.shortlist = task.budget, Shortlist()
        self.contest = Contest(task, self.shortlist, examiner.check_structure)
        self.structures: dict[bytes, Structure] = {}
        self._examined: dict[int, tuple[Checkpoint, Candidate]] = {}

    def examined(self, checkpoint: Checkpoint) -> Candidate:
        """The examiner's verdict, which is found only once."""
        if id(checkpoint.x) not in self._examined:
            self._examined[id(checkpoint.x)] = checkpoint, self.examiner(checkpoint.draft)
        return self._examined[id(checkpoint.x)][1]

    def refine(self, draft: Draft, loop_free: bool) -> None:
        """Descend from a controller of the user's, and keep its shape."""
        begun = without_relays(self.task, draft) if loop_free else attempt(*self.start(draft)[:2])
        if begun is not None:
            self.shortlist.finish(begun)

    def start(self, draft: Draft) -> Start:
        links = draft.nodes.links
        key = np.concatenate([draft.nodes.own["x"], links.receiver, links.sender]).tobytes()
        if key not in self.structures:
            self.structures[key] = Structure(self.task, draft, not passing_through(draft.nodes).nnz)
        return Start(self.structures[key], self.structures[key].parametrisation.vector(draft))

    def _connected(self, start: Start, new: Ints) -> Start:
        form, task = start.structure.parametrisation, self.task
        free = connected(form.pattern, form.free(start.x), new, task.rate, task.resources.random)
        free[form.loud & np.isin(form.pattern.rows, new)] *= math.sqrt(task.rate)
        return start._replace(x=form.with_free(start.x, free))

    def widened(
        self, narrow: Iterable[Draft], options: list[Links], always: bool = False
    ) -> Iterator[Start]:
        """The controllers with these links and all their states, unless that adds nothing."""
        for draft in narrow:
            for links in options:
                wide, new = self.drafts.widened(draft, links)
                if len(new) or len(links.width) or always:
                    yield self._connected(self.start(wide), new)

    def tuned(
        self,
        starts: Iterable[Start],
        others: Iterable[Start] = (),
        last: bool = True,
        with_open_loop: bool = False,
    ) -> Draft | None:
        """The controller that the most promising start leads to, if any can be stabilised.

        Unless it is the `last`, it need only be good enough to go on from.
        """

        def idle(start: Start) -> Start:
            states = np.arange(start.structure.parametrisation.pattern.nodes.totals["x"])
            return self._connected(start._replace(x=0 * start.x), states)

        with_open_loop &= not self.request.blocks
        checkpoint = None
        for trial in self.contest.finalists(starts, others, idle if with_open_loop else None):
            self.contest.resume(trial)
            if hasty := not last and trial.structure.is_smooth and trial.structure.is_costly:
                trial.descent.settle_for(_ROUGH_FALL)
            found = self.shortlist.finish(trial, last or (trial.structure.is_smooth and not hasty))
            if last or self.request.survive == "nodes":
                found = self._corrected(trial, found)
            checkpoint = min(found, checkpoint or found, key=lambda each: each.merit.rank)
            # Another local minimum may meet the hard goals.
            if not (last and checkpoint.merit.rank[0]) or self.budget.spent():
                break
        return checkpoint and checkpoint.draft

    def _corrected(self, trial: Trial, checkpoint: Checkpoint) -> Checkpoint:
        """Go on for as long as the check finds a failure or a peak that the search has missed."""
        task, first = self.task, trial.structure.parametrisation
        if trial.structure.is_smooth and not task.watchlist:
            return checkpoint
        for _ in range(_CORRECTIONS):
            if self.budget.spent() or not (found := self.examined(checkpoint)).stable:
                break
            failures, structure = [loss.failure for loss in found.losses], trial.structure
            if (
                task.watchlist
                and structure.watches_some
                and task.watchlist.add(failures, structure.size)
            ):
                self.structures.clear()
                if (following := self.contest.stabilised(self.start(checkpoint.draft))) is None:
                    break
                trial = following
            elif not trial.correct(found.judgements):
                return checkpoint
            checkpoint = self.shortlist.finish(trial)
        if task.watchlist and len(first.pattern.nodes.links.width):
            self._retreat(checkpoint)
        return checkpoint

    def _retreat(self, checkpoint: Checkpoint) -> None:
        """Shortlist the controller with weaker messages too, whose loss matters less."""
        form = checkpoint.parametrisation
        heard = np.isin(form.pattern.columns, form.pattern.nodes.columns("s"))
        for share in _RETREATS:
            free = form.free(checkpoint.x) * np.where(heard, share, 1)
            self.shortlist.add(checkpoint._replace(x=form.with_free(checkpoint.x, free)))
        self.shortlist.add(checkpoint)
