"""Continuation in the controller's structure: first local controllers, and then their messages.

The problem is not convex, so the order matters. Messages join a tuned decentralized controller
without changing what it does, and so they can only make it better. A start that already has its
messages takes the place of both stages.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import cast

import numpy as np

from ...linalg.ragged import Floats
from ...network.nodes import Links
from ..checking.optimum import centralized_optimum
from ..checking.reach import require_steady_gain
from ..goals.h2 import H2
from ..parametrisations.draft import Draft
from ..search.multistart import Candidates
from ..search.run import Design, Run, Start, evaluated
from ..search.search import History, Search, scattered
from ..search.settings import SETTINGS
from ..start.central import certified_draft
from .copies import copied_from_piece
from .link_choice import is_choosing, with_chosen_links
from .nearby import tuned_nearby
from .node_choice import with_chosen_nodes


def designed(search: Search) -> Run | None:
    """The best run that is found for the request, if any is stable."""
    request = search.request
    if request.off is None:
        require_steady_gain(request.plants, search.active.models, search.drafts.whole_forms)
    if request.surplus_nodes:
        return with_chosen_nodes(search, designed)
    if request.given:
        draft = search.drafts.resumed(request.given)
        return tuned_nearby(search, draft, designed) or _from_given(search, draft)
    objectives = {goal._objective for goal in request.soft}
    if search.active.hard and objectives == {"h2"} and not (request.blocks or is_choosing(request)):
        return _from_relaxed(search)
    near = search.best("a near start", Candidates(map(search.start, _near_drafts(search))))
    best = near or copied_from_piece(search, _from_local) or _from_local(search)
    return best and _beside_certified(search, best)


def resumed(search: Search, last: Run) -> Run | None:
    """The run that goes on from another, once the active set has grown.

    If its end is unstable on what was added, it goes back to the latest point that is not.
    """
    for design in last.best, *last.earlier:
        if evaluated(search.start(design.draft), search.request.random, gradient=False):
            break
    else:
        design = last.best._replace(intact=math.inf)
    if search.active.barrier:
        design = _along_central_path(search, design, last.best.intact)
    start = search.start(design.draft)._replace(safeguards=last.safeguards)
    return search.best("going on", Candidates([start]))


def _along_central_path(search: Search, design: Design, least: float) -> Design:
    """The design after runs with ever weaker barriers, as in an interior-point method.

    A weak barrier would stop a long way at the boundary of stability, so its weight is a share of
    what is left to gain, down to the `least` value.
    """
    weight = SETTINGS.strongest_barrier
    while (weight := min(weight, (design.intact - least) / 3)) > 2 * search.active.barrier:
        part = search.share(SETTINGS.time_share)
        part = replace(part, active=replace(search.active, barrier=weight))
        run = part.best("a strong barrier", Candidates([part.start(design.draft)]), rough=True)
        if run is None:
            break
        design = run.best
        weight /= 5
    return design


def _from_relaxed(search: Search) -> Run | None:
    """The run from the least H2 norm without the hard goals, or a better one from other starts.

    Far from that optimum the hard goals outweigh the norm, and lead to poor local minima. Without
    this start, Kundur's areas with 15% damping end over a tenth higher.
    """
    relaxed = search.share(SETTINGS.time_share)
    relaxed = replace(relaxed, request=replace(search.request, hard=[]), history=History())
    relaxed = replace(relaxed, active=replace(search.active, hard=()))
    free = designed(relaxed)
    # Its designs are the best so far, should the search end here.
    search.history.runs += [(_unmet(run), values) for run, values in relaxed.history.runs[:1]]
    if free is None:
        return _from_local(search)
    start = search.start(free.best.draft)
    costly = start.structure.is_costly
    part = search if costly else search.share(SETTINGS.time_share)
    best = part.best("from the optimum without hard goals", Candidates([start]))
    cheap = best and best.best.intact < free.best.intact + SETTINGS.promising
    if search.budget.spent() or (best and best.best.merit.feasible and (costly or cheap)):
        return best
    return min(filter(None, [best, _from_local(search)]), key=lambda run: run.rank, default=None)


def _unmet(run: Run) -> Run:
    merit = run.best.merit._replace(hard=math.inf)
    return replace(run, best=run.best._replace(merit=merit), earlier=[])


def _beside_certified(search: Search, best: Run) -> Run:
    """The better of a run and, if that is far from the optimum, one from the design of `h2syn`.

    On a singular plant the LMIs find optima that no descent from a node's own design reaches.
    """
    request, model = search.request, search.active.models[0]
    optimum = None if search.budget.spent() else centralized_optimum(request, model)
    search.history.optimum = optimum
    norm = best.value * cast(H2, request.soft[0])._limit if optimum else 0.0
    if optimum is None or norm <= min(optimum.poor, 2 * optimum.norm):
        return best
    draft = certified_draft(request, model)
    starts = list(search.widened([draft] if draft else [], [request.links]))
    if norm <= optimum.poor:  # The norm is near zero, so only a start that is far lower pays.
        found = (evaluated(start, request.random, gradient=False) for start in starts)
        if not any(at and at.intact < best.best.intact - math.log(1.5) for at in found):
            return best
    other = search.best("the design of h2syn", Candidates(starts))
    return other if other and other.rank < best.rank else best


def _near_drafts(search: Search) -> Iterator[Draft]:
    """Starts with all their links, for requests on which the way through none is slow."""
    if not is_choosing(search.request):
        yield from search.drafts.from_centralized()


def _from_given(search: Search, draft: Draft) -> Run | None:
    links = search.request.links
    best = _with_links(search, draft, is_new=True)
    if best or not search.request.has_free_links:
        return best
    # The start's messages may be what keeps a loop, or a failure, from being stable.
    starts = search.widened([draft], [Links.none(links.count)])
    alone = search.share(SETTINGS.time_share).best("no messages", Candidates(starts), rough=True)
    return alone and _with_links(search, alone.best.draft)


def _from_local(search: Search) -> Run | None:
    links, history = search.request.links, search.history
    linked = search.request.has_free_links
    first = search.share(SETTINGS.time_share) if linked else search
    alone = first.best("no messages", _local_candidates(first), rough=linked)
    if alone:
        grows = linked or len(search.drafts.widened(alone.best.draft, links)[1])
        if search.budget.spent() or not grows:
            return alone
        best = _with_links(search, alone.best.draft)
        if best:
            return best
    nearest = alone or (history.closest and history.closest[0])
    if is_choosing(search.request):
        return (nearest and _with_links(search, nearest.best.draft)) or alone
    if not (linked or (search.request.order > 0).any()):
        return alone
    # A stabilisation that only ran out of time goes on from where it was.
    unfinished = [nearest.best.draft] if nearest and first.budget.late() else []
    starts = search.widened(chain(unfinished, search.drafts), [links])
    return search.best("messages from the first", Candidates(starts, scattered)) or alone


def _local_candidates(search: Search) -> Candidates:
    """Each node's own controller in several weightings, and ladders of values for its block."""
    drafts = iter(search.drafts)
    first = search.start(next(drafts))
    form, gains = first.structure.parametrisation, search.drafts.loop_gains
    starts = chain([first], map(search.start, drafts))
    if gains is None:
        states = np.arange(form.pattern.nodes.totals["x"])
        idle = search.connected(first._replace(x=0 * first.x), states, search.request.random)
        # Limits on the controls and models that differ call for less gain than the norm does.
        ladders = [] if first.structure.is_plain else [map(search.start, search.drafts.ladder())]
        return Candidates(starts, scattered, ladders, idle=idle)

    # Local models of damping start from zero gains, and so end with no more gain than is needed.
    structure = first.structure
    if structure.seeks_damping and not len(structure.draft.fixed.integrators):
        if structure.is_modal:
            search.on_screened(None)
        if structure.is_modal or evaluated(first, search.request.random, gradient=False):
            return Candidates([first], scattered)

    def rungs(ladder: Iterable[list[Floats]]) -> Iterator[Start]:
        return (first._replace(x=form.with_values(first.x, values)) for values in ladder)

    usual, reverse = ([*map(rungs, gains.ladders(sign))] for sign in (1.0, -1.0))
    return Candidates(starts, scattered, usual, reverse)


def _with_links(search: Search, draft: Draft, is_new: bool = False) -> Run | None:
    """The run from the draft with its links. Other starts have other messages."""
    if is_choosing(search.request):
        return with_chosen_links(search, draft, is_new)
    links = [search.request.links]

    def draw(start: Start, random: np.random.Generator) -> Start:
        if is_new or not search.request.has_free_links:
            return scattered(start, random)
        return next(search.widened([draft], links, random))

    # The user's own start is the only one, unless more are asked for.
    others = None if is_new and not search.request.starts else draw
    return search.best("all links", Candidates(search.widened([draft], links), others))
