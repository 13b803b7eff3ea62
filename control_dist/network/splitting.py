"""Cutting a sparse system matrix into nodes and the links between them."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Axis, Floats, Groups, Ints, Sparse, entry_rows, offsets, tally
from ..linalg.rank import factor
from .nodes import Links, Nodes

# The nonzeros of one factor of some links: the link, which of its numbers, a row or a column of
# the plant, and the value.
Entries: TypeAlias = tuple[Ints, Ints, Ints, Floats]

# In a plant too large to be dense, a link with more rows and columns than this is not reduced to
# its rank: that would take a dense matrix, and seldom saves anything.
_DENSE_ENTRIES, _LARGEST_FACTORED = 2**27, 64
# How many entries are factored at a time.
_CHUNK = 1_000_000


def split(matrix: Sparse, own: dict[str, Ints], discrete: bool) -> Nodes:
    """The nodes whose interconnection is ``[x⁺; z; y] = matrix @ [x; d; u]``."""
    count = len(own["x"])
    rows, columns = (Axis(*(own[kind] for kind in kinds)) for kinds in ("xzy", "xdu"))
    row, column = entry_rows(matrix), matrix.indices.astype(np.int64)
    inside = rows.owner[row] == columns.owner[column]
    pairs, link = np.unique(
        (rows.owner[row] * count + columns.owner[column])[~inside], return_inverse=True
    )
    into = _Side(link, row[~inside], len(pairs), rows.length)
    out_of = _Side(link, column[~inside], len(pairs), columns.length)

    # Disturbances go first, since each that a link carries costs the design a state.
    priority = np.repeat([0, 2, 1], columns.counts.sum(1))
    largest = _LARGEST_FACTORED if rows.length * columns.length > _DENSE_ENTRIES else np.inf
    width = np.zeros(len(pairs), np.int64)
    factored = []
    for members, ranks, left, right in _factors(
        link, into, out_of, matrix.data[~inside], priority, largest
    ):
        width[members] = ranks
        factored.append((left, right))
    receiver, sender = np.divmod(pairs, count)
    links = Links(count, receiver, sender, width)

    # The signals o and s go between the states and the rest.
    nx, ns = int(own["x"].sum()), int(width.sum())

    def moved(positions: Ints) -> Ints:
        return positions + ns * (positions >= nx)

    entries = [(matrix.data[inside], moved(row[inside]), moved(column[inside]))]
    for left, right in factored:
        link, k, row, values = left
        entries.append((values, moved(row), nx + links.s_start[link] + k))
        link, k, column, values = right
        entries.append((values, nx + links.o_start[link] + k, moved(column)))
    data, row, column = map(np.concatenate, zip(*entries, strict=True))
    shape = (rows.length + ns, columns.length + ns)
    return Nodes(sp.csr_array((data, (row, column)), shape), own, links, discrete)


class _Side:
    """The rows, or the columns, in which each link has entries."""

    def __init__(self, link: Ints, position: Ints, count: int, length: int) -> None:
        keys, key = np.unique(link * length + position, return_inverse=True)
        owner, self._used = np.divmod(keys, max(length, 1))
        self.sizes = tally(owner, count)
        self._starts = offsets(self.sizes)
        self.local = key - self._starts[link]

    def positions(self, links: Ints) -> Ints:
        """Those of some links of equal size, one row a link."""
        return self._used[self._starts[links, None] + np.arange(self.sizes[links[0]])]


def _factors(
    link: Ints, into: _Side, out_of: _Side, values: Floats, priority: Ints, largest: float
) -> Iterator[tuple[Ints, Ints, Entries, Entries]]:
    """Some links at a time, their widths, and the factors that receive and that send."""
    count = len(into.sizes)
    by_link = sp.csr_array(
        (values, (link, into.local * out_of.sizes[link] + out_of.local)),
        (count, (into.sizes * out_of.sizes).max(initial=0)),
    )
    for group in Groups(into.sizes, out_of.sizes):
        height, width = into.sizes[group[0]], out_of.sizes[group[0]]
        step = max(1, _CHUNK // (height * width))
        for members in np.split(group, range(step, len(group), step)):
            rows, columns = into.positions(members), out_of.positions(members)
            blocks = by_link[members].tocoo()
            at, (i, j) = blocks.row, np.divmod(blocks.col, width)
            if min(height, width) > largest:
                ranks = np.full(len(members), min(height, width))
                each, k = np.indices((len(members), ranks[0])).reshape(2, -1)
                identity = each, k, k, np.ones(len(k))
                left = (at, j, i, blocks.data) if width <= height else identity
                right = identity if width <= height else (at, i, j, blocks.data)
            else:
                stack = np.zeros((len(members), height, width))
                stack[at, i, j] = blocks.data
                tall, wide, ranks = factor(stack, priority[columns])
                left, right = _nonzeros(tall.swapaxes(1, 2)), _nonzeros(wide)
            yield members, ranks, _placed(left, members, rows), _placed(right, members, columns)


def _nonzeros(stack: Floats) -> Entries:
    at, k, place = np.nonzero(stack)
    return at, k, place, stack[at, k, place]


def _placed(entries: Entries, links: Ints, positions: Ints) -> Entries:
    """The entries of a stack, numbered as in the whole plant."""
    at, k, place, values = entries
    return links[at], k, positions[at, place], values
