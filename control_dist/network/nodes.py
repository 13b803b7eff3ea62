"""The numbers of a network: every node's matrices, and who sends what to whom."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..linalg.memory import require_memory
from ..linalg.ragged import (
    Axis,
    Floats,
    Groups,
    Ints,
    Sparse,
    distinct,
    entry_rows,
    offsets,
    ranges,
    tally,
)

ROWS = "xozy"
COLUMNS = "xsdu"
# Work on the nodes' dense matrices holds about four copies of them.
_BYTES_PER_DENSE_ENTRY = 32


class Links:
    """The channels of a network. Channel k carries `width[k]` numbers from `sender[k]`.

    Channels are sorted by receiver, then by sender, which is the order of the stacked `s`.
    """

    def __init__(self, count: int, receiver: Ints, sender: Ints, width: Ints) -> None:
        order = np.lexsort((sender, receiver))
        order = order[width[order] > 0]
        self.count = count
        self.receiver, self.sender, self.width = (
            np.asarray(values, np.int64)[order] for values in (receiver, sender, width)
        )

    @classmethod
    def none(cls, count: int) -> "Links":
        """No channel between any of `count` nodes."""
        empty = np.zeros(0, np.int64)
        return cls(count, empty, empty, empty)

    @cached_property
    def received(self) -> Ints:
        """The length of each node's `s`."""
        return tally(self.receiver, self.count, self.width)

    @cached_property
    def sent(self) -> Ints:
        """The length of each node's `o`."""
        return tally(self.sender, self.count, self.width)

    @cached_property
    def s_start(self) -> Ints:
        """Where each channel starts in the stacked `s`."""
        return offsets(self.width)[:-1]

    @cached_property
    def o_start(self) -> Ints:
        """Where each channel starts in the stacked `o`."""
        order = np.lexsort((self.receiver, self.sender))
        starts = np.empty_like(self.width)
        starts[order] = offsets(self.width[order])[:-1]
        return starts

    @cached_property
    def route(self) -> Ints:
        """The interconnection: ``s = o[route]``."""
        return ranges(self.o_start, self.width)

    @cached_property
    def edges(self) -> tuple[Ints, Ints]:
        """The pairs ``low < high`` that are linked either way, sorted."""
        low, high = np.minimum(self.receiver, self.sender), np.maximum(self.receiver, self.sender)
        return np.divmod(distinct(low * self.count + high), self.count)

    def lookup(self, receiver: Ints, sender: Ints) -> tuple[Ints, Ints]:
        """Where the channels of these pairs start in `s`, and their widths (zero for none)."""
        keys = np.append(self.receiver * self.count + self.sender, self.count**2)
        wanted = receiver * self.count + sender
        at = np.searchsorted(keys, wanted)
        return offsets(self.width)[at], np.append(self.width, 0)[at] * (keys[at] == wanted)

    def matrix(self) -> Sparse:
        """The widths as a sparse matrix: entry (i, j) is what i receives from j."""
        return sp.csr_array((self.width, (self.receiver, self.sender)), (self.count, self.count))


@dataclass(frozen=True, eq=False)
class Nodes:
    """``[x⁺; o; z; y] = matrix @ [x; s; d; u]``, with each signal stacked over all nodes.

    Every part of the CSR `matrix` is block diagonal, one block a node. `own` gives each node's
    number of ``x``, ``d``, ``u``, ``z`` and ``y``; those of ``s`` and ``o`` follow from `links`.
    A controller is stored the same way, with its inputs as ``d`` and its outputs as ``z``.
    Nothing is changed in place.
    """

    matrix: Sparse
    own: dict[str, Ints]
    links: Links
    discrete: bool

    def __len__(self) -> int:
        return self.links.count

    @cached_property
    def counts(self) -> dict[str, Ints]:
        """The length of each signal at each node."""
        return {**self.own, "s": self.links.received, "o": self.links.sent}

    @cached_property
    def totals(self) -> dict[str, int]:
        """The length of each stacked signal."""
        return {kind: int(counts.sum()) for kind, counts in self.counts.items()}

    def axis(self, kinds: str) -> Axis:
        """The layout of these signals, stacked one after the other."""
        return Axis(*(self.counts[kind] for kind in kinds))

    def rows(self, kinds: str) -> Ints:
        """The rows of `matrix` that give these signals."""
        return self._positions(kinds, ROWS)

    def columns(self, kinds: str) -> Ints:
        """The columns of `matrix` that take these signals."""
        return self._positions(kinds, COLUMNS)

    def _positions(self, kinds: str, order: str) -> Ints:
        starts = dict(zip(order, offsets(np.array([self.totals[k] for k in order])), strict=False))
        return np.concatenate([starts[kind] + np.arange(self.totals[kind]) for kind in kinds])

    def part(self, rows: str, columns: str) -> Sparse:
        """The sparse map between some signals: ``part("xz", "u")`` is ``[B_u; D_zu]``."""
        if rows in ROWS and columns in COLUMNS:  # SciPy cuts out a rectangle much sooner
            return self.matrix[self._span(rows, ROWS), self._span(columns, COLUMNS)]
        return self.matrix[self.rows(rows)][:, self.columns(columns)]

    def _span(self, kinds: str, order: str) -> slice:
        start = sum(self.totals[kind] for kind in order[: order.index(kinds)])
        return slice(start, start + sum(self.totals[kind] for kind in kinds))

    def stacks(self) -> tuple[Groups, list[Floats]]:
        """The nodes grouped by shape, and each group's matrices as one dense stack."""
        groups = Groups(*self.counts.values())
        rows, columns = self.axis(ROWS), self.axis(COLUMNS)
        entries = 1.0 * rows.sizes * columns.sizes
        require_memory(
            _BYTES_PER_DENSE_ENTRY * entries.sum(),
            "working on each node's dense matrix",
            f"give node {entries.argmax()}, the largest, fewer links or states",
        )
        return groups, groups.gather(self.matrix, rows, columns)

    def rescaled(self, row_factors: Floats, column_factors: Floats) -> "Nodes":
        """The nodes with every row and column of `matrix` multiplied by its factor."""
        old = self.matrix
        data = old.data * row_factors[entry_rows(old)] * column_factors[old.indices]
        return replace(self, matrix=sp.csr_array((data, old.indices, old.indptr), old.shape))

    def without_z(self) -> "Nodes":
        """The nodes with no performance output."""
        own = {**self.own, "z": np.zeros(len(self), np.int64)}
        return replace(self, matrix=self.matrix[self.rows("xoy")], own=own)

    def without_control_feedthrough(self) -> "Nodes":
        """The nodes with ``D_yu = 0``."""
        matrix, (height, width) = self.matrix.copy(), self.matrix.shape
        is_y = entry_rows(matrix) >= height - self.totals["y"]
        matrix.data[is_y & (matrix.indices >= width - self.totals["u"])] = 0
        matrix.eliminate_zeros()
        return replace(self, matrix=matrix)

    def pooled(self) -> "Nodes":
        """The same system with each node's `u` counted as `d`, and its `y` as `z`."""
        if not self.totals["u"] and not self.totals["y"]:
            return self
        rows = np.concatenate([self.rows("xo"), self.rows("zy")[self.axis("zy").by_owner]])
        columns = np.concatenate([self.columns("xs"), self.columns("du")[self.axis("du").by_owner]])
        own, none = self.own, np.zeros(len(self), np.int64)
        pooled = {**own, "d": own["d"] + own["u"], "z": own["z"] + own["y"], "u": none, "y": none}
        return replace(self, matrix=self.matrix[rows][:, columns], own=pooled)
