"""The course of a search: local controllers, made stable and tuned, and then their messages.

The problem is not convex, so the order matters. Messages join a tuned decentralized controller
without changing what it does, and so they can only make it better.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, count

import numpy as np

from ...linalg.ragged import Ints
from ...network.nodes import Links
from ..goals.h2 import H2
from ..parametrisations.draft import Draft
from ..parametrisations.pattern import passing_through
from ..problem import Merit
from ..request import TuningRequest
from ..start.drafts import Drafts
from ..start.messages import connected
from .choice import joined, ranked_links, strongest_links
from .contest import Contest
from .examiner import Candidate, Examiner
from .relays import without_relays
from .shortlist import Checkpoint, Shortlist, Trial, attempt
from .stabilisation import Start
from .structure import Structure, Task

# Where messages are to follow, the controller without them gets this share of a time limit.
_FIRST_SHARE = 0.35
# If it is costly, it is also left once a round lowers its value by less than this share.
_ROUGH_FALL = 0.05
# The search without hard goals gets this share of a time limit, and so does that which follows it.
# If those goals then add less than the second number to the norm, no other start can gain much.
_RELAXED_SHARE, _CHEAP = 0.4, 0.1
# From this many states on, the way through a decentralized design is slow.
_MANY_STATES = 100
# Links are added in so many batches, or in the second number to a problem above this size. One at a
# time, so many of the most promising are tried.
_BATCHES, _FEW_BATCHES, _SMALL, _TRIED = 8, 4, 20_000, 3
# How often the search goes on from what the check has found.
_CORRECTIONS = 8
# The shares of their gains that messages keep, in turn, if some failure is still not survived.
_RETREATS = 0.1, 0.3, 0.6


class Course:
    """A search, whose results are on its `shortlist`."""

    def __init__(
        self, task: Task, request: TuningRequest, drafts: Drafts, examiner: Examiner
    ) -> None:
        self._task, self._request, self._drafts, self._examiner = task, request, drafts, examiner
        self._budget, self.shortlist, self.models = task.budget, Shortlist(), task.models
        self.contest = Contest(task, self.shortlist, examiner.check_structure)
        self._structures: dict[bytes, Structure] = {}
        self._examined: dict[int, tuple[Checkpoint, Candidate]] = {}

    def examined(self, checkpoint: Checkpoint) -> Candidate:
        """The examiner's verdict, which is found only once."""
        if id(checkpoint.x) not in self._examined:
            self._examined[id(checkpoint.x)] = checkpoint, self._examiner(checkpoint.draft)
        return self._examined[id(checkpoint.x)][1]

    def refine(self, draft: Draft, loop_free: bool) -> None:
        """Descend from a controller of the user's, and keep its shape."""
        begun = without_relays(self._task, draft) if loop_free else attempt(*self._start(draft)[:2])
        if begun is not None:
            self.shortlist.finish(begun)

    def design(self) -> None:
        """Search for the controller that the request asks for."""
        drafts, links = self._drafts, self._request.links
        if self._request.given:
            draft = drafts.resumed(self._request.given)
            if not self._linked(draft, is_new=True) and len(links.width):
                # The start's messages may be what keeps a loop, or a failure, from being stable.
                alone = self._widened([draft], [Links.none(links.count)], True)
                if (tuned := self._tuned(alone, last=False)) is not None:
                    self._linked(tuned)
            return
        if self._may_relax and self._from_relaxed():
            return
        if self._from_centralized():
            return
        with self._budget.share(_FIRST_SHARE if len(links.width) else 1.0):
            starts = map(self._start, drafts)
            tuned = self._tuned(starts, self.contest.drawn(), not len(links.width), True)
        if tuned is not None and self._budget.spent():
            return
        if tuned is not None:
            if self._linked(tuned):
                return
            # High gains can leave a dense cost too few digits to go on from. Its results can be
            # compared exactly, so it may start afresh.
            if not any(each.scenarios[0].dense for each in self._structures.values()):
                return
        nearest = self.contest.closest
        closest = nearest and nearest.structure.parametrisation.draft(nearest.x)
        if not self._is_choosing:
            # A stabilisation that only ran out of time goes on from where it was.
            unfinished = [closest] if closest and self._budget.hurried else []
            self._tuned(self._widened(chain(unfinished, drafts), [links]))
        elif closest:
            self._linked(tuned or closest)

    def _from_centralized(self) -> bool:
        """Tune a costly, densely linked controller from the optimum. False if that is no start.

        Without links such a plant needs high gains, which are slow to find and slow to undo.
        """
        task, goals = self._task, self._task.goals
        if [goal._objective for goal in goals] != ["h2"] or task.hard or task.watchlist:
            return False
        if self._is_choosing or task.models[0].network.nstates < _MANY_STATES:
            return False
        best = None
        for draft in self._drafts.from_centralized():
            begun = attempt(*self._start(draft)[:2])
            if best and not (begun and begun.value < best.value):
                break
            if (best := begun) and self._budget.spent():
                break
        if best:
            self.contest.resume(best)
            self.shortlist.finish(best)
        return best is not None

    @property
    def _may_relax(self) -> bool:
        soft, request = self._task.soft, self._request
        is_h2 = bool(soft) and all(isinstance(goal, H2) for goal in soft)
        return is_h2 and bool(self._task.hard) and not (request.blocks or self._is_choosing)

    def _from_relaxed(self) -> bool:
        """Tune without the hard goals, and then with them. False if other starts may do better.

        Far from the optimum a stiff penalty outweighs the norm, and leads to poor local minima.
        """
        task = replace(self._task, hard=(), watchlist=None)
        relaxed = Course(task, self._request, self._drafts, self._examiner)
        try:
            with self._budget.share(_RELAXED_SHARE):
                relaxed.design()
        finally:  # on Ctrl-C it is the best so far
            if free := next(iter(relaxed.shortlist), None):
                self.shortlist.add(free._replace(merit=Merit(free.merit.soft, math.inf)))
        if not free:
            return False
        with self._budget.share(1.0 if (costly := relaxed._is_costly) else _RELAXED_SHARE):
            self._linked(free.draft, is_new=True)
        excess, value = next(iter(self.shortlist)).merit.rank
        self._structures.clear()
        return self._budget.spent() or (not excess and (costly or value < free.merit.soft + _CHEAP))

    @property
    def _is_costly(self) -> bool:
        return any(structure.is_costly for structure in self._structures.values())

    def design_again(self, draft: Draft | None) -> None:
        """Search with all the links at once, from the usual starts and from `draft`."""
        self._structures.clear()
        drafts = [draft, *self._drafts] if draft else self._drafts
        self._tuned(self._widened(drafts, [self._request.links], True))

    @property
    def _is_choosing(self) -> bool:
        most = self._request.max_links
        return most is not None and most < len(self._request.links.width)

    def _linked(self, draft: Draft, is_new: bool = False) -> bool:
        """Tune the draft with its links. False if that gave nothing."""
        self._structures.clear()
        request, links = self._request, self._request.links
        if not self._is_choosing:
            starts = self._widened([draft], [links], is_new)
            others = self._widened((draft for _ in count()), [links]) if len(links.width) else ()
            return self._tuned(starts, () if is_new else others) is not None
        small = draft.nodes.matrix.nnz + (2 * draft.nodes.totals["x"]) ** 2 < _SMALL
        most = request.max_links or 0
        if small or is_new or request.groups or not most:
            return self._chosen(draft, is_new, small)
        # Gradients do not show what a batch can do together, so the obvious choice is tried too.
        obvious, results = strongest_links(self._drafts.plants[0], links, most), []
        with self._budget.share(_FIRST_SHARE):
            if obvious and self._tuned(self._widened([draft], [obvious])) is not None:
                results.append(next(iter(self.shortlist)))
        if self._chosen(draft, is_new, small):
            results.append(next(iter(self.shortlist)))
        if results:
            self.shortlist.add(min(results, key=lambda checkpoint: checkpoint.merit.rank))
        return bool(results)

    def _chosen(self, draft: Draft, is_new: bool, small: bool) -> bool:
        """Add the most promising links in batches, and tune after each."""
        request, links = self._request, self._request.links
        kept = links.lookup(draft.nodes.links.receiver, draft.nodes.links.sender)[1]
        own = Links(links.count, draft.nodes.links.receiver, draft.nodes.links.sender, kept)
        most, tuned = request.max_links or 0, None
        if is_new:
            draft = (
                self._tuned(self._widened([draft], [own], True), last=len(kept) >= most) or draft
            )
        # A group's nodes hear a new link at once, so those all come together.
        batch = math.ceil(most / (1 if request.groups else _BATCHES if small else _FEW_BATCHES))
        while (room := most - len(own.width)) > 0 and not self._budget.spent():
            ranked = ranked_links(self._task, self._drafts, draft, links)
            if not (size := min(batch, room, len(ranked))):
                break
            choices = ranked[:_TRIED, None] if size == 1 and small else [ranked[:size]]
            options = [joined(own, links, chosen) for chosen in choices]
            self._structures.clear()
            with self._budget.share(size / room):
                tuned = self._tuned(self._widened([draft], options), last=size == room)
            draft = tuned or self._drafts.widened(draft, options[0])[0]
            own = draft.nodes.links
        return tuned is not None or (is_new and bool(self.shortlist))

    def _start(self, draft: Draft) -> Start:
        links = draft.nodes.links
        key = np.concatenate([draft.nodes.own["x"], links.receiver, links.sender]).tobytes()
        if key not in self._structures:
            self._structures[key] = Structure(
                self._task, draft, not passing_through(draft.nodes).nnz
            )
        return Start(self._structures[key], self._structures[key].parametrisation.vector(draft))

    def _connected(self, start: Start, new: Ints) -> Start:
        form, task = start.structure.parametrisation, self._task
        free = connected(form.pattern, form.free(start.x), new, task.rate, task.resources.random)
        free[form.loud & np.isin(form.pattern.rows, new)] *= math.sqrt(task.rate)
        return start._replace(x=form.with_free(start.x, free))

    def _widened(
        self, narrow: Iterable[Draft], options: list[Links], always: bool = False
    ) -> Iterator[Start]:
        """The controllers with these links and all their states, unless that adds nothing."""
        for draft in narrow:
            for links in options:
                wide, new = self._drafts.widened(draft, links)
                if len(new) or len(links.width) or always:
                    yield self._connected(self._start(wide), new)

    def _tuned(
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

        with_open_loop &= not self._request.blocks
        checkpoint = None
        for trial in self.contest.finalists(starts, others, idle if with_open_loop else None):
            self.contest.resume(trial)
            if hasty := not last and trial.structure.is_smooth and trial.structure.is_costly:
                trial.descent.settle_for(_ROUGH_FALL)
            found = self.shortlist.finish(trial, last or (trial.structure.is_smooth and not hasty))
            if last or self._request.survive == "nodes":
                found = self._corrected(trial, found)
            checkpoint = min(found, checkpoint or found, key=lambda each: each.merit.rank)
            # Another local minimum may meet the hard goals.
            if not (last and checkpoint.merit.rank[0]) or self._budget.spent():
                break
        return checkpoint and checkpoint.draft

    def _corrected(self, trial: Trial, checkpoint: Checkpoint) -> Checkpoint:
        """Go on for as long as the check finds a failure or a peak that the search has missed."""
        task, first = self._task, trial.structure.parametrisation
        if trial.structure.is_smooth and not task.watchlist:
            return checkpoint
        for _ in range(_CORRECTIONS):
            if self._budget.spent() or not (found := self.examined(checkpoint)).stable:
                break
            failures, structure = [loss.failure for loss in found.losses], trial.structure
            if (
                task.watchlist
                and structure.watches_some
                and task.watchlist.add(failures, structure.size)
            ):
                self._structures.clear()
                if (following := self.contest.stabilised(self._start(checkpoint.draft))) is None:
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
