"""Nodes that share one controller.

Such a node sends the same message on all its links, and adds up those that it receives. So every
row and column of its matrix stands for one of its group's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Ints, inverse, offsets, owners, ranges
from ..network.nodes import Links, Nodes
from .fixed import FixedStates


class Copies(NamedTuple):
    """A controller made of copies, and for each of its states the one that was copied."""

    nodes: Nodes
    fixed: FixedStates
    states: Ints


class SidedLinks(Links):
    """Links with a `side` each, 0 or 1. A node of a group has a message and a sum for each side."""

    def __init__(self, links: Links, side: Ints) -> None:
        super().__init__(links.count, links.receiver, links.sender, links.width)
        self.side = side


def _message_numbers(links: Links) -> Ints:
    """Which of a node's sums each number of the stacked `s` is added to."""
    side = links.side if isinstance(links, SidedLinks) else 0
    return ranges(side * links.width, links.width)


def leaders(group: Ints) -> Ints:
    """The middle node of each group, which is the least likely to be at the network's edge."""
    counts = np.bincount(group)
    return np.argsort(group, kind="stable")[offsets(counts)[:-1] + counts // 2]


def shared_signals(nodes: Nodes, group: Ints, room: int = 0) -> tuple[Ints, Ints]:
    """A number for each row and each column, equal among those that a group shares.

    With `room` for the largest kind of signal at any node, they also hold for other networks.
    """
    heard = _message_numbers(nodes.links)
    messages = {"s": heard, "o": heard[inverse(nodes.links.route)]}
    room = room or 1 + max(
        int(heard.max(initial=0)), *(int(nodes.own[kind].max()) for kind in "xdz")
    )

    def numbers(kinds: str) -> Ints:
        counts = [nodes.counts[kind] for kind in kinds]
        local = [ranges(0, counts[0]), messages[kinds[1]], ranges(0, counts[2])]
        return np.concatenate(
            [(3 * group[owners(counts[k])] + k) * room + local[k] for k in range(3)]
        )

    return numbers("xoz"), numbers("xsd")


def copied(nodes: Nodes, fixed: FixedStates, group: Ints, wanted: Ints, links: Links) -> Copies:
    """The controller on `links` whose node i is that of the leader of group ``wanted[i]``.

    `nodes` lack their waiting messages. What a leader neither sends nor hears comes from another
    node of its group.
    """
    source, matrix = leaders(group), nodes.matrix.tocoo()
    sizes = _message_numbers(links), _message_numbers(nodes.links), *nodes.own.values()
    room = 1 + max(int(counts.max(initial=0)) for counts in sizes)
    down, across = shared_signals(nodes, group, room)
    node = nodes.axis("xoz").owner[matrix.row]
    leads = source[group[node]] == node
    message = (down[matrix.row] // room % 3 == 1) | (across[matrix.col] // room % 3 == 1)
    alike = nodes.own["x"][node] == nodes.own["x"][source[group[node]]]
    pool = np.flatnonzero(leads | message & alike)
    pool = pool[np.argsort(~leads[pool], kind="stable")]
    size = 3 * room * len(source)
    keys, first = np.unique(down[matrix.row[pool]] * size + across[matrix.col[pool]], True)
    law = sp.csr_array((matrix.data[pool[first]], np.divmod(keys, size)), (size, size))

    own = {kind: counts[source[wanted]] for kind, counts in nodes.own.items()}
    shape = replace(nodes, own=own, links=links)
    down, across = shared_signals(shape, wanted, room)
    # Each node gets its own copy of its group's law, so a hub costs no more than its entries.
    span = 3 * room
    copies = law[ranges(span * wanted, np.full(len(wanted), span))].tocoo()
    columns = copies.row // span * span + copies.col % span
    laws = sp.csr_array((copies.data, (copies.row, columns)), 2 * (span * len(wanted),))
    rows = span * shape.axis("xoz").owner + down % span
    columns = span * shape.axis("xsd").owner + across % span
    whole = laws[rows][:, columns].sorted_indices()
    whole.eliminate_zeros()

    states = ranges(offsets(nodes.own["x"])[source[wanted]], own["x"])
    weights = np.full(nodes.totals["x"], np.nan)
    weights[fixed.integrators] = fixed.weights
    integrators = np.flatnonzero(np.isfinite(weights[states]))
    fixed = FixedStates(fixed.delay, integrators, weights[states[integrators]])
    return Copies(replace(shape, matrix=whole), fixed, states)
