"""Cutting some nodes out of a network. Links to the others read zero, unless they are joined."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ...linalg.ragged import Ints, Sparse, inverse, offsets, ranges
from ..nodes import COLUMNS, ROWS, Links, Nodes
from ..parts import KINDS, Parts

NO_JOINS = np.zeros((0, 4), np.int64)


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


def joined_ends(links: Links, kept: Ints) -> Ints:
    """Joins that pair the loose ends of these nodes, as a chain is closed to a ring.

    The nodes then keep their numbers of neighbours, and can still all move together. A row
    ``(i, j, k, l)`` means that i hears what k sent to l, in place of what j sent to i. An end stays
    loose if no other has its widths.
    """
    inside, outside = np.append(*links.edges), np.append(*links.edges[::-1])
    near = np.isin(inside, kept)
    linked = set(zip(inside[near].tolist(), outside[near].tolist(), strict=True))
    loose = near & ~np.isin(outside, kept)
    inside, outside = inside[loose], outside[loose]
    widths = links.lookup(inside, outside)[1], links.lookup(outside, inside)[1]
    ends = np.column_stack([inside, outside, *widths]).tolist()
    joins = []
    # Ends that led to higher nodes come first, and are paired with those that led to lower ones.
    while ends:
        node, lost, heard, sent = ends.pop()
        fitting = (end for end in ends if end[2:] == [sent, heard] and end[0] != node)
        end = next((end for end in fitting if (node, end[0]) not in linked), None)
        if end is not None:
            ends.remove(end)
            linked |= {(node, end[0]), (end[0], node)}
            joins += [(node, lost, *end[:2]), (*end[:2], node, lost)]
    return np.array(joins, np.int64).reshape(-1, 4)


def links_among(links: Links, kept: Ints, joins: Ints = NO_JOINS) -> tuple[Links, Ints]:
    """The links among these sorted nodes, which are numbered anew, and which links those were."""
    return _relinked(links, kept, joins)[:2]


def _relinked(links: Links, kept: Ints, joins: Ints) -> tuple[Links, Ints, Ints]:
    """The links of a piece, and those of the whole whose ends and whose starts they have."""
    number = np.full(links.count, -1)
    number[kept] = np.arange(len(kept))
    inner = np.flatnonzero((number[links.receiver] >= 0) & (number[links.sender] >= 0))
    into, heard = links.lookup(joins[:, 0], joins[:, 1])
    out_of, sent = links.lookup(joins[:, 3], joins[:, 2])
    fits = (heard == sent) & (heard > 0)
    ends, starts = (
        np.append(inner, np.searchsorted(links.s_start, s[fits])) for s in (into, out_of)
    )
    receiver = number[links.receiver[ends]]
    sender = number[links.sender[starts]]
    order = np.lexsort((sender, receiver))
    return Links(len(kept), receiver, sender, links.width[ends]), ends[order], starts[order]


def cut_nodes(nodes: Nodes, kept: Ints, joins: Ints = NO_JOINS) -> Cut:
    """These nodes, which must be sorted, with the links among them and those of the `joins`."""
    links, ends, starts = _relinked(nodes.links, kept, joins)
    places = {kind: ranges(offsets(own)[kept], own[kept]) for kind, own in nodes.own.items()}
    places["s"] = ranges(nodes.links.s_start[ends], links.width)
    places["o"] = ranges(nodes.links.o_start[starts], links.width)[inverse(links.route)]
    rows = np.concatenate([nodes.rows(kind)[places[kind]] for kind in ROWS])
    columns = np.concatenate([nodes.columns(kind)[places[kind]] for kind in COLUMNS])
    own = {kind: counts[kept] for kind, counts in nodes.own.items()}
    piece = replace(nodes, matrix=nodes.matrix[rows][:, columns], own=own, links=links)
    return Cut(piece, rows, columns, ends)


def cut_out(parts: Parts, kept: Ints, joins: Ints = NO_JOINS) -> Piece:
    """These sorted nodes as a network, whose signals keep their labels and their public order."""
    public = {kind: np.flatnonzero(np.isin(parts.owner(kind), kept)) for kind in KINDS}
    order = {kind: inverse(np.argsort(parts.order[kind][public[kind]])) for kind in KINDS}
    words = {kind: parts.words(kind) for kind in KINDS}
    labels = {kind: tuple(words[kind][k] for k in public[kind]) for kind in KINDS}
    names = parts.names and tuple(parts.names[node] for node in kept)
    piece = Parts(cut_nodes(parts.nodes, kept, joins).nodes, parts.dt, {**labels}, order, names)
    return Piece(piece, public)
