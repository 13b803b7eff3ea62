"""Cutting some nodes out of a network. What they received from the others is zero."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ...linalg.ragged import Ints, Sparse, inverse, offsets, ranges
from ..nodes import COLUMNS, ROWS, Links, Nodes
from ..parts import KINDS, Parts


class Cut(NamedTuple):
    """The `nodes` of a piece, and which `rows`, `columns` and `links` of the whole they have."""

    nodes: Nodes
    rows: Ints
    columns: Ints
    links: Ints


class Piece(NamedTuple):
    """A network's piece. Its public signal k of a kind is the whole's ``public[kind][k]``."""

    parts: Parts
    public: dict[str, Ints]


def neighbourhood(graph: Sparse, centre: Ints, sizes: Ints, enough: int, least: int = 1) -> Ints:
    """The nodes within the fewest hops of the `centre` at which their `sizes` add up to `enough`.

    That is at `least` so many hops, in either direction. The nodes are sorted.
    """
    hops = dijkstra(graph, directed=False, indices=centre, unweighted=True, min_only=True)
    reached = np.isfinite(hops)
    within = np.cumsum(np.bincount(hops[reached].astype(int), sizes[reached]))
    return np.flatnonzero(hops <= max(np.searchsorted(within, enough), least))


def links_among(links: Links, kept: Ints) -> tuple[Links, Ints]:
    """The links among these sorted nodes, which are numbered anew, and which links those were."""
    number = np.full(links.count, -1)
    number[kept] = np.arange(len(kept))
    receiver = number[links.receiver]
    sender = number[links.sender]
    inner = np.flatnonzero((receiver >= 0) & (sender >= 0))
    return Links(len(kept), receiver[inner], sender[inner], links.width[inner]), inner


def cut_nodes(nodes: Nodes, kept: Ints) -> Cut:
    """These nodes, which must be sorted, with the links among them."""
    links, inner = links_among(nodes.links, kept)
    places = {kind: ranges(offsets(own)[kept], own[kept]) for kind, own in nodes.own.items()}
    places["s"] = ranges(nodes.links.s_start[inner], links.width)
    places["o"] = np.sort(nodes.links.route[places["s"]])
    rows = np.concatenate([nodes.rows(kind)[places[kind]] for kind in ROWS])
    columns = np.concatenate([nodes.columns(kind)[places[kind]] for kind in COLUMNS])
    own = {kind: counts[kept] for kind, counts in nodes.own.items()}
    piece = replace(nodes, matrix=nodes.matrix[rows][:, columns], own=own, links=links)
    return Cut(piece, rows, columns, inner)


def cut_out(parts: Parts, kept: Ints) -> Piece:
    """These sorted nodes as a network, whose signals keep their labels and their public order."""
    public = {kind: np.flatnonzero(np.isin(parts.owner(kind), kept)) for kind in KINDS}
    order = {kind: inverse(np.argsort(parts.order[kind][public[kind]])) for kind in KINDS}
    words = {kind: parts.words(kind) for kind in KINDS}
    labels = {kind: tuple(words[kind][k] for k in public[kind]) for kind in KINDS}
    names = parts.names and tuple(parts.names[node] for node in kept)
    piece = Parts(cut_nodes(parts.nodes, kept).nodes, parts.dt, {**labels}, order, names)
    return Piece(piece, public)
