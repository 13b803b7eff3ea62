"""The order of a search: local controllers, made stable and tuned, and then their messages.

The problem is not convex, so the order matters. Messages join a tuned decentralized controller
without changing what it does, and so they can only make it better. Two kinds of request have a
nearer start, which comes first.
"""

import math
from dataclasses import replace
from itertools import chain, count

from ...network.nodes import Links
from ..goals.h2 import H2
from ..parametrisations.draft import Draft
from ..problem import Merit
from .choice import is_choosing, with_chosen_links
from .course import Course
from .shortlist import attempt

# Where messages are to follow, the controller without them gets this share of a time limit.
_FIRST_SHARE = 0.35
# The search without hard goals gets this share of a time limit, and so does that which follows it.
# If those goals then add less than the second number to the norm, no other start can gain much.
_RELAXED_SHARE, _CHEAP = 0.4, 0.1
# From this many states on, the way through a decentralized design is slow.
_MANY_STATES = 100


def design(course: Course) -> None:
    """Search for the controller that the request asks for."""
    if course.request.given:
        _from_given(course, course.drafts.resumed(course.request.given))
    elif not (_from_relaxed(course) or _from_centralized(course)):
        _from_local(course)


def design_again(course: Course, draft: Draft | None) -> None:
    """Search with all the links at once, from the usual starts and from `draft`."""
    course.structures.clear()
    drafts = [draft, *course.drafts] if draft else course.drafts
    course.tuned(course.widened(drafts, [course.request.links], True))


def _from_given(course: Course, draft: Draft) -> None:
    links = course.request.links
    if not _linked(course, draft, is_new=True) and len(links.width):
        # The start's messages may be what keeps a loop, or a failure, from being stable.
        alone = course.widened([draft], [Links.none(links.count)], True)
        if (tuned := course.tuned(alone, last=False)) is not None:
            _linked(course, tuned)


def _from_local(course: Course) -> None:
    links, budget = course.request.links, course.budget
    with budget.share(_FIRST_SHARE if len(links.width) else 1.0):
        starts = map(course.start, course.drafts)
        tuned = course.tuned(starts, course.contest.drawn(), not len(links.width), True)
    if tuned is not None:
        if budget.spent() or _linked(course, tuned):
            return
        # High gains can leave a dense cost too few digits to go on from. Its results can be
        # compared exactly, so it may start afresh.
        if not any(each.scenarios[0].dense for each in course.structures.values()):
            return
    nearest = course.contest.closest
    closest = None if nearest is None else nearest.structure.parametrisation.draft(nearest.x)
    if not is_choosing(course.request):
        # A stabilisation that only ran out of time goes on from where it was.
        unfinished = [closest] if closest and budget.hurried else []
        course.tuned(course.widened(chain(unfinished, course.drafts), [links]))
    elif closest:
        _linked(course, tuned or closest)


def _from_relaxed(course: Course) -> bool:
    """Tune an H2 norm without the hard goals, and then with them. False if more may be gained.

    Far from the optimum a stiff penalty outweighs the norm, and leads to poor local minima.
    """
    task, request, budget = course.task, course.request, course.budget
    if not (task.hard and task.soft and all(isinstance(goal, H2) for goal in task.soft)):
        return False
    if request.blocks or is_choosing(request):
        return False
    relaxed = Course(
        replace(task, hard=(), watchlist=None), request, course.drafts, course.examiner
    )
    try:
        with budget.share(_RELAXED_SHARE):
            design(relaxed)
    finally:  # on Ctrl-C it is the best so far
        if free := relaxed.shortlist.first:
            course.shortlist.add(free._replace(merit=Merit(free.merit.soft, math.inf)))
    if not free:
        return False
    costly = any(structure.is_costly for structure in relaxed.structures.values())
    with budget.share(1.0 if costly else _RELAXED_SHARE):
        _linked(course, free.draft, is_new=True)
    course.structures.clear()
    excess, value = min(checkpoint.merit.rank for checkpoint in course.shortlist)
    return budget.spent() or (not excess and (costly or value < free.merit.soft + _CHEAP))


def _from_centralized(course: Course) -> bool:
    """Tune a densely linked controller from the H2 optimum. False if that gives no start.

    Without links such a plant needs high gains, which are slow to find and slow to undo.
    """
    task, best = course.task, None
    if [goal._objective for goal in task.soft] != ["h2"] or task.hard or task.watchlist:
        return False
    if is_choosing(course.request) or task.models[0].network.nstates < _MANY_STATES:
        return False
    for draft in course.drafts.from_centralized():
        begun = attempt(*course.start(draft)[:2])
        if best and not (begun and begun.value < best.value):
            break
        if (best := begun) and course.budget.spent():
            break
    if best:
        course.contest.resume(best)
        course.shortlist.finish(best)
    return best is not None


def _linked(course: Course, draft: Draft, is_new: bool = False) -> bool:
    """Tune the draft with its links. False if that gave nothing."""
    course.structures.clear()
    if is_choosing(course.request):
        return with_chosen_links(course, draft, is_new)
    links = course.request.links
    others = course.widened((draft for _ in count()), [links])
    starts = course.widened([draft], [links], is_new)
    return course.tuned(starts, others if len(links.width) and not is_new else ()) is not None
