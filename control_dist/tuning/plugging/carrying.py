"""Carrying local controllers over to a network that has gained or lost nodes.

A node keeps its matrices, less the links to nodes that have left. A new link carries nothing,
unless its nodes run a law that says what to do with any number of neighbours.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...controllers.fixed import FixedStates
from ...controllers.windup.agreement import agreed
from ...controllers.windup.local import LocalControllers
from ...linalg.ragged import Bools, Ints, Sparse, entry_rows, offsets, owners, ranges, tally
from ...network.nodes import Links, Nodes
from .matching import Match


def carried(
    nodes: Nodes,
    fixed: FixedStates,
    match: Match,
    candidates: tuple[Ints, Ints],
    grouped: bool,
    diffusive: Bools,
) -> tuple[Nodes, FixedStates]:
    """The controller on the new nodes. Neither it nor `nodes` has its waiting messages.

    Of the `candidates`, as receivers and senders, it gains the links of new nodes and those that
    close a gap. If it is `grouped`, its nodes run laws. Some are known to be `diffusive`.
    """
    source, old = match.source, nodes.links
    links, kept = _links(old, match, candidates)
    receiver, sender = source[links.receiver], source[links.sender]
    first_heard, first_sent = _first_links(old)
    broadcasts = _broadcasts(nodes)
    diffusive = (diffusive & broadcasts) | _hears_differences(nodes, broadcasts)
    lawful = broadcasts[sender] & (first_heard[receiver] >= 0) & (grouped | diffusive[receiver])
    lawful &= (receiver >= 0) & (sender >= 0)
    heard = np.where(kept >= 0, kept, np.where(lawful, first_heard[receiver], -1))
    sent = np.where(kept >= 0, kept, np.where(lawful, first_sent[sender], -1))

    own = {kind: counts[source] * (source >= 0) for kind, counts in nodes.own.items()}
    own |= match.counts
    shape = replace(nodes, own=own, links=links)
    states = ranges(offsets(nodes.own["x"])[source], own["x"])
    messages = np.empty(len(links.route), np.int64)
    messages[links.route] = _numbers(old.o_start, sent, links.width)
    rows = _stacked(nodes, "xoz", [states, messages, match.signals["z"]])
    received = _numbers(old.s_start, heard, links.width)
    columns = _stacked(nodes, "xsd", [states, received, match.signals["d"]])
    result = replace(shape, matrix=_copies(nodes, shape, source, rows, columns))

    # A node that hears differences subtracts its own message once for each link.
    stayed = tally(links.receiver[kept >= 0], links.count)
    changed = stayed != tally(old.receiver, old.count)[source]
    changed |= stayed != tally(links.receiver, links.count)
    adjusted = changed & diffusive[source] & (source >= 0)
    if adjusted.any():
        before = _copies(
            replace(nodes, matrix=_echo(nodes, diffusive)), shape, source, rows, columns
        )
        before = sp.diags_array(1.0 * adjusted[shape.axis("xoz").owner]) @ before
        result = replace(result, matrix=result.matrix + (before - _echo(result, adjusted)))

    weights = np.full(nodes.totals["x"], np.nan)
    weights[fixed.integrators] = fixed.weights
    integrators = np.flatnonzero(np.isfinite(weights[states]))
    delay = fixed.delay
    if np.ndim(delay):
        delay = np.where(kept >= 0, fixed.delays(old)[kept], np.max(delay))
    return result, FixedStates(delay, integrators, weights[states[integrators]])


def _links(old: Links, match: Match, candidates: tuple[Ints, Ints]) -> tuple[Links, Ints]:
    """The new links, and for each the old one that it is, or −1."""
    count = len(match.source)
    place = np.full(old.count, -1)
    place[match.source[~match.is_new]] = np.flatnonzero(~match.is_new)
    ends = np.array([place[old.receiver], place[old.sender]])
    stays = (ends >= 0).all(0)
    bereft = np.isin(np.arange(count), ends[:, ~stays])
    receiver, sender = candidates
    wanted = match.is_new[receiver] | match.is_new[sender] | (bereft[receiver] & bereft[sender])
    # Links that all lead to higher numbers, or all to lower ones, go on doing so.
    wanted &= np.isin(receiver > sender, old.receiver > old.sender)
    wanted &= ~np.isin(receiver * count + sender, (ends[0] * count + ends[1])[stays])
    receiver = np.append(ends[0, stays], receiver[wanted])
    sender = np.append(ends[1, stays], sender[wanted])
    widths = np.append(old.width[stays], np.full(wanted.sum(), old.width.max(initial=0)))
    kept = np.append(np.flatnonzero(stays), np.full(wanted.sum(), -1))
    return Links(count, receiver, sender, widths), kept[np.lexsort((sender, receiver))]


def _first_links(links: Links) -> tuple[Ints, Ints]:
    """A link of full width that each node hears, and one that it sends, or −1."""
    widest = np.flatnonzero(links.width == links.width.max(initial=0))
    heard, sent = np.full((2, links.count), -1)
    heard[links.receiver[widest]] = widest
    sent[links.sender[widest]] = widest
    return heard, sent


def _own_message(nodes: Nodes, end: Ints) -> Sparse:
    """For each number of `s`, that number of a message that is sent by this `end` of its link."""
    links = nodes.links
    numbers = _numbers(links.o_start, _first_links(links)[1][end], links.width)
    return _rows(nodes.part("o", "xsd"), numbers)


def _broadcasts(nodes: Nodes) -> Bools:
    """The nodes that send one message on all their links."""
    links = nodes.links
    others = nodes.part("o", "xsd")[links.route] != _own_message(nodes, links.sender)
    differing = links.sender[owners(links.width)[others.nonzero()[0]]]
    return (_first_links(links)[1] >= 0) & (tally(differing, links.count) == 0)


def _hears_differences(nodes: Nodes, broadcasts: Bools) -> Bools:
    """The nodes that share an integrator, by comparing their message with those that they hear."""
    sharing = np.zeros(len(nodes), bool)
    if (broadcasts & (nodes.own["x"] > 0)).any():
        shapes = LocalControllers.of(nodes)
        for shape, (_, shares) in zip(shapes, agreed(nodes, shapes), strict=True):
            sharing[shape.members] = shares
    return sharing & broadcasts


def _echo(nodes: Nodes, chosen: Bools) -> Sparse:
    """What the `chosen` nodes' matrices gain if they hear their own message on every link."""
    links = nodes.links
    mask = sp.diags_array(1.0 * np.repeat(chosen[links.receiver], links.width))
    return sp.csr_array(nodes.part("xoz", "s") @ mask @ _own_message(nodes, links.receiver))


