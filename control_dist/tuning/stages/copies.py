"""A start for a large network whose nodes fall into a few kinds.

One controller for each kind is designed on a small piece, and tuned further on a larger one. That
piece also tells whether it pays to tune each node's copy by itself. Where the nodes are alike it
does not, since the noise of the probes then costs more than the steps gain.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._errors import SynthesisError
from ...controllers.groups import SidedLinks, copied
from ...linalg.ragged import Ints, inverse
from ...network.inference.kinds import kinds_of
from ...network.interconnect.piece import joined_ends, neighbourhood
from ...network.network import parts_of
from ...network.nodes import Links
from ..parametrisations.draft import Draft
from ..request import TuningRequest
from ..search.multistart import Candidates
from ..search.run import Design, Run, evaluated
from ..search.search import Search
from ..search.settings import SETTINGS
from .link_choice import is_choosing
from .nearby import on_piece

_log = logging.getLogger(__name__)

# The most kinds of node.
_MOST_KINDS = 8
# The least nodes of the small piece.
_SMALL = 16
# It has this many of each kind, where there are so many.
_EACH = 8
# The least nodes of the larger piece.
_LARGER = 200
# The pieces pay where the network has this multiple of the small one's nodes.
_MULTIPLE = 25


def copied_from_piece(search: Search, design: Callable[[Search], Run | None]) -> Run | None:
    """The run from copies of what the `design` of a piece gives, if there is a useful piece."""
    request = search.request
    kind = None if search.history.runs else _kinds(search)
    pieces = None if kind is None else _pieces(search, kind)
    if kind is None or pieces is None:
        return None
    small, larger = pieces
    run = design(small)
    # Copies of a design that never got its messages would stay without them.
    if run is None or len(run.best.draft.nodes.links.width) < len(small.request.links.width):
        return None
    start = larger.start(_spread(run.best.draft, larger.request))
    run = larger.best("a larger piece", Candidates([start]))
    if run is None:
        return None
    draft = _spread(run.best.draft, _shared(request, kind))
    nodes = replace(draft.nodes, links=request.links)
    start = search.start(replace(draft, nodes=nodes, group=request.group))
    pays = request.group is None and _untying_pays(larger, run.best.draft)
    if pays or larger.budget.spent():
        return search.best("copies", Candidates([start]))
    promised = run.best.intact + math.log(len(kind) / larger.request.links.count) / 2
    best = Design(run.best.merit, start.structure.parametrisation, start.x, promised, partial=True)
    run = Run(best, run.stop, run.effort)
    search.history.runs.insert(0, (run, []))
    return run


def _kinds(search: Search) -> Ints | None:
    """Each node's kind, where the request asks the same of every part of a large network."""
    request = search.request
    parts, links = parts_of(request.network), request.links
    models = [parts_of(model.network).nodes for model in search.active.models]
    if [goal._objective for goal in request.soft] != ["h2"] or request.hard or request.blocks:
        return None
    if links.count < _MULTIPLE * _SMALL or any(len(nodes) != links.count for nodes in models):
        return None
    if is_choosing(request) or request.diffusive or request.off is not None:
        return None
    if len(np.unique(links.width)) > 1 or np.ndim(request.delay_of(links)):
        return None
    weights = np.zeros((parts.nodes.own["y"].max(), links.count))
    measurements = parts.nodes.axis("y")
    weights[measurements.local, measurements.owner] = request.integral[inverse(parts.order["y"])]
    group = [] if request.group is None else [request.group]
    traits = [request.order, links.received, links.sent, *weights, *group]
    return kinds_of(models, traits, _MOST_KINDS)


def _shared(request: TuningRequest, kind: Ints) -> TuningRequest:
    """The request for one controller a kind, unless the user has groups.

    Links that lead up a circle of the nodes' numbers are told from those that lead down. A platoon
    needs that. It also lets a node hear its own echo, and so act otherwise when its links are down.
    """
    links = request.links
    request = replace(request, delay=int(request.delay_of(links)), starts=request.starts or 1)
    if request.groups:
        return request
    ahead = (links.sender - links.receiver) % links.count
    sided = SidedLinks(links, (2 * ahead > links.count).astype(np.int64))
    return replace(request, links=sided, groups=tuple(kind.astype(str).tolist()))


def _pieces(search: Search, kind: Ints) -> list[Search] | None:
    """The searches on the small piece and on the larger one, unless those are too large."""
    links = parts_of(search.request.network).nodes.links
    small, larger = (_members(links, kind, count) for count in (_SMALL, _LARGER))
    if _MULTIPLE * len(small) > len(kind) or 2 * len(larger) > len(kind):
        return None
    shared = replace(search.share(SETTINGS.time_share), request=_shared(search.request, kind))
    try:
        pieces = [on_piece(shared, each, joined_ends(links, each)) for each in (small, larger)]
    except (ValueError, SynthesisError, np.linalg.LinAlgError):  # a piece may be ill-posed
        return None
    return [piece for piece in pieces if piece] or None


def _members(links: Links, kind: Ints, count: int) -> Ints:
    """At least so many nodes, in neighbourhoods that have their share of every kind."""
    graph, sizes = links.matrix(), np.bincount(kind)
    members = np.zeros(0, np.int64)
    for number in np.argsort(-sizes, kind="stable"):
        wanted = min(max(_EACH, count * sizes[number] // len(kind)), sizes[number])
        while (lacking := wanted - np.count_nonzero(kind[members] == number)) > 0:
            others = np.setdiff1d(np.flatnonzero(kind == number), members)
            centre = others[len(others) // 2, None]
            enough = int(max(lacking, count - len(members)))
            near = neighbourhood(graph, centre, np.ones(len(kind), np.int64), enough, least=0)
            members = np.union1d(members, near)
    return members


def _spread(draft: Draft, request: TuningRequest) -> Draft:
    """The draft for another request, in which each node has the controller of its group."""
    assert draft.group is not None
    assert request.group is not None
    fixed = replace(draft.fixed, delay=request.delay_of(request.links))
    nodes, fixed, states = copied(draft.nodes, fixed, draft.group, request.group, request.links)
    return Draft(nodes, draft.sizes[states], draft.message_size, fixed, group=request.group)


def _untying_pays(piece: Search, shared: Draft) -> bool:
    """Whether a round of steps on each node's own entries gains enough, on fresh probes."""
    start = piece.start(replace(shared, group=None))
    run = piece.best("each node by itself", Candidates([start]), rough=True)
    after = run and evaluated(start._replace(x=run.best.x), piece.request.random, gradient=False)
    before = after and after.problem.evaluate(start.x, gradient=False)
    if not (before and after):
        return True
    gain = before.merit.soft - after.merit.soft
    _log.debug("tuning each node by itself gains %.2g", gain)
    return gain > SETTINGS.large_tolerance
