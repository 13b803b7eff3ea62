"""Which entries of the local controllers are tuned."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from ..linalg.ragged import Bools, Floats, Groups, Ints, Sparse, entry_rows, offsets, owners, ranges
from ..network.nodes import Nodes
from .loop import Loop

# A panel spans at most this many messages each way, so that a hub costs no more than its degree.
_MOST_MESSAGES = 16


class Panels(NamedTuple):
    """Full rectangles of tuned entries, all of one shape, which lie row-major at `entries`."""

    rows: Ints
    columns: Ints
    entries: slice


class Pattern:
    """The tuned entries of a controller shaped like `nodes`, at `rows` and `columns` of its matrix.

    The others keep their values, in `frozen`: if `loop_free`, those that pass a message straight
    on, and in continuous time those that would pass noise straight to `z` in one of the `loops`.
    """

    def __init__(self, nodes: Nodes, loops: Sequence[Loop], loop_free: bool) -> None:
        self.nodes = nodes
        noisy, guarded = (
            np.zeros(nodes.matrix.shape[1], bool),
            np.zeros(nodes.matrix.shape[0], bool),
        )
        for loop in loops:
            if not loop.discrete:
                its_noisy, its_guarded = _feedthrough(loop, nodes, loop_free)
                noisy, guarded = noisy | its_noisy, guarded | its_guarded
        self.panels = _panels(nodes, noisy, guarded, loop_free)
        places = [np.broadcast_arrays(p.rows[:, :, None], p.columns[:, None]) for p in self.panels]
        self.rows, self.columns = (
            np.concatenate([np.zeros(0, np.int64), *(pair[k].ravel() for pair in places)])
            for k in (0, 1)
        )
        self.frozen: Sparse = nodes.matrix - self._placed(self.entries_of(nodes))

    def entries_of(self, nodes: Nodes) -> Floats:
        """The tuned entries of a controller of this shape."""
        if not len(self.rows):
            return np.zeros(0)
        return np.asarray(nodes.matrix[self.rows, self.columns], float)

    def _placed(self, entries: Floats) -> Sparse:
        return sp.csr_array((entries, (self.rows, self.columns)), self.nodes.matrix.shape)

    def controller(self, entries: Floats) -> Nodes:
        """The controller with these tuned entries."""
        return replace(self.nodes, matrix=self.frozen + self._placed(entries))


def passing_through(nodes: Nodes) -> Sparse:
    """The entries that take a message received straight to a message sent."""
    matrix = nodes.matrix.copy()
    received = np.isin(matrix.indices, nodes.columns("s"))
    matrix.data = matrix.data * (np.isin(entry_rows(matrix), nodes.rows("o")) & received)
    matrix.eliminate_zeros()
    return matrix


def _panels(nodes: Nodes, noisy: Bools, guarded: Bools, loop_free: bool) -> list[Panels]:
    (row_owner, row_chunk, sends), (_, column_chunk, _) = (
        _chunks(nodes, kinds) for kinds in ("xoz", "xsd")
    )
    # A band is the rows of a node that read the same columns.
    deaf = sends & loop_free
    keys = np.ravel_multi_index(
        (row_owner, row_chunk, deaf, guarded), (len(nodes), row_chunk.max(initial=0) + 1, 2, 2)
    )
    rows = np.argsort(keys, kind="stable")
    _, first, heights = np.unique(keys[rows], return_index=True, return_counts=True)
    leader, across = rows[first], nodes.axis("xds")
    node = row_owner[leader]
    spans = across.sizes[node] - nodes.counts["s"][node] * deaf[leader]
    band = owners(spans)
    columns = nodes.columns("xds")[across.by_owner][ranges(offsets(across.sizes)[node], spans)]
    allowed = ~(noisy[columns] & guarded[leader][band])
    band, columns = band[allowed], columns[allowed]
    keys = band * (column_chunk.max(initial=0) + 1) + column_chunk[columns]
    _, left, widths = np.unique(keys, return_index=True, return_counts=True)
    top, heights = first[band[left]], heights[band[left]]

    panels, end = [], 0
    for members in Groups(heights, widths):
        height, width = heights[members[0]], widths[members[0]]
        down, along = top[members, None] + np.arange(height), left[members, None] + np.arange(width)
        panels.append(
            Panels(rows[down], columns[along], slice(end, end := end + down.size * width))
        )
    return panels


def _chunks(nodes: Nodes, kinds: str) -> tuple[Ints, Ints, Bools]:
    """For states, messages and signals stacked: each one's node, chunk, and if it is a message."""
    counts = nodes.counts[kinds[1]]
    chunk = np.zeros(nodes.axis(kinds).length, np.int64)
    is_message = np.zeros(len(chunk), bool)
    messages = nodes.totals["x"] + np.arange(counts.sum())
    chunk[messages], is_message[messages] = ranges(0, counts) // _MOST_MESSAGES, True
    return nodes.axis(kinds).owner, chunk, is_message


def _feedthrough(loop: Loop, nodes: Nodes, loop_free: bool) -> tuple[Bools, Bools]:
    """The columns that `d` reaches at once, and the rows that must not take from them.

    Noise may go on to the states, to where no entry could lead it to `z`, and to where it goes
    already if it does not reach `z` from there.
    """
    size, n = len(loop), loop.nstates
    present = loop.holding(nodes.matrix).F.tocoo()
    algebraic = (present.row >= n) & (present.col >= n)
    targets, sources = present.row[algebraic], present.col[algebraic]
    entered, z = n + np.flatnonzero(np.diff(loop.B.indptr)[n:]), loop.variables["z"]
    noisy = _reachable(sources, targets, entered, size)
    penalised = _reachable(targets, sources, z, size)

    # Two more vertices a node stand for all the entries that write its messages, and its controls.
    k, sent = nodes.totals["x"], nodes.totals["o"]
    writer = size + 2 * nodes.axis("oz").owner + (np.arange(len(loop.written) - k) >= sent)
    reader, read = size + 2 * nodes.axis("sd").owner, loop.read[k:]
    passed = slice(sent * loop_free, None)
    targets = np.concatenate([targets, loop.written[k:], reader + 1, reader[passed]])
    sources = np.concatenate([sources, writer, read, read[passed]])
    exposed = _reachable(targets, sources, z, size + 2 * len(nodes))[:size]
    return noisy[loop.read], (penalised | exposed & ~noisy)[loop.written]


def _reachable(tails: Ints, heads: Ints, roots: Ints, size: int) -> Bools:
    edges = np.append(tails, np.full(len(roots), size)), np.append(heads, roots)
    graph = sp.csr_array((np.ones(len(edges[0])), edges), (size + 1, size + 1))
    found = np.zeros(size + 1, bool)
    found[breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[:size]
