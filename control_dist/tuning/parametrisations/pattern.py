"""Which entries of the local controllers are tuned."""

from typing import NamedTuple

import numpy as np

from ...linalg.ragged import (
    Bools,
    Floats,
    Groups,
    Ints,
    Sparse,
    entry_rows,
    offsets,
    owners,
    ranges,
)
from ...network.nodes import Nodes

# The rows and the columns of some entries.
Pairs = tuple[Ints, Ints]

# A panel spans at most this many messages each way, so that a hub costs no more than its degree.
_MOST_MESSAGES = 16


class PanelStack(NamedTuple):
    """Full rectangles of tuned entries, all of one shape, which lie row-major at `entries`."""

    rows: Ints
    columns: Ints
    entries: slice


class Pattern:
    """The tuned entries of a controller shaped like `nodes`, at `rows` and `columns` of its matrix.

    Left out are the rows that are `held`, the entries from a `noisy` column to a `strict` row,
    and if `loop_free` those that pass a message straight on. A node that is `formed` by a block
    keeps only the entries that write its messages, and those from messages to its controls.
    """

    def __init__(
        self, nodes: Nodes, held: Bools, noisy: Bools, strict: Bools, loop_free: bool, formed: Bools
    ) -> None:
        self.nodes, self.panels = nodes, _panels(nodes, held, noisy, strict, loop_free, formed)
        self.rows, self.columns = places_of(self.panels)

    def entries_of(self, nodes: Nodes) -> Floats:
        """The tuned entries of a controller of this shape."""
        if not len(self.rows):
            return np.zeros(0)
        return np.asarray(nodes.matrix[self.rows, self.columns], float)


def places_of(panels: list[PanelStack]) -> tuple[Ints, Ints]:
    """The row and the column of every entry."""
    places = [np.broadcast_arrays(p.rows[:, :, None], p.columns[:, None]) for p in panels]
    rows, columns = (
        np.concatenate([np.zeros(0, np.int64), *(pair[k].ravel() for pair in places)])
        for k in (0, 1)
    )
    return rows, columns


def passing_through(nodes: Nodes) -> Sparse:
    """The entries that take a message received straight to a message sent."""
    matrix = nodes.matrix.copy()
    received = np.isin(matrix.indices, nodes.columns("s"))
    matrix.data = matrix.data * (np.isin(entry_rows(matrix), nodes.rows("o")) & received)
    matrix.eliminate_zeros()
    return matrix


def _panels(
    nodes: Nodes, held: Bools, noisy: Bools, strict: Bools, loop_free: bool, formed: Bools
) -> list[PanelStack]:
    (row_owner, row_chunk, sends), (_, column_chunk, heard) = (
        _chunks(nodes, kinds) for kinds in ("xoz", "xsd")
    )
    # A band is the rows of a node that read the same columns.
    ignores_messages = sends & (loop_free | formed[row_owner])
    held = held | formed[row_owner] & (np.arange(len(held)) < nodes.totals["x"])
    keys = (
        (row_owner * (row_chunk.max(initial=0) + 1) + row_chunk) * 4 + 2 * ignores_messages + strict
    )
    rows = np.flatnonzero(~held)[np.argsort(keys[~held], kind="stable")]
    _, first, heights = np.unique(keys[rows], return_index=True, return_counts=True)
    leader, across = rows[first], nodes.axis("xds")
    node = row_owner[leader]
    spans = across.sizes[node] - nodes.counts["s"][node] * ignores_messages[leader]
    band = owners(spans)
    columns = nodes.columns("xds")[across.by_owner][ranges(offsets(across.sizes)[node], spans)]
    allowed = ~(noisy[columns] & strict[leader][band])
    allowed &= heard[columns] | (sends | ~formed[row_owner])[leader][band]
    band, columns = band[allowed], columns[allowed]
    keys = band * (column_chunk.max(initial=0) + 1) + column_chunk[columns]
    _, left, widths = np.unique(keys, return_index=True, return_counts=True)
    top, heights = first[band[left]], heights[band[left]]
    return stacked_panels(rows, top, heights, columns, left, widths)


def stacked_panels(
    rows: Ints, top: Ints, heights: Ints, columns: Ints, left: Ints, widths: Ints
) -> list[PanelStack]:
    """Panels that each take a run of `rows` from `top`, and a run of `columns` from `left`."""
    panels, end = [], 0
    for members in Groups(heights, widths):
        height, width = heights[members[0]], widths[members[0]]
        down, along = top[members, None] + np.arange(height), left[members, None] + np.arange(width)
        panels.append(
            PanelStack(rows[down], columns[along], slice(end, end := end + down.size * width))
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
