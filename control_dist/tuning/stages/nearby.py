"""Tuning a few nodes of a large network on the piece around them.

Under feedback a disturbance fades with distance, so nodes far away hardly depend on the tuned
ones. The border of the piece is held still. If the check on the whole network does not confirm
the result, the search goes on there.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._errors import SynthesisError
from ...controllers.groups import SidedLinks
from ...linalg.ragged import Ints, selector
from ...network.interconnect.piece import (
    NO_JOINS,
    Piece,
    cut_nodes,
    cut_out,
    links_among,
    neighbourhood,
)
from ...network.network import Network, network_from, parts_of
from ...norms.drift import network_drift
from ...norms.loops import signals_at
from ..goals.goal import Goal
from ..goals.signals import chosen
from ..parametrisations.draft import Draft
from ..plants.plant import Plant
from ..plugging.kept import with_rows_of
from ..scenarios.model import Model
from ..search.active_set import ActiveSet
from ..search.run import Design, Run
from ..search.search import History, Search
from ..search.settings import SETTINGS
from ..start.drafts import Drafts
from .link_choice import is_choosing

_log = logging.getLogger(__name__)

# The piece has about so many closed-loop states beside those of the tuned nodes.
_STATES = 60
# It reaches at least so many links from every tuned node.
_LEAST_HOPS = 3
# The whole loop must have so many times the states of the piece.
_WORTHWHILE = 4
# The kinds of signal that the arguments of goals choose among.
_SIGNALS = {"inputs": "d", "outputs": "zyu", "controls": "u", "opened": "u", "measurements": "y"}


def tuned_nearby(
    search: Search, draft: Draft, design: Callable[[Search], Run | None]
) -> Run | None:
    """The draft with the nodes that the `design` of a piece gives, if there is a useful piece."""
    request = search.request
    if request.kept.all() or not request.kept.any() or is_choosing(request):
        return None
    if request.off is not None:
        return None
    members = _members(search, draft)
    if members is None:
        return None
    try:
        piece = on_piece(search, members)
        run = design(piece) if piece else None
        if piece and piece.active.barrier and run is None:
            run = design(replace(piece, active=replace(piece.active, barrier=0.0)))
    except (ValueError, SynthesisError, np.linalg.LinAlgError):  # a piece may be ill-posed
        return None
    if run is None:
        return None
    tuned = run.best.draft
    whole = search.drafts.widened(draft, request.links)[0]
    cut = cut_nodes(whole.nodes, members)
    if cut.nodes.matrix.shape != tuned.nodes.matrix.shape:
        return None
    height, width = whole.nodes.matrix.shape
    pasted = selector(cut.rows, height).T @ tuned.nodes.matrix @ selector(cut.columns, width)
    nodes = with_rows_of(
        replace(whole.nodes, matrix=sp.csr_array(pasted)), whole.nodes, request.kept
    )
    start = search.start(replace(whole, nodes=nodes, values=tuned.values))
    best = Design(run.best.merit, start.structure.parametrisation, start.x, partial=True)
    run = Run(best, run.stop, run.effort)
    search.history.runs.insert(0, (run, []))
    return run


def _members(search: Search, draft: Draft) -> Ints | None:
    """The nodes of the piece, unless that is much of the network."""
    request = search.request
    plants = [parts_of(model.network).nodes for model in search.active.models]
    if any(len(plant) != len(request.kept) for plant in plants):
        return None
    graph = sum((plant.links.matrix() for plant in plants), request.links.matrix())
    states = plants[0].own["x"] + draft.nodes.own["x"]
    tuned = np.flatnonzero(~request.kept)
    members = neighbourhood(graph, tuned, states * request.kept, _STATES, _LEAST_HOPS)
    return members if _WORTHWHILE * states[members].sum() <= states.sum() else None


def on_piece(search: Search, members: Ints, joins: Ints = NO_JOINS) -> Search | None:
    """The same search on these nodes, unless no goal concerns them."""
    request, whole = search.request, search.active.models
    pieces = [cut_out(parts_of(model.network), members, joins) for model in whole]
    models = []
    for model, piece in zip(whole, pieces, strict=True):
        own = Model.of(network_from(piece.parts.checked()), network_drift(piece.parts))
        models.append(replace(own, source=model.source, names=model.names))
    soft = _goals_on(request.soft, whole[0].network, pieces[0])
    hard = _goals_on(request.hard, whole[0].network, pieces[0])
    if not soft and not hard:
        return None
    delay = request.delay
    links, source = links_among(request.links, members, joins)
    if isinstance(request.links, SidedLinks):
        links = SidedLinks(links, request.links.side[source])
    request = replace(
        request,
        plants=[Plant(models[0].network, 0, 0)],
        soft=soft,
        hard=hard,
        links=links,
        order=request.order[members],
        delay=delay if isinstance(delay, int) else delay[members][:, members],
        integral=request.integral[pieces[0].public["y"]],
        which_block=request.which_block[members],
        share=request.share[members],
        groups=request.groups and tuple(request.groups[node] for node in members),
        kept=request.kept[members],
        given=request.given and request.given.cut(models[0].network, members),
    )
    drafts = Drafts(request, models)
    active = ActiveSet(soft, hard, tuple(drafts.models), search.active.survive)
    active = replace(active, barrier=SETTINGS.barrier * (request.survive is None))
    _log.debug("the search is on a piece of %d nodes", len(members))
    return Search(
        request, drafts, active, search.budget, search.resources, History(), lambda _: None
    )


def _goals_on(goals: Sequence[Goal], network: Network, piece: Piece) -> list[Goal]:
    """The goals with those of their signals that the piece has. One that has none is left out."""
    found = []
    for goal in goals:
        arguments = dict(goal._arguments)
        for name in _SIGNALS.keys() & arguments.keys():
            kinds = _SIGNALS[name]
            wanted = chosen(network, kinds, arguments[name], name)
            each = signals_at(parts_of(network), kinds, wanted).items()
            inside = [np.isin(piece.public[kind], positions) for kind, positions in each]
            arguments[name] = np.flatnonzero(np.concatenate(inside)).tolist()
        if arguments.get("opened") == []:
            del arguments["opened"]
        if all(len(arguments[name]) for name in _SIGNALS.keys() & arguments.keys()):
            found.append(type(goal)(**arguments))
    return found
