"""The law of a group: the one matrix that its nodes run, however many neighbours each has."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Bools, Floats, Ints, Sparse, entry_rows, tally
from ..network.nodes import Links, Nodes
from .fixed import FixedStates
from .groups import copied, leaders

# The share of its terms by which an entry may differ from what its law gives.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Laws:
    """`nodes` has one node for each group, with a link to itself that stands for all its links.

    A law sends one message ``m``. It hears ``Σ m_j``, or ``Σ (m_j − m)`` if its group is
    `diffusive`. Node i runs the law ``group[i]``, and its states move its controls ``share[i]``
    times as far as the law's do.
    """

    nodes: Nodes
    fixed: FixedStates
    diffusive: Bools
    group: Ints
    share: Floats

    @property
    def has_share(self) -> Bools:
        """The groups in which some node's share is not 1."""
        return np.bincount(self.group, self.share != 1, len(self.nodes)) > 0

    def on(self, links: Links) -> tuple[Nodes, FixedStates]:
        """The controller whose nodes run these laws on `links`, without its waiting messages."""
        each = np.arange(len(self.nodes))
        nodes, fixed, _ = copied(self.nodes, self.fixed, each, self.group, links)
        if self.diffusive.any():
            echo = replace(self.nodes, matrix=_echo(self.nodes))
            echoes = copied(echo, self.fixed, each, self.group, links).nodes
            degree = tally(links.receiver, links.count) * self.diffusive[self.group]
            nodes = replace(nodes, matrix=nodes.matrix - _times(echoes, degree))
        return with_shares(nodes, self.share), fixed


def laws_of(
    nodes: Nodes, fixed: FixedStates, group: Ints, diffusive: Bools, share: Floats
) -> Laws | None:
    """The laws of a controller without its waiting messages, or None if a group has no one law."""
    links = nodes.links
    source = leaders(group)
    alike = all(np.array_equal(counts, counts[source[group]]) for counts in nodes.own.values())
    if not alike or len(np.unique(links.width)) > 1:
        return None
    each = np.arange(len(source))
    loops = Links(len(each), each, each, np.full(len(each), links.width.max(initial=0)))
    own, kept, _ = copied(with_shares(nodes, 1 / share), fixed, group, each, loops)
    if diffusive[own.axis("o").owner[own.part("o", "s").nonzero()[0]]].any():
        return None
    degree = tally(links.receiver, links.count)[source] * diffusive
    echoes = _times(replace(own, matrix=_echo(own)), degree)
    matrix = sp.csr_array(own.matrix + echoes)
    matrix = sp.csr_array(matrix.multiply(abs(matrix) > _ROUNDING * abs(echoes)))
    laws = Laws(replace(own, matrix=matrix), kept, diffusive, group, share)
    again = laws.on(links)[0].matrix
    terms = abs(again) + abs(nodes.matrix)
    wrong = abs(again - nodes.matrix) - _ROUNDING * terms
    return None if (wrong.data > 0).any() else laws


def with_shares(nodes: Nodes, share: Floats) -> Nodes:
    """The nodes with the gains from their states to their controls multiplied by `share`."""
    matrix = nodes.matrix.copy()
    rows = entry_rows(matrix)
    at = (rows >= matrix.shape[0] - nodes.totals["z"]) & (matrix.indices < nodes.totals["x"])
    matrix.data[at] *= share[nodes.axis("xoz").owner[rows[at]]]
    return replace(nodes, matrix=matrix)


def _echo(laws: Nodes) -> Sparse:
    """What each law's matrix gains when it hears its own message."""
    return sp.csr_array(laws.matrix[:, laws.columns("s")] @ laws.matrix[laws.rows("o")])


def _times(nodes: Nodes, factors: Floats) -> Sparse:
    """The matrix with each node's part multiplied by its factor."""
    return nodes.rescaled(factors[nodes.axis("xoz").owner], np.ones(nodes.matrix.shape[1])).matrix
