"""The pattern of ``μ E − F`` and of its factors, where `E` picks the states.

The pivots are the diagonal's, so one analysis serves every shift and all values of `F`, and
rounding does not depend on the units. A pivot may be small, so what is found with these factors
must be checked by others.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..ragged import Floats, Ints, Sparse, entry_rows, inverse, offsets, tally
from ..simd.lanes import LANES
from ..superlu import minimum_degree
from ..threads import Workers
from .kernels import factor, find_fill

# So many rows of lanes for a thread to work in.
Room = Callable[[int, int], Floats]


def elimination_order(graph: Sparse) -> Ints:
    """An order of the variables in which the factors of a matrix with this pattern stay sparse."""
    size = graph.shape[0]
    reads, is_read = np.diff(graph.indptr), np.bincount(graph.indices, minlength=size)
    # What nothing reads makes no fill when it goes first. Hubs make minimum degree quadratic.
    early = is_read == 0
    hubs = ~early & (reads + is_read > 20 * np.sqrt(size))
    core = np.flatnonzero(~early & ~hubs)
    core = core[inverse(minimum_degree(graph[core][:, core], postorder=True))]
    return np.concatenate([np.flatnonzero(early), core, np.flatnonzero(hubs)])


class Pencil:
    """The matrices with entries at `rows` and `columns`, which are in the order of elimination.

    `allow` is told how many entries the factors have at least, and raises if that is too many.
    """

    def __init__(
        self, rows: Ints, columns: Ints, is_state: Floats, allow: Callable[[int], None]
    ) -> None:
        self.is_state, size = is_state, len(is_state)
        filled = filled_pattern(rows, columns, size, allow)
        keys = (owners := entry_rows(filled)) * size + filled.indices
        below = filled.indices < owners
        order, upper = np.argsort(below, kind="stable"), offsets(tally(owners[~below], size))
        lower = upper[-1] + offsets(tally(owners[below], size))
        self.pattern = tuple(a.astype(np.uint32) for a in (lower, upper, filled.indices[order]))
        self.entries: int = filled.nnz
        self._places = inverse(order)[np.searchsorted(keys, rows * size + columns)]

    def factor(
        self, values: Floats, shifts: Floats, factors: Floats, workers: Workers, room: Room
    ) -> None:
        """Fill one row of `factors`, in single or double precision, for each shift.

        An infinite shift stands for ``I − F`` without the states' columns, which gives the
        algebraic variables and the next state from an input alone.
        """
        negated = np.bincount(self._places, -values, self.entries)
        lanes = np.ones((2, len(shifts) + LANES))
        finite = np.isfinite(shifts)
        lanes[:, : len(shifts)] = np.where(finite, shifts, 1), finite
        # Fill decays along a chain, and subnormal numbers are slow on many processors.
        negligible = 1e-150 if factors.dtype == np.float64 else 1e-25
        above = int(self.pattern[1][-1])

        def run(thread: int, first: int) -> None:
            some, work = lanes[:, first : first + LANES].copy(), room(thread, above + len(self))
            system = *self.pattern, negated, self.is_state, some
            factor(*system, work[:above], work[above:], negligible, factors[first : first + LANES])

        workers.map_on_threads(run, [(first,) for first in range(0, len(shifts), LANES)])

    def __len__(self) -> int:
        return len(self.is_state)


def filled_pattern(rows: Ints, columns: Ints, size: int, allow: Callable[[int], None]) -> Sparse:
    """The pattern of the factors of a matrix with these entries and a diagonal."""
    pattern = sp.csr_array((np.ones(len(rows)), (rows, columns)), (size, size)) + sp.eye_array(size)
    room = 4 * pattern.nnz
    given = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)
    while True:
        starts, stops = np.zeros((2, size + 1), np.int64)
        columns, marks = np.empty(room + size, np.int32), np.full(size, -1)
        if find_fill(*given, starts, stops, columns, marks, np.full(size, size)):
            break
        allow(room)
        room *= 2
    allow(int(starts[-1]))
    filled = sp.csr_array((np.ones(starts[-1], bool), columns[: starts[-1]], starts), pattern.shape)
    filled.sort_indices()
    return filled