def _numbers(starts: Ints, links: Ints, widths: Ints) -> Ints:
    """The places of so many numbers of each of these links, or −1 for those of the link −1."""
    return np.where(np.repeat(links >= 0, widths), ranges(np.append(starts, 0)[links], widths), -1)


def _stacked(nodes: Nodes, kinds: str, places: list[Ints]) -> Ints:
    """Places within each kind as places among all of them, where −1 stays."""
    starts = offsets(np.array([nodes.totals[kind] for kind in kinds]))
    each = zip(starts, places, strict=False)
    return np.concatenate([np.where(own >= 0, start + own, -1) for start, own in each])


def _rows(matrix: Sparse, rows: Ints) -> Sparse:
    """These rows, where −1 is a row of zeros."""
    return sp.vstack([matrix, sp.csr_array((1, matrix.shape[1]))], format="csr")[rows]


def _copies(nodes: Nodes, shape: Nodes, source: Ints, rows: Ints, columns: Ints) -> Sparse:
    """The matrix of `shape` whose rows and columns are these of each node's `source`."""
    across = nodes.axis("xsd")
    # Each new node gets its own copy of all the columns of its source.
    starts = offsets(across.sizes[source])
    chosen = _rows(nodes.matrix, rows)
    own = starts[shape.axis("xoz").owner[entry_rows(chosen)]] + across.local[chosen.indices]
    spread = sp.csr_array((chosen.data, own, chosen.indptr), (len(rows), starts[-1] + 1))
    wanted = starts[shape.axis("xsd").owner] + np.append(across.local, 0)[columns]
    return spread[:, np.where(columns >= 0, wanted, starts[-1])].sorted_indices()
