"""Nodes that hear ``Σ (m_j − m)``, the differences of their neighbours' messages from their own.

A draft holds the plain law of such a node, and the loop's equations subtract its own message. The
controller then enters them linearly, whatever the number of neighbours. The finished controller has
that subtraction in its matrices.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...controllers.fixed import FixedStates
from ...linalg.ragged import Bools, Sparse, offsets, ranges
from ...network.nodes import Links, Nodes
from .draft import Draft


def with_own_links(links: Links, diffusive: Bools | None) -> Links:
    """The links, with one to itself for each such node that only listens, to hold its message."""
    if diffusive is None:
        return links
    silent = np.flatnonzero(diffusive & (links.received > 0) & (links.sent == 0))
    if not len(silent):
        return links
    widths = links.width[np.searchsorted(links.receiver, silent)]
    ends = np.append(links.receiver, silent), np.append(links.sender, silent)
    return Links(links.count, *ends, np.append(links.width, widths))


def own_messages(links: Links, diffusive: Bools) -> Sparse:
    """The map from the stacked `o` to what is subtracted from each number of `s`."""
    chosen = diffusive[links.receiver] & (links.receiver != links.sender)
    chosen &= links.sent[links.receiver] >= links.width
    heard = ranges(links.s_start[chosen], links.width[chosen])
    own = ranges(offsets(links.sent)[links.receiver[chosen]], links.width[chosen])
    return sp.csr_array((np.ones(len(own)), (heard, own)), 2 * (int(links.width.sum()),))


def _echo(nodes: Nodes, diffusive: Bools) -> Sparse:
    """What the nodes' matrix gains if they hear their own message on every link."""
    subtracted = own_messages(nodes.links, diffusive) @ nodes.matrix[nodes.rows("o")]
    return sp.csr_array(nodes.matrix[:, nodes.columns("s")] @ subtracted)


def running(draft: Draft) -> tuple[Nodes, FixedStates]:
    """The nodes that do what the draft means, when they hear the messages as they were sent."""
    nodes = draft.nodes
    fixed = draft.fixed
    if draft.diffusive is None:
        return nodes, fixed
    links = nodes.links
    real = links.receiver != links.sender
    heard = ranges(links.s_start[~real], links.width[~real])
    rows = np.delete(np.arange(nodes.matrix.shape[0]), nodes.rows("o")[links.route[heard]])
    columns = np.delete(np.arange(nodes.matrix.shape[1]), nodes.columns("s")[heard])
    matrix = sp.csr_array(nodes.matrix - _echo(nodes, draft.diffusive))[rows][:, columns]
    if np.ndim(fixed.delay):
        delays = fixed.delays(links)[real]
        fixed = replace(fixed, delay=delays if np.ptp(delays) else int(delays[0]))
    links = Links(links.count, links.receiver, links.sender, links.width * real)
    return replace(nodes, matrix=matrix, links=links), fixed


def as_laws(draft: Draft, diffusive: Bools | None) -> Draft:
    """The draft that means what a running controller does, if these nodes hear differences."""
    if diffusive is None:
        return draft
    matrix = sp.csr_array(draft.nodes.matrix + _echo(draft.nodes, diffusive))
    return replace(draft, nodes=replace(draft.nodes, matrix=matrix), diffusive=diffusive)
